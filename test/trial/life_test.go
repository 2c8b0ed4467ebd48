package trial

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/internal/trial"
	"github.com/tcp-siad/siad/internal/trial/lease"
)

func (h *host) expect(when string, connections []connection, want map[string]int) {
	h.Helper()
	if got := algorithms(connections); !maps.Equal(got, want) {
		h.Errorf("%s, the connections use %v; want %v", when, got, want)
	}
}

// expectBack checks that a trial has left nothing.
func (h *host) expectBack(connections []connection) {
	h.Helper()
	h.expect("afterwards", append(h.connectMany(2), connections...), map[string]int{"reno": 2 + len(connections)})
	if h.hasTrialPins() {
		h.Error("the trial's pins are left")
	}
	h.expectNoHooks()
}

func (h *host) expectNoHooks() {
	h.Helper()
	cgroup, err := os.Open(h.cgroup)
	must(h, err)
	defer cgroup.Close()
	for _, hook := range []ebpf.AttachType{ebpf.AttachCGroupSockOps, ebpf.AttachCGroupInetIngress} {
		testenv.Eventually(h, "no hook is left", func() bool {
			found, err := link.QueryPrograms(link.QueryOptions{Target: int(cgroup.Fd()), Attach: hook})
			return err == nil && len(found.Programs) == 0
		})
	}
}

func TestLifeAssignsEvenlyCountsEveryByteAndGoesBack(t *testing.T) {
	h := newHost(t)
	before := h.connectMany(1)
	p := h.start("--against", "cubic,bbr")
	members := h.connectMany(30)
	h.expect("in the trial", members, map[string]int{"siad": 10, "cubic": 10, "bbr": 10})
	h.expect("outside it", append(before, h.connect(h.other)), map[string]int{"reno": 2})
	for _, c := range members {
		c.fetch(whole(300_000))
	}
	for _, c := range members[:15] {
		c.client.Close()
	}
	if out, err := h.command("trial", "--against", "cubic").CombinedOutput(); err == nil || !strings.Contains(string(out), "already running") {
		t.Errorf("a second trial: %v, %s", err, out)
	}
	result := p.interrupt()
	if result.Ended != trial.EndedByUser || result.Connections != 30 {
		t.Errorf("it ended by %s with %d connections", result.Ended, result.Connections)
	}
	for _, arm := range result.Arms {
		if arm.Connections != 10 || arm.Bytes < 10*300_001 || arm.Bytes > 10*300_002 {
			t.Errorf("%s has %d connections and %d bytes", arm.Name, arm.Connections, arm.Bytes)
		}
	}
	h.expectBack(members[15:])
}

func TestLifeHasTheArmsInEveryOrder(t *testing.T) {
	h := newHost(t)
	h.start("--against", "cubic,bbr")
	orders := map[[3]string]bool{}
	for blocks := 0; len(orders) < 6; blocks++ {
		if blocks == 100 { // chance misses one in under a ten-millionth of the runs
			t.Fatalf("it has only the orders %v", orders)
		}
		block := h.connectMany(3)
		h.expect("in a block", block, map[string]int{"siad": 1, "cubic": 1, "bbr": 1})
		orders[[3]string{block[0].algorithm(), block[1].algorithm(), block[2].algorithm()}] = true
	}
}

func TestLifeEndsOnTimeAndCountsShortConnections(t *testing.T) {
	h := newHost(t)
	stop := h.load(1, pausing(whole(20_000))) // first, so that a busy machine loses none of the trial's time
	p := h.launch("--sport", port, "--against", "cubic", "--duration", "2s")
	result := p.result()
	stop()
	if result.Ended != trial.EndedOnTime || result.Lost != 0 || result.Connections < 10 {
		t.Fatalf("it ended by %s, with %d connections and %d transfers lost", result.Ended, result.Connections, result.Lost)
	}
	for _, arm := range result.Arms {
		if f, _ := arm.Find(trial.Goodput, trial.Overall); arm.Transfers+1 < arm.Connections || arm.Bytes/20_000+1 < arm.Connections || f.Median == 0 {
			t.Errorf("%s: %d connections, %d transfers, %d bytes, %v bit/s", arm.Name, arm.Connections, arm.Transfers, arm.Bytes, f.Median)
		}
	}
	h.expectBack(nil)
}

