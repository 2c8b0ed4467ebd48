// Command importer uses each public package from a module of its own.
// Its arguments are a name for the algorithm and a pin folder.
package main

import (
	"fmt"
	"log"
	"net"
	"os"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tcp-siad/siad/loader"
	"github.com/tcp-siad/siad/metrics"
	"github.com/tcp-siad/siad/sockopt"
)

func main() {
	opts := loader.Options{Name: os.Args[1], PinDir: os.Args[2]}
	_, _, err := loader.Attach(opts)
	check(err)

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	dialer := net.Dialer{Control: sockopt.Options{Congestion: opts.Name}.Control}
	conn, err := dialer.Dial("tcp", listener.Addr().String())
	check(err)
	defer conn.Close()

	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(metrics.Options{Loader: opts, MaxFlows: 1}))
	families, err := registry.Gather()
	check(err)
	for _, family := range families {
		fmt.Println(family.GetName(), family.GetMetric()[0].GetGauge().GetValue())
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
