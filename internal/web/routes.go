package web

import (
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tcp-siad/siad/internal/trial/report"
	"github.com/tcp-siad/siad/loader"
	"github.com/tcp-siad/siad/metrics"
)

// maxScrapes is how many scrapes may be under way at once. Further ones get 503.
const maxScrapes = 40

const index = `TCP SIAD

/metrics    Prometheus metrics
/-/healthy  200 while the daemon runs
/-/ready    200 while SIAD is registered
`

// isProbe picks the requests that need no password and no TLS, as their answers say nothing of the host's traffic.
func isProbe(r *http.Request) bool { return r.URL.Path == "/-/healthy" || r.URL.Path == "/-/ready" }

func routes(opts Options) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		metrics.NewCollector(metrics.Options{Loader: opts.Loader, MaxFlows: opts.MaxFlows, Logger: opts.Logger}),
		stateCollector(opts.Version, opts.State),
		report.NewCollector(opts.Loader.Dir()),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		collectors.NewGoCollector(),
	)
	if opts.Measured != nil {
		registry.MustRegister(opts.Measured)
	}

	ready := &readiness{opts: opts.Loader}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorLog:            slog.NewLogLogger(opts.Logger.Handler(), slog.LevelError),
		ErrorHandling:       promhttp.ContinueOnError,
		MaxRequestsInFlight: maxScrapes,
		CoalesceGather:      true, // scrapers that overlap share one pass over the flow table
	}))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, index) })
	mux.HandleFunc("GET /-/healthy", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "healthy") })
	mux.HandleFunc("GET /-/ready", func(w http.ResponseWriter, _ *http.Request) {
		if opts.State().Starting {
			http.Error(w, "not ready: the daemon is starting", http.StatusServiceUnavailable)
			return
		}
		if err := ready.check(); err != nil {
			http.Error(w, "not ready: "+err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	return mux
}

// readiness keeps its handle, as a new one would decode all the rules for each probe.
type readiness struct {
	opts   loader.Options
	handle atomic.Pointer[loader.Handle]
}

func (r *readiness) check() error {
	if r.handle.Load() == nil {
		handle, err := loader.Open(r.opts)
		if err != nil {
			return err
		}
		r.handle.Store(handle)
	}
	status, err := r.handle.Load().Status()
	if err == nil && !status.Registered {
		return loader.ErrNotAttached
	}
	return err
}