func TestLifeGivesBackWhatARuleChose(t *testing.T) {
	h := newHost(t)
	h.use("bbr")
	p := h.start("--against", "cubic")
	members := h.connectMany(4)
	h.expect("in the trial", members, map[string]int{"siad": 2, "cubic": 2})
	p.interrupt()
	h.expect("afterwards", append(members, h.connect(h.server)), map[string]int{"bbr": 5})
}

func TestLifeTakesItsShareAndLeavesAnApplicationsChoice(t *testing.T) {
	h := newHost(t)
	h.control(h.other.listener, func(fd int) error { return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "bbr") })
	p := h.startWith("--against", "cubic", "--percent", "25")
	var own []connection
	for range 100 {
		own = append(own, h.connect(h.other))
	}
	h.expect("where the application chose", own, map[string]int{"bbr": 100})
	taken := 200 - algorithms(h.connectMany(200))["reno"]
	if result := p.interrupt(); taken < 20 || taken > 80 || result.Connections != uint64(taken) || result.LeftOut == 0 {
		t.Errorf("%d of 200 took part; it counts %d, and %d left out", taken, result.Connections, result.LeftOut)
	}
}

func TestLifeGivesSettingsToTheCandidateAlone(t *testing.T) {
	h := newHost(t)
	h.use("siad")
	p := h.start("--against", "siad", "--num-rtt", "77")
	members := h.connectMany(4)
	tuned := func() int {
		for _, c := range members {
			c.fetch(whole(1))
		}
		return strings.Count(strings.ReplaceAll(h.run("flows", "--json"), " ", ""), `"num_rtt":77`)
	}
	if count := tuned(); count != 2 {
		t.Errorf("%d of 4 connections have the candidate's settings", count)
	}
	if result := p.interrupt(); !strings.HasSuffix(result.Command, "set --sport 8080 --use siad --num-rtt 77") {
		t.Errorf("it advises: %s", result.Command)
	}
	if count := tuned(); count != 0 {
		t.Errorf("%d connections keep them", count)
	}
}

func TestLifeByTimeSwitchesOpenConnectionsTogether(t *testing.T) {
	h := newHost(t)
	members := h.connectMany(2)
	p := h.start("--against", "cubic,bbr", "--by", "time", "--slot", "200ms")
	members = append(members, h.connectMany(2)...)
	together := map[string]bool{}
	testenv.Eventually(t, "all have had each arm at once", func() bool {
		for _, c := range members {
			c.fetch(whole(10_000))
		}
		if now := algorithms(members); len(now) == 1 {
			together[members[0].algorithm()] = true
		}
		return together["siad"] && together["cubic"] && together["bbr"]
	})
	if result := p.interrupt(); result.Connections != uint64(len(members)) {
		t.Errorf("it counts %d connections of %d", result.Connections, len(members))
	}
	h.expectBack(members)
}

func TestLifeAfterAKill(t *testing.T) {
	h := newHost(t)
	p := h.start("--against", "cubic")
	members := h.connectMany(4)
	_ = p.signal(os.Kill).cmd.Wait()
	if out := h.run("rules"); !strings.Contains(out, "a trial was killed") {
		t.Errorf("the next command says: %s", out)
	}
	h.expectBack(members)
}

// Taking the iterator away leaves what a host has that forbids them.
func TestLifeAfterAKillWithoutIterators(t *testing.T) {
	h := newHost(t)
	p := h.start("--against", "cubic")
	members := h.connectMany(4)
	_ = p.signal(os.Kill).cmd.Wait()
	must(t, os.Remove(filepath.Join(h.opts.PinDir, "trial", "sweep")))
	h.run("rules")
	h.expect("while idle", members, map[string]int{"siad": 2, "cubic": 2})
	for _, c := range members {
		c.fetch(whole(1))
	}
	h.run("rules")
	h.expectBack(members)
}

func TestLifeOfALeaseThatIsNotRenewed(t *testing.T) {
	h := newHost(t)
	p := h.start("--against", "cubic")
	member := h.connect(h.server)
	p.signal(syscall.SIGSTOP)
	time.Sleep(lease.Term + 200*time.Millisecond)
	member.fetch(whole(1))
	h.expect("with the process stopped", append(h.connectMany(2), member), map[string]int{"reno": 3})
	p.signal(syscall.SIGCONT)
	testenv.Eventually(t, "it assigns again", func() bool { return h.connect(h.server).algorithm() != "reno" })
	if result := p.interrupt(); !strings.Contains(strings.Join(result.Caveats, " "), "was stopped") {
		t.Errorf("it does not tell of the gap: %q", result.Caveats)
	}
}

