// Package daemon is the part of siad-loader that stays running: it serves
// metrics, runs the tuner, reloads the config file, and follows cgroups and
// devices that come and go. Connections do not depend on it.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/tuner"
	"github.com/tcp-siad/siad/internal/web"
	"github.com/tcp-siad/siad/loader"
)

// daemon belongs to the goroutine of Run. Scrapes read only state.
type daemon struct {
	Options
	handle  *loader.Handle
	claim   *os.File
	tuner   *tuner.Tuner
	server  server
	watch   fileWatch
	pins    fileWatch
	applied hostSettings

	status      loader.Status // as of the last change to the pins
	ownHash     string
	lastFailure string

	stateLock sync.Mutex
	state     web.State
}

// Run attaches SIAD and serves until ctx ends or SIAD is detached, reloading
// on each signal from reloads. SIAD stays registered when it returns.
func Run(ctx context.Context, opts Options, reloads <-chan os.Signal) error {
	file, err := opts.configFile()
	if err != nil {
		return err
	}
	opts.Loader.ConfigFile = file
	// At boot the daemon starts before the services whose cgroups it is given.
	opts.Loader.AwaitSockoptCgroup = true
	d := &daemon{Options: opts}
	d.watch.path, d.pins.path = file, opts.Loader.Dir()
	defer func() {
		d.server.stop()
		_ = d.claim.Close()
	}()
	if err := d.configure(d.start); err != nil {
		return err
	}
	d.notify(systemd.SdNotifyReady)

	err = d.loop(ctx, reloads)
	d.notify(systemd.SdNotifyStopping)
	d.server.stop()
	if errors.Is(err, loader.ErrNotAttached) {
		d.Logger.Info("stopped, because SIAD was detached")
		return nil
	}
	if err := d.tuner.Release(); err != nil {
		d.Logger.Warn("the boosts will run out by themselves", "error", err)
	}
	d.Logger.Info("stopped; SIAD stays registered. To remove it, run: " + d.detachCommand())
	return err
}

func (d *daemon) start(c config.Config) error {
	handle, outcome, err := d.attach(c)
	if err != nil {
		return err
	}
	status, err := handle.Status()
	if err != nil {
		return err
	}
	if d.claim, err = claim(d.Loader.Dir()); err != nil {
		return err
	}
	d.handle, d.tuner, d.ownHash = handle, tuner.New(knownStatus{handle, &d.status}), status.Hash
	d.Logger.Info("attached", "name", status.Name, "outcome", outcome, "system_default", status.IsDefault,
		"rules", status.Rules, "version", d.Version)
	if !status.IsDefault {
		d.Logger.Info("to use it for all new connections, run: sysctl net.ipv4.tcp_congestion_control=" + status.Name)
	}
	d.noteStatus(status)
	return nil
}

func (d *daemon) loop(ctx context.Context, reloads <-chan os.Signal) error {
	ticker := time.NewTicker(tuner.Interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-d.server.done:
			return err
		case <-reloads:
			d.reload()
		case <-ticker.C:
			switch err := d.tick(); {
			case errors.Is(err, loader.ErrNotAttached), errors.Is(err, loader.ErrNewerFormat), errors.Is(err, ErrRunning):
				return err
			case err == nil:
				d.lastFailure = ""
			case err.Error() != d.lastFailure:
				d.lastFailure = err.Error()
				d.Logger.Error("will keep trying", "error", err)
			}
		}
	}
}

func (d *daemon) reload() {
	d.notify(systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec())
	if err := d.configure(d.reapply); err != nil {
		d.updateState(func(s *web.State) { s.ReloadOK = false })
		d.Logger.Error("reload failed; the running settings stay", "error", err)
		d.notify(systemd.SdNotifyReady + "\nSTATUS=The last reload failed: see the log")
		return
	}
	d.Logger.Info("reloaded", "file", d.watch.path)
	d.notify(systemd.SdNotifyReady + "\nSTATUS=")
}

// notify does nothing outside a systemd unit of Type=notify.
func (d *daemon) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.Logger.Warn("cannot notify systemd", "error", err)
	}
}

func (d *daemon) detachCommand() string {
	if d.Loader.Dir() == loader.DefaultPinDir {
		return "siad-loader detach"
	}
	return fmt.Sprintf("siad-loader detach --pin-dir %s", d.Loader.Dir())
}
