package daemon

import (
	"cmp"
	"errors"
	"log/slog"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/web"
	"github.com/tcp-siad/siad/loader"
)

// Options say what to attach, and how to run afterwards.
type Options struct {
	// Loader has the name and the pin folder.
	Loader loader.Options
	// ConfigPath is as for config.Load.
	ConfigPath string
	// Flags beat the file, at every reload too.
	Flags config.Options
	// WatchConfig reloads the file whenever it changes.
	WatchConfig bool
	Version     string
	Logger      *slog.Logger
}

func (o Options) load() (config.Config, error) {
	c, err := config.Load(o.ConfigPath)
	c.Options = o.Flags.Over(c.Options)
	return c, err
}

// configFile is the file that load reads, named so that any other command finds it.
func (o Options) configFile() (string, error) {
	return filepath.Abs(cmp.Or(o.ConfigPath, config.DefaultPath))
}

// Attach registers SIAD with the settings of the file and the flags, and
// leaves nothing running.
func Attach(opts Options) (*loader.Handle, loader.Outcome, error) {
	theirs, running := RunningConfigPath(opts.Loader)
	opts.ConfigPath = cmp.Or(opts.ConfigPath, theirs)
	ours, err := opts.configFile()
	if err != nil {
		return nil, "", err
	}
	if !running {
		opts.Loader.ConfigFile = ours
	} else if theirs = cmp.Or(theirs, config.DefaultPath); theirs != ours {
		opts.Logger.Warn("the daemon reads another file, and its next reload replaces the settings of this one", "file", theirs)
	}
	c, err := opts.load()
	if err != nil {
		return nil, "", err
	}
	return opts.attach(c)
}

// RunningConfigPath returns the file of a running daemon, as config.Load takes it.
func RunningConfigPath(opts loader.Options) (path string, running bool) {
	if PID(opts.Dir()) == 0 {
		return "", false
	}
	// Whatever is wrong with the pins is for the caller to repair or report.
	if handle, err := loader.Open(opts); err == nil {
		if status, _ := handle.Status(); status.ConfigFile != config.DefaultPath {
			path = status.ConfigFile
		}
	}
	return path, true
}

func (o Options) attach(c config.Config) (*loader.Handle, loader.Outcome, error) {
	handle, result, err := loader.Attach(c.Loader(o.Loader))
	if err != nil {
		return nil, "", err
	}
	for _, warning := range result.Warnings {
		o.Logger.Warn(warning)
	}
	o.warnOfLeftovers(handle, c)
	return handle, result.Outcome, nil
}

// warnOfLeftovers names what is in force although c says otherwise.
func (o Options) warnOfLeftovers(handle *loader.Handle, c config.Config) {
	status, err := handle.Status()
	if err != nil {
		return
	}
	want, got := c.Default.Loader(), status.Default
	if (want.NumRTT != 0 && want.NumRTT != got.NumRTT) || (want.NumMS != 0 && want.NumMS != got.NumMS) ||
		(want.MinRate != 0 && want.MinRate != got.MinRate) || (want.MaxDelay != 0 && max(want.MaxDelay, 0) != max(got.MaxDelay, 0)) {
		o.Logger.Warn("a default made with set hides the configured one; to drop it, run: siad-loader unset --default")
	}
	if c.SystemDefault != nil && !*c.SystemDefault && status.IsDefault {
		o.Logger.Warn("SIAD stays the default algorithm until detach, or until net.ipv4.tcp_congestion_control is changed")
	}
	if c.SockoptCgroup == "" && status.SockoptCgroup != "" {
		o.Logger.Warn("the socket options stay on until detach", "cgroup", status.SockoptCgroup)
	}
}

// configure reads the file and applies it whole or not at all. The port is bound
// first, since only that step can be taken back.
func (d *daemon) configure(toKernel func(config.Config) error) error {
	// Parsing a large file takes far more memory than the daemon needs after.
	defer debug.FreeOSMemory()
	d.watch.markRead()
	c, err := d.load()
	if err != nil {
		return err
	}
	oldWeb := d.server.settings
	defer d.serve()
	if err = d.bind(webSettingsOf(c)); err == nil {
		err = toKernel(c)
	}
	if err != nil {
		return errors.Join(err, d.bind(oldWeb))
	}
	d.applied = hostSettingsOf(c)
	d.updateState(func(s *web.State) { s.ReloadOK, s.ReloadTime = true, time.Now() })
	return nil
}

// hostSettings are those that only loader.Attach can change.
type hostSettings struct {
	makeDefault   bool
	sockoptCgroup string
}

func hostSettingsOf(c config.Config) hostSettings {
	opts := c.Loader(loader.Options{})
	return hostSettings{opts.MakeDefault, opts.SockoptCgroup}
}

// reapply attaches again only if it must, and never over another build's code.
func (d *daemon) reapply(c config.Config) error {
	if hostSettingsOf(c) == d.applied {
		if err := d.handle.Apply(*c.Loader(d.Loader).Config); err != nil {
			return err
		}
		d.warnOfLeftovers(d.handle, c)
		return nil
	}
	status, err := d.handle.Status()
	if err != nil {
		return err
	}
	if status.Hash != d.ownHash {
		return errors.New("another siad-loader has upgraded SIAD: restart this daemon to change system_default or sockopt_cgroup")
	}
	_, _, err = d.attach(c)
	return err
}