func TestLifeEndsWhenSIADIsWithdrawn(t *testing.T) {
	for _, command := range []string{"disable", "detach"} {
		t.Run(command, func(t *testing.T) {
			h := newHost(t)
			p := h.start("--against", "cubic")
			h.run(command)
			if result := p.result(); result.Ended != trial.EndedByOperator {
				t.Errorf("it ended by %s", result.Ended)
			}
			h.expect("afterwards", h.connectMany(2), map[string]int{"reno": 2})
			h.expectNoHooks()
			if _, err := os.Stat(h.opts.PinDir); command == "detach" && err == nil {
				t.Error("the pin folder is left")
			}
		})
	}
}

func TestLifeGivesNoConnectionBackToAWithdrawnSIAD(t *testing.T) {
	for _, command := range []string{"disable", "detach"} {
		t.Run(command, func(t *testing.T) {
			h := newHost(t)
			h.use("siad")
			p := h.start("--against", "cubic")
			members := h.connectMany(4)
			for _, c := range members {
				go func() { _ = fetch(c.client, request{1, 1e6, 50 * time.Millisecond}) }() // until the test ends
			}
			h.run(command)
			p.result()
			h.expect("afterwards", members, map[string]int{"reno": 4})
		})
	}
}

func TestLifeGoesOnThroughAnUpgrade(t *testing.T) {
	h := newHost(t)
	testenv.NeedIterators(t)
	p := h.start("--against", "cubic")
	members := h.connectMany(4)
	binary, err := os.ReadFile(h.binary())
	must(t, err)
	newer := filepath.Join(t.TempDir(), "siad-loader")
	testenv.WriteProgram(t, newer, testenv.Newer(t, binary))
	upgrade := h.commandOf(newer, "attach", "--oneshot", "--existing")
	if out, err := upgrade.CombinedOutput(); err != nil || !strings.Contains(string(out), "Moved 2 ") {
		t.Fatalf("the upgrade: %v, %s", err, out)
	}
	for _, c := range members {
		c.fetch(whole(1))
	}
	h.expect("after the upgrade", members, map[string]int{"siad": 2, "cubic": 2})
	p.interrupt()
	h.expectBack(members)
}

func TestOtherCommandsShowARunningTrial(t *testing.T) {
	h := newHost(t)
	p := h.start("--against", "cubic,bbr")
	for _, line := range []string{"status", "status --json", "which --sport 8080", "trial --against cubic"} {
		out, _ := h.command(strings.Fields(line)...).CombinedOutput()
		if text := string(out); !strings.Contains(text, "siad against cubic and bbr, on --sport 8080") || !strings.Contains(text, strconv.Itoa(p.cmd.Process.Pid)) {
			t.Errorf("%s: %s", line, out)
		}
	}
	p.interrupt()
	if out := h.run("status"); strings.Contains(out, "against") {
		t.Errorf("afterwards: %s", out)
	}
}

func TestBadInputIsRefusedBeforeAnythingChanges(t *testing.T) {
	h := newHost(t)
	report := filepath.Join(t.TempDir(), "trial.html")
	for line, want := range map[string]string{
		"--against ,":                        "such as --against",
		"--against cubic,CUBIC":              "names cubic twice",
		"--against a,b,c,d,e,f":              "up to 5",
		"--against nonesuch":                 `no congestion control "nonesuch"`,
		"--against cdg":                      "no BPF program choose cdg",
		"--against cubic --by client":        "connection or time",
		"--against cubic --duration 60":      "needs a unit",
		"--against cubic --duration 31d":     "to 30 days",
		"--against cubic --percent 0":        "not a percentage",
		"--against cubic --slot 5s":          "needs --by time",
		"--against cubic --flow 1":           "cannot select by --flow",
		"--against cubic --dev nonesuch0":    "does not exist",
		"--against a --use bbr --num-rtt 30": "is for SIAD",
	} {
		out, err := h.command(slices.Concat([]string{"trial", "--report", report}, strings.Fields(line))...).CombinedOutput()
		if err == nil || !strings.Contains(string(out), want) {
			t.Errorf("%s: %v, %s; want %q", line, err, out, want)
		}
	}
	if out, err := h.command("trial", "--against", "cubic", "--report", report+"/below").CombinedOutput(); err == nil || !strings.Contains(string(out), "--report") {
		t.Errorf("a report that cannot be written: %v, %s", err, out)
	}
	if _, err := os.Stat(report); err == nil || h.hasTrialPins() {
		t.Error("a report or pins are left")
	}
}
