package metrics_test

import (
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tcp-siad/siad/loader"
	"github.com/tcp-siad/siad/metrics"
)

// A program adds SIAD's metrics to its own, whether or not SIAD is attached.
func ExampleNewCollector() {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(metrics.Options{
		Loader:   loader.Options{PinDir: "/nothing/is/attached/here"}, // leave out for the host's SIAD
		MaxFlows: metrics.DefaultMaxFlows,
	}))

	families, err := registry.Gather()
	if err != nil {
		log.Fatal(err)
	}
	for _, family := range families {
		fmt.Println(family.GetName(), family.GetMetric()[0].GetGauge().GetValue())
	}
	// Output:
	// siad_default 0
	// siad_registered 0
	// siad_scrape_success 1
}
