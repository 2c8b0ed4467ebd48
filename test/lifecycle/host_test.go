package lifecycle

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

const defaultKey = "net.ipv4.tcp_congestion_control"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A host is a place to attach SIAD: a network namespace for the loader, and one for a pod.
type host struct {
	*testing.T
	opts         loader.Options
	main, pod    *testenv.Netns
	cgroup       string
	older, newer string // two versions of siad-loader
}

func newHost(t *testing.T) *host {
	h := &host{T: t}
	if testenv.InGuest() {
		h.opts = loader.Options{Name: loader.DefaultName, PinDir: loader.DefaultPinDir}
		h.older = "/usr/local/bin/siad-loader"
		h.expectNoLeak()
	} else {
		h.opts = testenv.Options(t)
		h.older = testenv.Binary(t, "siad-loader")
	}
	h.main, h.pod, h.cgroup = testenv.NewNetns(t), testenv.NewNetns(t), testenv.Cgroup(t)
	h.main.SetSysctl(defaultKey, "reno")
	h.pod.SetSysctl(defaultKey, "reno")
	h.newer = h.version(testenv.Newer)
	return h
}

func (h *host) version(change func(testing.TB, []byte) []byte) string {
	binary, err := os.ReadFile(h.older)
	must(h, err)
	path := filepath.Join(h.TempDir(), "siad-loader")
	testenv.WriteProgram(h, path, change(h, binary))
	return path
}

// The three steps of a life, as command lines.

func (h *host) attach() []string {
	return h.line(h.older, "attach", "--oneshot", "--default", "--config", os.DevNull, "--sockopt-cgroup", h.cgroup, "--hook-cgroup", h.cgroup)
}

func (h *host) upgrade() []string {
	return h.line(h.newer, "attach", "--oneshot", "--config", os.DevNull)
}
func (h *host) detach() []string { return h.line(h.newer, "detach") }

func (h *host) line(words ...string) []string {
	if testenv.InGuest() {
		return words
	}
	return append(words, "--algorithm-name", h.opts.Name, "--pin-dir", h.opts.PinDir)
}

// try runs a command line, and returns its standard output, or an error with all that it said.
func (h *host) try(line []string) (out string, err error) {
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(h.Context(), line[0], line[1:]...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	h.main.Do(func() { err = cmd.Run() })
	if err != nil {
		err = errors.Join(err, errors.New(strings.Join(line, " ")), errors.New(stdout.String()+stderr.String()))
	}
	return stdout.String(), err
}

func (h *host) run(line []string) string {
	h.Helper()
	out, err := h.try(line)
	must(h, err)
	return out
}

func (h *host) wantRefusal(line []string, words ...string) {
	h.Helper()
	_, err := h.try(line)
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			h.Errorf("%v: got %v, want an error with %q", line, err, word)
		}
	}
}

type status struct {
	Registered, Default bool
	Flows, Rules        int
	Code                string
	OldCodeSockets      int `json:"old_code_sockets"`
	Listeners           []struct{ Address string }
}

func (h *host) status() (s status) {
	h.Helper()
	must(h, json.Unmarshal([]byte(h.run(h.line(h.older, "status", "--json"))), &s))
	return s
}

func (h *host) handle() *loader.Handle {
	h.Helper()
	handle, err := loader.Open(h.opts)
	must(h, err)
	return handle
}

// wantAttached checks that a new connection runs SIAD, and returns the hash of the registered code.
func (h *host) wantAttached() string {
	h.Helper()
	s, err := h.handle().Status()
	must(h, err)
	if !s.Registered || s.PreviousDefault != "reno" || s.SockoptCgroup == "" {
		h.Fatalf("the status is %+v", s)
	}
	// A listener that stayed open would keep this life's code and maps in the kernel.
	var listener net.Listener
	h.main.Do(func() { listener, err = net.Listen("tcp", "127.0.0.1:0") })
	must(h, err)
	defer listener.Close()
	conn := h.main.Dial(listener.Addr().String())
	defer conn.Close()
	testenv.FlowOf(h, h.handle(), conn)
	return s.Hash
}

func (h *host) wantDetached() {
	h.Helper()
	if pins, _ := os.ReadDir(h.opts.PinDir); len(pins) > 0 {
		h.Errorf("pins are left: %v", pins)
	}
	if available := h.main.Sysctl("net.ipv4.tcp_available_congestion_control"); slices.Contains(strings.Fields(available), h.opts.Name) {
		h.Errorf("%s is still registered", h.opts.Name)
	}
	if main, pod := h.main.Sysctl(defaultKey), h.pod.Sysctl(defaultKey); main != "reno" || pod != "reno" {
		h.Errorf("the defaults are %s and %s", main, pod)
	}
	cgroup, err := os.Open(h.cgroup)
	must(h, err)
	defer cgroup.Close()
	for _, hook := range []ebpf.AttachType{ebpf.AttachCGroupSetsockopt, ebpf.AttachCGroupGetsockopt, ebpf.AttachCGroupSockOps} {
		if left, err := link.QueryPrograms(link.QueryOptions{Target: int(cgroup.Fd()), Attach: hook}); err != nil || len(left.Programs) > 0 {
			h.Errorf("the hook %v has %+v, %v", hook, left, err)
		}
	}
}

// expectNoLeak checks that the kernel is left with no BPF object at all, as a guest starts.
func (h *host) expectNoLeak() {
	h.Cleanup(func() {
		testenv.Eventually(h, "every BPF program, map and link is gone", func() bool {
			_, programErr := ebpf.ProgramGetNextID(0)
			_, mapErr := ebpf.MapGetNextID(0)
			var links link.Iterator
			defer links.Close()
			return errors.Is(programErr, os.ErrNotExist) && errors.Is(mapErr, os.ErrNotExist) && !links.Next()
		})
	})
}
