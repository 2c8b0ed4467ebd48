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
	var denied []string
	for _, path := range netnsPaths() {
		switch err := visitOnce(path, seen, home, visit); {
		case errors.Is(err, errNetnsDenied):
			denied = append(denied, path)
		case err != nil:
			warnings = append(warnings, fmt.Sprintf("in the network namespace %s: %v", path, err))
		}
	}
	if len(denied) > 0 {
		warnings = append(warnings, fmt.Sprintf("network namespaces that could not be entered were skipped, such as %s; that takes CAP_SYS_ADMIN and CAP_SYS_PTRACE", denied[0]))
	} else if inode("/proc/self/ns/pid") != hostPIDNamespace {
		warnings = append(warnings, "network namespaces outside this PID namespace were skipped; to reach them, run with the host's PIDs")
	}
	return warnings
}

func netnsPaths() []string {
	var paths []string
	for pid, root := range map[string]string{"self": "/", "1": "/proc/1/root"} {
		for _, m := range mountsOf(pid, "nsfs") {
			if strings.HasPrefix(m.root, "net:") {
				paths = append(paths, filepath.Join(root, m.point))
			}
		}
	}
	for _, pid := range numberedIn("/proc") {
		for _, thread := range numberedIn("/proc/" + pid + "/task") {
			paths = append(paths, "/proc/"+pid+"/task/"+thread+"/ns/net")
		}
	}
	return paths
}

var errNetnsDenied = errors.New("may not enter the network namespace")

// visitOnce passes over a namespace that has been seen, or whose thread has just ended.
func visitOnce(path string, seen map[uint64]bool, home *os.File, visit func() error) error {
	if seen[inode(path)] {
		return nil
	}
	target, err := os.Open(path)
	if err == nil {
		defer target.Close()
		var stat unix.Stat_t
		if unix.Fstat(int(target.Fd()), &stat) != nil || seen[stat.Ino] {
			return nil
		}
		seen[stat.Ino] = true
		err = unix.Setns(int(target.Fd()), unix.CLONE_NEWNET)
	}
	// Of a thread that ends during the open, /proc also says "permission denied".
	if errors.Is(err, fs.ErrPermission) && exists(filepath.Dir(path)) {
		return errNetnsDenied
	} else if err != nil {
		return nil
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
