package cli_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/tcp-siad/siad/internal/lab/vm"
	"github.com/tcp-siad/siad/internal/lab/vm/vmtest"
	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

// attachConfined keeps the hook of --use to a cgroup in which nothing runs.
func (h *host) attachConfined(flags string) {
	h.t.Helper()
	h.run("attach --oneshot --hook-cgroup "+testenv.Cgroup(h.t)+" "+flags, 0)
}

func (h *host) runQuietly(line string) {
	h.t.Helper()
	if _, warnings := h.run(line, 0); warnings != "" {
		h.t.Errorf("%s: %s", line, warnings)
	}
}

func (h *host) wantConfig(want string) {
	h.t.Helper()
	text, err := os.ReadFile(h.config)
	h.must(err)
	if got := strings.TrimPrefix(string(text), "version: 1\n"); got != want {
		h.t.Errorf("the file has\n%swant\n%s", got, want)
	}
}

func TestARuleIsKnownByItsSelectorsInAnySpelling(t *testing.T) {
	h := newHost(t)
	h.writeConfig("rules:\n  - {dst: [127.0.0.0/8, '::1'], dport: [443, 80, 8000-8100], num_rtt: 7}\n")
	h.run("attach --oneshot --default", 0)
	conn := h.Dial(h.Listen("127.0.0.1:8050").String())
	h.awaitNumRTT(conn, 7)

	h.run("set --dport https --dport 8000:8100,http --dst ::1 --dst 127.0.0.1/8 --num-rtt 8 --max-loss 5% --resume", 0, "127.0.0.1/8 means all of 127.0.0.0/8")
	h.awaitNumRTT(conn, 8)
	if got := h.flow(conn).Settings; got != testenv.InForce(loader.Settings{NumRTT: 8, MaxLossPPM: 50_000, Resume: true}) {
		t.Errorf("the flow has %+v", got)
	}
	out, _ := h.run("rules --json", 0)
	const want = `[{"selector":"match","value":"dport80,443,8000-8100dst127.0.0.0/8,::1/128","match":{"dport":"80,443,8000-8100","dst":"127.0.0.0/8,::1/128"},` +
		`"num_rtt":8,"max_loss_percent":5,"resume":true,"origin":"manual","pending":false,"matched":1},`
	if got := strings.Join(strings.Fields(out), ""); !strings.HasPrefix(got, want) {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	h.run("unset --dport 80,443,8000-8100", 1, "no such rule")
	h.run("unset --dst ::1,127.0.0.0/8 --dport 8000-8050,8051-8100,80,443", 0, "removed")
	h.awaitNumRTT(conn, loader.DefaultNumRTT)
}

func TestSetNamesWhatItDropsAndCanMerge(t *testing.T) {
	h := newHost(t)
	const file = "rules:\n  - {name: video, sport: 443, min_rate: 6.5M}\n"
	h.writeConfig(file)
	h.attachConfined("--default")
	h.run("set --sport 443 --max-delay 20ms --save", 0, "drops the earlier rule's min-rate 6.5 Mbit/s, name video", "--merge")
	h.wantRules("sport 443 max-delay 20ms - file active", "default num-rtt 20 - file active")

	// The file has them again, and has not been read.
	h.writeConfig(file)
	h.run("set --sport 443 --num-rtt 9 --save", 0, "max-delay 20ms, min-rate 6.5 Mbit/s, name video")

	h.runQuietly("set --sport 443 --use siad --name video --merge --save")
	h.run("set --sport 443 --percent 50 --merge", 0, "--percent leaves over get it too")
	h.run("set --sport 443 --min-rate 6M --merge --save", 0, "drops the earlier rule's num-rtt 9\n")
	h.run("detach", 0)
	h.attachConfined("")
	h.wantRules("sport 443 use siad, percent 50, min-rate 6 Mbit/s video file active", "default num-rtt 20 - file active")
	h.run("set --sport 80 --percent 50 --merge", 2, "give both")
}

func TestASaveLosesNothingOfTheFileInSilence(t *testing.T) {
	h := newHost(t)
	h.writeConfig("default: {min_rate: 6M}\nrules:\n  - {sport: 443, num_rtt: 20}\n")
	h.run("attach --oneshot --default", 0)
	h.writeConfig("default: {min_rate: 6M}\nrules:\n  - {sport: 443, num_rtt: 33}\n")
	h.runQuietly("set --sport 443 --max-delay 5ms --merge --save")
	h.run("set --num-rtt 40", 0, "ends the default's min-rate 6 Mbit/s")
	h.runQuietly("set --num-rtt 41")
	h.run("set --num-rtt 40 --save", 0, "ends the default's min-rate 6 Mbit/s")
	h.wantConfig("default: {num_rtt: 40}\nrules:\n  - {sport: 443, num_rtt: 33, max_delay: 5ms}\n")
}

func TestUnsetSaysWhatBecomesOfTheFile(t *testing.T) {
	h := newHost(t)
	h.writeConfig("rules:\n  - {sport: 443, num_rtt: 20}\n")
	h.run("attach --oneshot --default", 0)
	h.run("unset --sport 443", 0, "returns at the next reload")
	h.run("set --sport 443 --num-rtt 9", 0)
	h.run("unset --sport 443", 0, "returns at the next reload")
	h.run("set --sport 80 --num-rtt 9", 0)
	h.runQuietly("unset --sport 80")
	h.run("unset --sport 443 --save", 0, "removed (saved to")
	h.run("set --cgroup nonesuch --num-rtt 9", 0, "such as nonesuch.service")
	h.run("unset --cgroup nonesuch --save", 0, "removed\n")
}

func TestASavedDefaultBeatsTheFlagsAndLeavesTheRest(t *testing.T) {
	h := newHost(t)
	h.writeConfig("default: {max_delay: 5ms}\n")
	const attach = "attach --oneshot --default --num-rtt 30 --max-delay 9ms --max-loss 0 --resume"
	h.run(attach, 0)
	h.run("set --num-rtt 40 --resume=off --save", 0, "default: num-rtt 40, max-delay 9ms, max-loss 0% (saved")
	h.wantConfig("default: {max_delay: 5ms, num_rtt: 40, resume: false}\n")
	h.run(attach, 0)
	h.wantRules("default num-rtt 40, max-delay 9ms, max-loss 0% - manual active")
	h.run("unset --default --save", 0, "default: num-rtt 30, max-delay 9ms, max-loss 0%, resume on")
}

func TestMergesAndRemovalsAtOnceLoseNothing(t *testing.T) {
	h := newHost(t)
	h.writeConfig("default: {num_rtt: 30}\nrules:\n  - {dport: 2, num_rtt: 12}\n")
	h.run("attach --oneshot --default", 0)
	var group sync.WaitGroup
	for _, line := range []string{
		"unset --default --save", "unset --dport 2 --save", "set --dport 3 --num-rtt 13 --merge", "set --dport 3 --resume --merge",
		"set --dport 1 --num-rtt 11 --merge --save", "set --dport 1 --max-delay 1ms --merge --save", "set --dport 1 --max-loss 1 --merge --save",
	} {
		group.Go(func() {
			if out, err := h.command(line).CombinedOutput(); err != nil {
				t.Errorf("%s: %v: %s", line, err, out)
			}
		})
	}
	group.Wait()
	for range 2 {
		h.wantRules("dport 1 num-rtt 11, max-delay 1ms, max-loss 1% - file active", "dport 3 num-rtt 13, resume on - manual active", "default num-rtt 20 - file active")
		h.run("attach --oneshot", 0)
	}
}

func TestASetThatCanAffectNothingSaysSo(t *testing.T) {
	h := newHost(t)
	h.attachConfined("")
	h.run("set --num-rtt 30", 0, "affects no connection", "--use siad")
	h.runQuietly("set --sport 80 --use siad")
	h.run("set --sport 443 --num-rtt 20", 0, "affects no connection", "add: --use siad")
	h.runQuietly("set --sport 1-1023 --num-rtt 20")
	h.runQuietly("set --dst 10.0.0.0/8 --num-rtt 20")
	h.runQuietly("set --dport 22 --use reno")
	h.run("set --dport 22 --use reno --num-rtt 20", 0, "do nothing for the connections that get reno")
	h.run("set --dport 22 --use nosuch", 1, `no congestion control "nosuch"`)

	h.run("disable", 0)
	for _, line := range []string{"set --sport 80 --use siad", "rules", "which --sport 80"} {
		h.run(line, 0, "siad-loader enable")
	}
	h.run("set --sport 80 --num-rtt 20", 0, "while SIAD is disabled")
	h.run("attach --oneshot --default", 0)
	h.runQuietly("set --sport 443 --num-rtt 20")
}

func TestAServersOwnEndGivenAsTheRemoteOneGetsAHint(t *testing.T) {
	h := newHost(t)
	h.attachConfined("")
	h.Listen(":8080")
	h.Listen("127.0.0.1:8081")
	h.must(h.Command("ip", "address", "add", "192.0.2.1/24", "dev", "lo").Run())
	h.run("set --dport 8080 --use siad", 0, "give --sport")
	h.run("set --dst 192.0.2.1 --use siad", 0, "give --src")
	for _, selector := range []string{"--dport 8081", "--sport 8080", "--dst 192.0.2.2", "--dst 127.0.0.1"} {
		h.runQuietly("set --use siad " + selector)
	}
}

func TestWhichSaysWhatAConnectionGetsAndWhy(t *testing.T) {
	h := newHost(t)
	h.writeConfig(`default: {max_delay: 5ms}
rules:
  - {dst: 127.0.0.0/8, use: siad, percent: 5, num_rtt: 11}
  - {dport: 8080, num_rtt: 12}
  - {dport: 8080, dev: lo, use: reno}
  - {dport: 8081, num_rtt: 13}
  - {dport: 1-65535, use: nosuch}
`)
	h.attachConfined("--default")
	h.run("rules", 0, `the rule for dport 1-65535 is pending: this host has no congestion control "nosuch"`)
	out, _ := h.run("which --dport 8080 --dst 127.0.0.1", 0)
	const want = `Algorithm: siad for 5% of such connections, from the rule for dst 127.0.0.0/8
		Under SIAD: num-rtt 12, max-delay 5ms, from the rule for dport 8080
		SELECTOR SETTINGS OUTCOME
		dport 8080 dev lo  use reno  depends on dev
		dport 8080  num-rtt 12  gives the settings
		dst 127.0.0.0/8  use siad, percent 5, num-rtt 11  leaves the settings to dport 8080: dport comes before dst; gives the algorithm`
	if strings.Join(strings.Fields(out), " ") != strings.Join(strings.Fields(want), " ") {
		t.Errorf("got\n%s", out)
	}

	flow := h.flow(h.Dial(h.Listen("127.0.0.1:8080").String()))
	out, _ = h.run(fmt.Sprint("which --json --dev lo --flow ", flow.ID), 0)
	var verdict struct {
		Algorithm struct{ Use string }             `json:"algorithm_rule"`
		Settings  struct{ Selector, Value string } `json:"settings_rule"`
	}
	h.must(json.Unmarshal([]byte(out), &verdict))
	if verdict.Algorithm.Use != "reno" || verdict.Settings.Selector+" "+verdict.Settings.Value != flow.Rule.String() {
		t.Errorf("the flow follows %v, but got\n%s", flow.Rule, out)
	}
	h.run("which --src ::1 --dport 22 --dst ::1", 0, "the host's default", "from the default")
	h.run("which --flow 999999", 1, "no such flow")
}

// Moving takes BPF iterators, which a guest allows whatever the machine does.
func TestSetAndUnsetMoveOpenConnections(t *testing.T) {
	testenv.Long(t)
	output := vmtest.Run(t, vm.Guest{
		Kernel: vmtest.Kernel(t, vm.DefaultKernel), MemoryMB: 1024, VirtualTime: true,
		Files: map[string]string{"/siad-loader": testenv.Binary(t, "siad-loader")},
		Script: `export GOGC=off GOMEMLIMIT=300MiB
			ip link set lo up
			sleep 1000 | nc -l -p 5000 &
			sleep 1
			sleep 1000 | nc 127.0.0.1 5000 &
			/siad-loader attach --oneshot &&
			/siad-loader set --sport 4000-5000 --dev lo --use siad --existing && /siad-loader flows --json &&
			/siad-loader unset --sport 4000-5000 --dev lo --existing && /siad-loader flows --json`,
	})
	if strings.Count(output, "Moved 1 open connection.") != 2 || strings.Count(output, `"127.0.0.1:5000"`) != 1 {
		t.Error("the server's end did not move to SIAD and back")
	}
}
