package lifecycle

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
	"github.com/tcp-siad/siad/sockopt"
)

// In a guest this starts with no bpffs mounted.
func TestLifeOfAHost(t *testing.T) {
	h := newHost(t)
	h.pod.SetSysctl("net.ipv6.conf.all.disable_ipv6", "1")
	h.startTraffic()
	h.run(h.attach())
	h.pod.SetSysctl(defaultKey, h.opts.Name)
	oldCode := h.wantAttached()

	// A rule and a socket option, on connections that will outlive their code.
	must(t, h.handle().Set(loader.Rule{Selector: loader.Selector{Kind: loader.KindCgroup, Cgroup: h.cgroup}, Use: "siad", Settings: loader.Settings{NumRTT: 7}}))
	server := h.pod.Listen("127.0.0.1:0").String()
	var ruled, steered net.Conn
	testenv.InCgroup(t, h.cgroup, func() { ruled, steered = h.pod.Dial(server), h.pod.Dial(server) })
	var stubborn net.Listener
	var err error
	h.pod.Do(func() {
		config := net.ListenConfig{Control: sockopt.Options{Congestion: h.opts.Name}.Control}
		stubborn, err = config.Listen(t.Context(), "tcp", "127.0.0.1:0")
	})
	must(t, err)
	defer stubborn.Close()

	h.run(h.upgrade())
	s := h.status()
	if !s.Registered || !s.Default || s.Code == oldCode || s.Rules != 1 || s.Flows < 4 || s.OldCodeSockets < 4 {
		t.Errorf("after the upgrade the status is %+v", s)
	}
	// A guest allows the exact census, which leaves out listeners that only got the default.
	if testenv.InGuest() && (len(s.Listeners) != 1 || s.Listeners[0].Address != stubborn.Addr().String()) {
		t.Errorf("the listeners are %v, want only %v", s.Listeners, stubborn.Addr())
	}
	must(t, sockopt.Set(steered, sockopt.Options{NumRTT: 9}))
	for conn, want := range map[net.Conn]uint32{ruled: 7, steered: 9} {
		testenv.SendUntil(t, h.handle(), conn, "the setting is in force", func(f loader.Flow) bool {
			return f.NumRTT == want && f.BytesAcked > 100
		})
	}

	if out := h.run(h.detach()); !strings.Contains(out, stubborn.Addr().String()) {
		t.Errorf("detach does not name the listener %v:\n%s", stubborn.Addr(), out)
	}
	h.wantDetached()
	_, err = ruled.Write(make([]byte, 1<<20))
	must(t, err)
	h.wantRefusal(h.line(h.newer, "status"), "not attached", "still draining", stubborn.Addr().String())

	out := h.run(append(h.detach(), "--existing"))
	if got := algorithmOf(t, ruled.(*net.TCPConn)); got != "reno" || !strings.Contains(out, "Moved") {
		t.Errorf("a connection runs %s after:\n%s", got, out)
	}
}

func TestAOneShotAttachRefusesAMountThatEndsWithIt(t *testing.T) {
	h := newHost(t)
	// A new sysfs, as ip netns exec mounts, has no bpffs on it.
	line := []string{"unshare", "--mount", "sh", "-c", `mount -t sysfs none /sys && exec "$@"`, "sh",
		h.older, "attach", "--oneshot", "--config", os.DevNull, "--algorithm-name", h.opts.Name}
	h.wantRefusal(line, "for this command alone", "nsenter --net")
	h.wantDetached()
}

