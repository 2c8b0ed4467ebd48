package daemon

import (
	"context"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/web"
	"github.com/tcp-siad/siad/metrics"
)

// webSettings are all that needs a new HTTP server when it changes. With no
// address there is no server.
type webSettings struct {
	address    string
	configFile string
	maxFlows   int
}

func webSettingsOf(c config.Config) webSettings {
	settings := webSettings{web.DefaultAddress, c.Web.ConfigFile, metrics.DefaultMaxFlows}
	if c.Web.ListenAddress != nil {
		settings.address = string(*c.Web.ListenAddress)
	}
	if c.Metrics.MaxFlows != nil {
		settings.maxFlows = int(*c.Metrics.MaxFlows)
	}
	return settings
}

// server is the HTTP server, bound and then serving. The zero value is none.
type server struct {
	settings webSettings
	bound    *web.Server
	cancel   context.CancelFunc
	done     chan error // gets the reason why it ended, and is then closed
}

func (s *server) stop() {
	if s.done != nil {
		s.cancel()
		<-s.done //nolint:errcheck // why it ended no longer matters
	} else if s.bound != nil {
		_ = s.bound.Close()
	}
	*s = server{}
}

// bind replaces the server, unless it has these settings already.
func (d *daemon) bind(settings webSettings) error {
	if settings == d.server.settings {
		return nil
	}
	if d.server.stop(); settings.address == "" {
		return nil
	}
	bound, err := web.Listen(web.Options{
		Address:    settings.address,
		ConfigFile: settings.configFile,
		MaxFlows:   settings.maxFlows,
		Loader:     d.Loader,
		Version:    d.Version,
		State:      d.webState,
		Logger:     d.Logger,
	})
	if err == nil {
		d.server = server{settings: settings, bound: bound}
	}
	return err
}

// serve starts a server that is bound and not yet serving.
func (d *daemon) serve() {
	bound := d.server.bound
	if bound == nil || d.server.done != nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	d.server.cancel, d.server.done = cancel, done
	d.Logger.Info("serving metrics", "address", bound.Addr().String())
	go func() {
		done <- bound.Serve(ctx)
		close(done)
	}()
}

func (d *daemon) webState() web.State {
	d.stateLock.Lock()
	defer d.stateLock.Unlock()
	return d.state
}

func (d *daemon) updateState(update func(*web.State)) {
	d.stateLock.Lock()
	defer d.stateLock.Unlock()
	update(&d.state)
}
