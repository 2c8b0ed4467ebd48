package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	ownNetns      = "/proc/thread-self/ns/net"
	defaultSysctl = "/proc/sys/net/ipv4/tcp_congestion_control"
)

// eachNetns calls visit inside every network namespace that a thread is in or a mount names, the
// caller's first. It returns warnings about those that it could not do.
func eachNetns(visit func() error) (warnings []string) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := visit(); err != nil {
		warnings = append(warnings, fmt.Sprintf("in this network namespace: %v", err))
	}
	home, err := os.Open(ownNetns)
	if err != nil {
		return append(warnings, fmt.Sprintf("other network namespaces were skipped: %v", err))
	}
	defer home.Close()

	seen := map[uint64]bool{inode(ownNetns): true}
	var denied bool
	for _, path := range netnsPaths() {
		var stat unix.Stat_t
		err := unix.Stat(path, &stat)
		if err == nil && !seen[stat.Ino] {
			err = inNetns(path, home, visit)
			// Another path may still lead there, if this one's process has just ended.
			seen[stat.Ino] = !errors.Is(err, errNetnsGone)
		} else if err != nil && !errors.Is(err, fs.ErrPermission) {
			continue
		}
		switch {
		case errors.Is(err, fs.ErrPermission):
			denied = true
		case err != nil && !errors.Is(err, errNetnsGone):
			warnings = append(warnings, fmt.Sprintf("in the network namespace %s: %v", path, err))
		}
	}
	if denied || inode("/proc/self/ns/pid") != hostPIDNamespace {
		warnings = append(warnings, "some network namespaces may have been skipped: visiting them all takes CAP_SYS_ADMIN, CAP_SYS_PTRACE and the host's PID namespace")
	}
	return warnings
}

func netnsPaths() []string {
	var paths []string
	for _, pid := range []string{"self", "1"} {
		for _, m := range mountsOf(pid, "nsfs") {
			if strings.HasPrefix(m.root, "net:") {
				paths = append(paths, filepath.Join("/proc", pid, "root", m.point))
			}
		}
	}
	threads, _ := filepath.Glob("/proc/[0-9]*/task/*")
	for _, thread := range threads {
		paths = append(paths, thread+"/ns/net")
	}
	return paths
}

var errNetnsGone = errors.New("the network namespace has gone")

func inNetns(path string, home *os.File, visit func() error) error {
	target, err := os.Open(path)
	if err == nil {
		defer target.Close()
		err = unix.Setns(int(target.Fd()), unix.CLONE_NEWNET)
	}
	if errors.Is(err, fs.ErrPermission) {
		return err
	} else if err != nil {
		return errNetnsGone
	}
	defer func() {
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(fmt.Errorf("loader: thread is stuck in a foreign network namespace: %w", err))
		}
	}()
	return visit()
}

// currentDefault returns the default algorithm of the caller's network namespace.
func currentDefault() string {
	name, _ := os.ReadFile(defaultSysctl)
	return strings.TrimSpace(string(name))
}

func setDefault(name string) error {
	if err := os.WriteFile(defaultSysctl, []byte(name), 0); err != nil {
		return cannotSetDefault(name, err)
	}
	return nil
}

func cannotSetDefault(name string, err error) error {
	return fmt.Errorf("cannot make %s the default: %w; where /proc/sys is writable, run: sysctl net.ipv4.tcp_congestion_control=%s", name, err, name)
}

// replaceDefaults gives every namespace whose default is name the first choice that it accepts.
// A default holds on to code, not to a name, so this is also how it moves to upgraded code.
func replaceDefaults(name string, choices ...string) (replaced int, warnings []string) {
	warnings = eachNetns(func() error {
		if currentDefault() != name {
			return nil
		}
		var first error
		for _, choice := range choices {
			err := setDefault(choice)
			if err == nil {
				replaced++
				break
			}
			if first == nil {
				first = err
			}
		}
		if now := currentDefault(); first != nil && now != name {
			return fmt.Errorf("%s was refused as the default, which is now %s", choices[0], now)
		}
		return first
	})
	return replaced, warnings
}
