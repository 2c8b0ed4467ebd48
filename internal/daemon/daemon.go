// Package daemon is the part of siad-loader that stays running: it serves
// metrics, runs the tuner, reloads the config file, and follows cgroups and
// devices that come and go. Connections do not depend on it.
package daemon

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/measure/recorder"
	"github.com/tcp-siad/siad/internal/tuner"
	"github.com/tcp-siad/siad/internal/units"
	"github.com/tcp-siad/siad/internal/web"
	"github.com/tcp-siad/siad/loader"
)

// daemon belongs to the goroutine of Run. Scrapes read only state.
type daemon struct {
	Options
	handle    *loader.Handle
	claim     *os.File
	tuner     *tuner.Tuner
	recorder  *recorder.Recorder
	server    server
	watch     fileWatch
	pins      fileWatch
	arrivals  arrivals
	report    Report
	published Report
	outcome   loader.Outcome

	status        loader.Status // as of the last change to the pins
	hasTrial      bool          // or what one has left
	driftChecked  driftCheck
	lastFailure   string
	historySize   units.Bytes
	measureFailed time.Time

	stateLock sync.Mutex
	state     web.State
}

// Run attaches SIAD and serves until ctx ends or SIAD is detached, reloading
// on each signal from reloads. SIAD stays registered when it returns.
func Run(ctx context.Context, opts Options, reloads <-chan os.Signal) error {
	file, err := opts.chooseFile()
	if err != nil {
		return err
	}
	opts.Loader.ConfigFile = file
	d := &daemon{Options: opts.forDaemon(), report: Report{PID: os.Getpid(), Flags: reportFlags(opts.Flags)}}
	d.report.InheritsFile, d.state.Starting = opts.inheritsFile, true
	d.watch, d.pins.path = fileWatch{path: file, withDropIns: true}, opts.Loader.Dir()
	if opts.WatchConfig {
		d.arrivals = watchArrivals(config.DropInFolder(file))
	}
	d.recorder = recorder.New(d.pinDir(), d.Logger)
	defer d.close()
	if err := d.configure(); err != nil {
		return err
	}
	// What was asked of an earlier daemon has been done by now.
	if err := editExchange(d.pinDir(), func(e *exchange) { *e = exchange{Report: d.report} }); err != nil {
		return err
	}
	d.updateState(func(s *web.State) { s.Starting = false })
	d.logStart()
	d.notify(systemd.SdNotifyReady)

	err = d.loop(ctx, reloads)
	d.notify(systemd.SdNotifyStopping)
	d.server.stop()
	switch {
	case errors.Is(err, loader.ErrDamaged), errors.Is(err, errUnregistered):
		return err // a service manager then starts the daemon again, which repairs it
	case errors.Is(err, loader.ErrNotAttached):
		d.Logger.Info("stopped, because SIAD was detached")
		return nil
	}
	if err := d.tuner.Release(); err != nil {
		d.Logger.Warn("the boosts will run out by themselves", "error", err)
	}
	d.Logger.Info("stopped; SIAD stays registered. To remove it, run: siad-loader detach")
	return err
}

// forDaemon lets cgroups be missing: at boot the daemon starts before the services that have them.
func (o Options) forDaemon() Options {
	o.Loader.AwaitSockoptCgroup, o.Loader.AwaitHookCgroup = true, o.Flags.HookCgroup == ""
	return o
}

func (d *daemon) close() {
	d.arrivals.close()
	d.server.stop()
	d.recorder.Stop()
	if d.claim != nil {
		// After a detach, the folder may be a new one with a daemon of its own.
		if d.hasItsFolder() {
			withdrawReport(d.pinDir())
		}
		_ = d.claim.Close()
	}
}

func (d *daemon) start(c config.Config) error {
	kernel := c.Loader(d.Loader)
	handle, result, err := d.attach(c, kernel)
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
	d.handle, d.tuner, d.report.Code = handle, tuner.New(knownStatus{handle, &d.status}), status.Hash
	if d.outcome = result.Outcome; d.outcome == loader.Upgraded && IsRollBack(result.PreviousVersion, d.Version) {
		d.outcome = "rolled_back"
	} else if result.Repaired {
		d.outcome = "repaired"
	} else if result.SameCode {
		d.outcome = "loaded_again"
	}
	d.noteAttach(result)
	// Nobody has asked for the attaches that reloads make.
	d.Loader.MoveExisting, d.Loader.StayDisabled = false, true
	d.noteStatus(status)
	return nil
}

func (d *daemon) noteAttach(result loader.AttachResult) {
	d.report.Warnings = result.Warnings
	for _, change := range result.Defaults {
		d.Logger.Info("changed the default algorithm", "from", change.From, "to", change.To, "netns", change.Netns)
	}
	if moved := result.Moved; d.Loader.MoveExisting {
		d.Logger.Info("moved open connections", "moved", moved.Connections, "kept", moved.Kept, "failed", moved.Failed)
		d.warn(moved.Warnings)
	}
}

func (d *daemon) logStart() {
	d.Logger.Info("attached", "name", d.status.Name, "outcome", d.outcome, "system_default", d.status.IsDefault,
		"rules", d.status.Rules, "version", d.Version)
	if d.status.Disabled {
		d.Logger.Warn("SIAD is disabled; to end that, " + HowToEnable(d.status))
	} else if !d.status.IsDefault && !d.status.UseHook {
		d.Logger.Info("to use it for some connections, give a rule use: siad; for all, give system_default: true")
	}
}

func (d *daemon) loop(ctx context.Context, reloads <-chan os.Signal) error {
	ticker := time.NewTicker(tuner.Interval)
	defer ticker.Stop()
	for {
		var err error
		select {
		case <-ctx.Done():
			return nil
		case err := <-d.server.failed():
			return err
		case <-reloads:
			d.reload()
		case <-d.arrivals.events:
			if d.watch.onlyLocalFilesChanged() {
				d.reload()
			}
		case <-ticker.C:
			err = d.tick()
		}
		if err := d.judge(errors.Join(err, d.publishReport())); err != nil {
			return err
		}
	}
}

// judge returns the errors that end the daemon, and logs any other once.
func (d *daemon) judge(err error) error {
	switch {
	case errors.Is(err, loader.ErrNotAttached), errors.Is(err, loader.ErrNewerFormat), errors.Is(err, ErrRunning), errors.Is(err, errUnregistered):
		return err
	case err == nil:
		d.lastFailure = ""
	case err.Error() != d.lastFailure:
		d.lastFailure = err.Error()
		d.Logger.Error("will keep trying", "error", err)
	}
	return nil
}

// notify does nothing outside a systemd unit of Type=notify.
func (d *daemon) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.Logger.Warn("cannot notify systemd", "error", err)
	}
}
