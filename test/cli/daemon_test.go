package cli_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/tcp-siad/siad/internal/testenv"
)

func TestDaemonUnderSystemd(t *testing.T) {
	h := newHost(t)
	socket := filepath.Join(t.TempDir(), "notify")
	systemd, err := net.ListenPacket("unixgram", socket)
	h.must(err)
	defer systemd.Close()
	expect := func(prefix string) {
		t.Helper()
		message := make([]byte, 256)
		h.must(systemd.SetDeadline(time.Now().Add(20 * time.Second)))
		n, _, err := systemd.ReadFrom(message)
		if err != nil || !strings.HasPrefix(string(message[:n]), prefix) {
			t.Fatalf("systemd got %q, %v; want %q", message[:n], err, prefix)
		}
	}

	d := h.startDaemon("", "NOTIFY_SOCKET="+socket)
	expect("READY=1")
	d.reload("bad: 1", "reload failed")
	expect("RELOADING=1\nMONOTONIC_USEC=")
	expect("READY=1\nSTATUS=The last reload failed")
	h.must(d.cmd.Process.Signal(syscall.SIGTERM))
	expect("STOPPING=1")
	h.must(d.cmd.Wait())

	lines := strings.Split(strings.TrimSpace(d.log()), "\n")
	if last := lines[len(lines)-1]; !strings.Contains(last, "siad-loader detach") {
		t.Errorf("the last line does not say how to remove SIAD: %s", last)
	}
	if got := h.status(0); !got.Registered || got.DaemonPID != 0 {
		t.Errorf("after the daemon stopped, the status is %+v", got)
	}
}

func TestReloadIsWholeOrNothing(t *testing.T) {
	h := newHost(t)
	h.writeConfig("rules: [{dport: 1, num_rtt: 11}, {dport: 2, num_rtt: 12}]")
	d := h.startDaemon("--num-rtt 30")
	h.run("set --dport 3 --num-rtt 13", 0)
	d.reload("default: {num_ms: 50, max_delay: 9ms}\nrules: [{dport: 2, num_rtt: 22}, {dport: 3, num_rtt: 23}]", "msg=reloaded")
	want := []string{"dport 2 num-rtt 22 - file active", "dport 3 num-rtt 13 - manual active", "default num-rtt 30, max-delay 9ms - file active"}
	h.wantRules(want...)

	d.reload("rules:\n- {dport: 5, num_rtt: 15}\n- {dport: 6, num_rt: 16}", h.config+":4: ")
	h.awaitMetric("siad_config_last_reload_successful 0")
	d.reload("web: {listen_address: '*:19367'}", "for every interface")
	h.awaitMetric("siad_config_last_reload_successful 0")
	h.wantRules(want...)

	d.reload("system_default: true\nweb: {listen_address: '127.0.0.1:9000'}", "msg=reloaded")
	if !strings.Contains(h.scrape("127.0.0.1:9000"), "\nsiad_config_last_reload_successful 1\n") || !h.status(0).Default {
		t.Error("the reload was not applied")
	}
}

func TestCommandsUseTheDaemonsFile(t *testing.T) {
	h := newHost(t)
	file := h.config
	h.dir, h.config = filepath.Split(file)
	d := h.startDaemon("")
	h.dir, h.config = t.TempDir(), ""
	h.run("set --dport 1 --num-rtt 11 --save", 0, "saved to "+file)
	h.run("status", 0, file)
	h.run("check --config-only", 0, file+" is valid, with 1 rule")
	h.run("attach --oneshot", 0)
	h.wantRules("dport 1 num-rtt 11 - file active", "default num-rtt 20 - file active")

	h.run("attach --oneshot --config "+os.DevNull, 0, "the daemon reads another file")
	h.run("set --dport 2 --num-rtt 12 --save", 0, "saved to "+file)
	h.run("set --dport 3 --num-rtt 13 --save --config other.yaml", 0, "SIAD was attached with "+file)
	h.must(d.cmd.Process.Signal(syscall.SIGHUP))
	d.awaitLog("msg=reloaded", 1)
	h.wantRules("dport 1 num-rtt 11 - file active", "dport 2 num-rtt 12 - file active", "default num-rtt 20 - file active")
}