func TestHostsThatCannotRunIt(t *testing.T) {
	h := newHost(t)
	without := func(capabilities string, line []string) []string {
		return append([]string{"setpriv", "--bounding-set", capabilities, "--inh-caps", "-all"}, line...)
	}
	hiding := func(dir string, line []string) []string {
		return append([]string{"unshare", "--mount", "sh", "-c", `mount -t tmpfs none "$0" && exec "$@"`, dir}, line...)
	}
	for _, line := range [][]string{h.attach(), h.line(h.older, "check")} {
		h.wantRefusal(withBTF(btfOfAnInt(t), line), "no BPF struct_ops", "CONFIG_BPF_JIT")
		h.wantRefusal(without("-all", line), "CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN", "sudo")
		h.wantRefusal(without("-sys_admin,-perfmon", line), "missing CAP_PERFMON;")
		h.wantRefusal(append([]string{"unshare", "--map-root-user"}, line...), "user namespace")
		h.wantRefusal(hiding("/sys/kernel/btf", line), "CONFIG_DEBUG_INFO_BTF")
	}
	h.wantDetached()

	// The least that it takes: three capabilities and no locked memory.
	h.run(append([]string{"prlimit", "--memlock=0"}, without("-all,+bpf,+perfmon,+net_admin", h.attach())...))
	h.wantAttached()
	h.run(without("-all,+bpf,+perfmon,+net_admin", h.upgrade()))
	h.run(without("-all,+bpf,+perfmon,+net_admin", h.detach()))
	h.wantDetached()
}

func TestAHostWithoutIteratorsRefusesToMoveBeforeAnyChange(t *testing.T) {
	h := newHost(t)
	types, err := os.ReadFile(kernelBTF)
	must(t, err)
	path := filepath.Join(t.TempDir(), "vmlinux")
	must(t, os.WriteFile(path, bytes.ReplaceAll(types, []byte("\x00bpf_iter_tcp\x00"), []byte("\x00bpf_iter_xxx\x00")), 0o600))

	if out := h.run(withBTF(path, h.line(h.older, "check"))); !regexp.MustCompile(`(?m)^LIMITED +existing .*iterators`).MatchString(out) {
		t.Errorf("check does not mark the row:\n%s", out)
	}
	h.run(withBTF(path, h.attach()))
	code := h.wantAttached()
	for _, line := range [][]string{h.upgrade(), h.detach()} {
		h.wantRefusal(withBTF(path, append(line, "--existing")), "iterators")
		if h.wantAttached() != code {
			t.Errorf("%v changed the code", line)
		}
	}
	// An emergency stop is the exception.
	h.wantRefusal(withBTF(path, h.line(h.older, "disable", "--existing")), "is disabled, but", "iterators")
	if got := h.main.Sysctl(defaultKey); got != "reno" {
		t.Errorf("the default is %s", got)
	}
}

const kernelBTF = "/sys/kernel/btf/vmlinux"

// withBTF runs a command line as on a kernel whose types are in a file.
func withBTF(path string, line []string) []string {
	return append([]string{"unshare", "--mount", "sh", "-c", `mount --bind "$0" ` + kernelBTF + ` && exec "$@"`, path}, line...)
}

// btfOfAnInt returns a file that stands for the types of a kernel without struct_ops.
func btfOfAnInt(t *testing.T) string {
	builder, err := btf.NewBuilder([]btf.Type{&btf.Int{Name: "int", Size: 4}}, nil)
	must(t, err)
	data, err := builder.Marshal(nil, nil)
	must(t, err)
	path := filepath.Join(t.TempDir(), "vmlinux")
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

func TestNotRoot(t *testing.T) {
	h := newHost(t)
	h.run(h.attach())
	// The test's own folders are closed to other users, so run the binary through a descriptor.
	binary, err := os.Open(h.older)
	must(t, err)
	defer binary.Close()
	for _, command := range [][]string{{"status"}, {"flows"}, {"set", "--num-rtt", "9"}, {"detach"}} {
		cmd := exec.CommandContext(t.Context(), filepath.Join("/proc/self/fd", "3"), h.line(command...)...)
		cmd.ExtraFiles = []*os.File{binary}
		cmd.SysProcAttr = &unix.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "run as root") {
			t.Errorf("%v: %v\n%s", command, err, out)
		}
	}
}
