package daemon

import (
	"context"
	"errors"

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

// server is the running HTTP server. The zero value is none.
type server struct {
	settings webSettings
	cancel   context.CancelFunc
	done     chan error // gets the reason why it ended, and is then closed
}

func (s *server) stop() {
	if s.done != nil {
		s.cancel()
		<-s.done
	}
	*s = server{}
}

// serve replaces the server. If the new one cannot start, the old one returns.
func (d *daemon) serve(settings webSettings) error {
	old := d.server.settings
	if settings == old {
		return nil
	}
	d.server.stop()
	if err := d.startServer(settings); err != nil {
		return errors.Join(err, d.startServer(old))
	}
	return nil
}

func (d *daemon) startServer(settings webSettings) error {
	if settings.address == "" {
		return nil
	}
	listening, err := web.Listen(web.Options{
		Address:    settings.address,
		ConfigFile: settings.configFile,
		MaxFlows:   settings.maxFlows,
		Loader:     d.Loader,
		Version:    d.Version,
		State:      d.webState,
		Logger:     d.Logger,
	})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	d.server = server{settings, cancel, done}
	d.Logger.Info("serving metrics", "address", listening.Addr().String())
	go func() {
		done <- listening.Serve(ctx)
		close(done)
	}()
	return nil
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