func TestWatchFollowsAConfigMap(t *testing.T) {
	h := newHost(t)
	dir := t.TempDir()
	publish := func(numRTT int) {
		version := t.TempDir()
		h.must(os.WriteFile(filepath.Join(version, "siad.yaml"), fmt.Append(nil, "version: 1\ndefault:\n  num_rtt: ", numRTT), 0o600))
		h.must(os.Symlink(version, filepath.Join(dir, "..data_tmp")))
		h.must(os.Rename(filepath.Join(dir, "..data_tmp"), filepath.Join(dir, "..data")))
	}
	publish(30)
	h.config = filepath.Join(dir, "siad.yaml")
	h.must(os.Symlink("..data/siad.yaml", h.config))
	h.startDaemon("--watch-config --default")
	conn := h.Dial(h.Listen("127.0.0.1:0").String())
	h.awaitNumRTT(conn, 30)
	publish(40)
	h.awaitNumRTT(conn, 40)
}

func TestRuleFollowsAServiceThatRestarts(t *testing.T) {
	h := newSoleHost(t)
	service := filepath.Join(testenv.Cgroup(t), "app.service")
	h.writeConfig("rules: [{cgroup: " + service + ", num_rtt: 44}]")
	h.startDaemon("--default")
	h.awaitMetric("siad_config_pending_rules 1")
	server := h.Listen("127.0.0.1:0").String()
	for range 2 {
		h.must(os.Mkdir(service, 0o750))
		var conn net.Conn
		testenv.InCgroup(t, service, func() { conn = h.Dial(server) })
		h.awaitNumRTT(conn, 44)
		h.must(conn.Close())
		h.must(os.Remove(service))
	}
}

func TestRuleFollowsADeviceThatAppears(t *testing.T) {
	h := newHost(t)
	h.startDaemon("--default")
	h.run("set --dev late0 --num-rtt 45", 0, "takes effect when it appears")
	h.Do(func() {
		loopback, err := netlink.LinkByName("lo")
		h.must(err)
		h.must(netlink.LinkSetDown(loopback))
		h.must(netlink.LinkSetName(loopback, "late0"))
		h.must(netlink.LinkSetUp(loopback))
	})
	h.awaitNumRTT(h.Dial(h.Listen("127.0.0.1:0").String()), 45)
}

func TestOthersAttachAndDetachUnderTheDaemon(t *testing.T) {
	h := newHost(t)
	d := h.startDaemon("--default")
	h.run("attach", 0, "already registered", fmt.Sprintf("a daemon (pid %d) is already running", d.cmd.Process.Pid))
	if _, stderr := h.run("set --dport 1 --min-rate 6M", 0); stderr != "" {
		t.Errorf("with a daemon running, set warns: %s", stderr)
	}
	if got := h.status(0).DaemonPID; got != d.cmd.Process.Pid {
		t.Errorf("the daemon is %d, want %d", got, d.cmd.Process.Pid)
	}
	h.run("detach", 0, "The daemon has stopped")
	h.must(d.cmd.Wait())
	h.startDaemon("--default")
	h.awaitMetric("siad_config_last_reload_successful 1")
}

func TestAnUpgradeUnderTheDaemonStays(t *testing.T) {
	h := newHost(t)
	d := h.startDaemon("--default")
	h.Dial(h.Listen("127.0.0.1:0").String())
	binary, err := os.ReadFile(h.binary)
	h.must(err)
	h.binary = filepath.Join(t.TempDir(), "newer")
	testenv.WriteProgram(t, h.binary, testenv.Newer(t, binary))

	h.run("attach --oneshot", 0, "Upgraded", "run: siad-loader attach --oneshot --existing --algorithm-name")
	h.run("status", 0, "2 connections, until closed", "run: siad-loader attach --oneshot --existing --algorithm-name")
	d.awaitLog("has upgraded SIAD", 1)
	d.reload("rules: [{dport: 1, num_rtt: 11}]", "msg=reloaded")
	d.reload("sockopt_cgroup: "+testenv.Cgroup(t), "restart this daemon")
	h.run("attach --oneshot", 0, "already registered")
}
