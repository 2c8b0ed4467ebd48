package promises

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/daemon"
	"github.com/tcp-siad/siad/internal/testenv"
)

// Between the install of a package and the restart of its service, today's commands meet the
// release's code. Afterwards connections on both follow the rules, each as far as it can.
func TestNewSortsOfRuleAcrossAnUpgrade(t *testing.T) {
	released, today := pinFormat1.builds(t, "siad-loader")
	h := newHost(t, pinFormat1)
	h.run(released, "attach", "--oneshot", "--config", h.config)
	h.listenPlain(":5002")
	old := h.dial("127.0.0.1:5002")

	h.run(today, "set", "--dport", "5002", "--num-rtt", "42")
	h.awaitNumRTT(released, old, 42)
	several := []string{"set", "--dport", "5002-5009", "--dst", "127.0.0.0/8", "--num-rtt", "43", "--max-loss", "5"}
	if _, err := output(h.command(today, several...)); err == nil || !strings.Contains(err.Error(), "siad-loader attach") {
		t.Errorf("a rule that the registered code cannot follow: %v", err)
	}

	h.run(today, "attach", "--oneshot", "--config", h.config)
	h.run(today, several...)
	h.awaitNumRTT(today, h.dial("127.0.0.1:5002"), 43)
	h.run(today, "set", "--dport", "5002", "--num-rtt", "44", "--resume")
	h.awaitNumRTT(today, old, 44)
}

func (h *host) wantAlgorithm(what string, conn net.Conn, want string) {
	h.Helper()
	raw, err := conn.(*net.TCPConn).SyscallConn()
	must(h, err)
	var got string
	must(h, raw.Control(func(fd uintptr) { got, err = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION) }))
	must(h, err)
	if got != want {
		h.Errorf("%s uses %s, want %s", what, got, want)
	}
}

// dialHooked opens a connection that the hook sees.
func (h *host) dialHooked(address string) (conn net.Conn) {
	h.Helper()
	testenv.InCgroup(h, h.cgroup, func() { conn = h.dial(address) })
	return conn
}

func TestChoicesOfAlgorithmAcrossAnUpgrade(t *testing.T) {
	released, today := pinFormat2.builds(t, "siad-loader")
	h := newHost(t, pinFormat2)
	h.run(released, h.attach("--oneshot")...)
	h.listenPlain(":5000")
	h.listenPlain(":5005")
	const server = "127.0.0.1:5005"
	chosen := h.dialHooked(server)
	which := func(program string) any {
		return parse[any](t, h.run(program, "which", "--dport", "5005", "--dst", "127.0.0.5", "--json"))
	}
	verdict := which(released)
	h.run(released, "disable")

	h.run(today, h.attach("--oneshot")...)
	h.wantAlgorithm("a connection during the release's emergency stop", h.dialHooked("127.0.0.1:5000"), "reno")
	h.run(today, "enable")
	wantNothingLost(t, "which", verdict, which(today), allBut("outcome"))
	h.wantAlgorithm("the release's connection", chosen, "cubic")
	h.wantAlgorithm("a new connection", h.dialHooked(server), "cubic")

	testenv.NeedIterators(t)
	h.run(today, "unset", "--dport", "5005", "--existing")
	h.wantAlgorithm("the release's connection, once its rule has gone,", chosen, h.opts.Name)
}

func TestAReleasesDaemonIsNeverSaidToHaveReadDropIns(t *testing.T) {
	released, today := pinFormat2.builds(t, "siad-loader")
	h := newHost(t, pinFormat2)
	stop := h.startDaemon(released)
	// That release says that it is ready a moment before it can answer.
	testenv.Eventually(t, "the daemon can answer", func() bool {
		_, ok := daemon.ReadReport(h.opts.PinDir)
		return ok
	})
	h.run(today, "reload")

	folder := filepath.Join(filepath.Dir(h.config), "siad.d")
	must(t, os.Mkdir(folder, 0o700))
	must(t, os.WriteFile(filepath.Join(folder, "web.yaml"), []byte("rules: [{dport: 4999, num_rtt: 9}]"), 0o600))
	if _, err := output(h.command(today, "reload")); err == nil || !strings.Contains(err.Error(), "restart it") {
		t.Errorf("a reload that leaves out a drop-in: %v", err)
	}

	stop()
	defer h.startDaemon(today)()
	h.run(today, "reload")
}
