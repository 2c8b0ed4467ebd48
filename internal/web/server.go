// Package web is the daemon's HTTP server: metrics, health and readiness.
package web

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"syscall"
	"time"

	toolkit "github.com/prometheus/exporter-toolkit/web"

	"github.com/tcp-siad/siad/internal/textfile"
	"github.com/tcp-siad/siad/internal/units"
	"github.com/tcp-siad/siad/loader"
	"github.com/tcp-siad/siad/metrics"
)

// DefaultAddress is on loopback, because the metrics name the host's peers.
const DefaultAddress = "127.0.0.1:19367"

const (
	readTimeout    = 10 * time.Second
	writeTimeout   = time.Minute
	idleTimeout    = 5 * time.Minute // above any usual scrape interval
	shutdownGrace  = 2 * time.Second
	maxHeaderBytes = 64 << 10
)

// Options configure a Server.
type Options struct {
	// Address is host:port. Port 0 picks a free one.
	Address string
	// ConfigFile sets TLS and authentication in exporter-toolkit's format. It may be empty.
	ConfigFile string
	Loader     loader.Options
	// MaxFlows is how many flows get series of their own.
	MaxFlows int
	Version  string
	// State is called at every scrape, from any goroutine.
	State  func() State
	Logger *slog.Logger
}

// Server holds its port from Listen until Serve returns or Close is called.
type Server struct {
	opts     Options
	listener net.Listener
	http     *http.Server
}

// Listen checks the options and binds the port, so that the daemon can fail
// before it has changed anything.
func Listen(opts Options) (*Server, error) {
	// An empty address would otherwise mean any port on every interface.
	if _, port, err := net.SplitHostPort(opts.Address); err != nil || port == "" {
		return nil, fmt.Errorf("--web.listen-address %q is not host:port; write it like %s", opts.Address, DefaultAddress)
	}
	if err := checkConfigFile(opts.ConfigFile); err != nil {
		return nil, fmt.Errorf("--web.config.file: %w", err)
	}
	if opts.MaxFlows < 0 || opts.MaxFlows > metrics.MaxFlowsLimit {
		return nil, fmt.Errorf("--metrics.max-flows is 0 to %d, not %d", metrics.MaxFlowsLimit, opts.MaxFlows)
	}

	listener, err := net.Listen("tcp", opts.Address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("serve metrics: %w; stop what listens there or choose another --web.listen-address", err)
	} else if err != nil {
		return nil, fmt.Errorf("serve metrics: %w; choose another --web.listen-address", err)
	}
	return &Server{opts: opts, listener: listener, http: &http.Server{
		Handler:        routes(opts),
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
	}}, nil
}

// checkConfigFile also refuses an empty file, which the toolkit would take for "no TLS and no password".
func checkConfigFile(path string) error {
	if path == "" {
		return nil
	}
	text, err := textfile.Read(path, units.MB)
	if err != nil {
		return err
	}
	if root, err := textfile.ParseYAML(path, text); err != nil {
		return err
	} else if root == nil {
		return fmt.Errorf("%s is empty; to serve without TLS and authentication, name no file", path)
	}
	if err := toolkit.Validate(path); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// Addr is the address that was bound.
func (s *Server) Addr() net.Addr {
	return s.listener.Addr()
}

// Serve answers requests until ctx ends, and lets those under way finish.
func (s *Server) Serve(ctx context.Context) error {
	defer s.Close()
	served := make(chan error, 1)
	go func() {
		served <- toolkit.Serve(s.listener, s.http, &toolkit.FlagConfig{WebConfigFile: &s.opts.ConfigFile}, s.opts.Logger)
	}()

	select {
	case err := <-served:
		return fmt.Errorf("serve metrics: %w", err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if err := s.http.Shutdown(grace); err != nil {
		return s.http.Close()
	}
	return nil
}

// Close frees the port of a Server that will not Serve.
func (s *Server) Close() error {
	return s.listener.Close()
}
