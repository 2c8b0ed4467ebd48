package trial

import (
	"bytes"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/internal/trial"
	"github.com/tcp-siad/siad/loader"
)

func (h *host) measure(args ...string) string {
	h.Helper()
	return h.run(append([]string{"set", "--sport", port, "--name", "web", "--measure"}, args...)...)
}

func (c connection) peer() netip.AddrPort {
	return netip.MustParseAddrPort(c.client.LocalAddr().String())
}

func TestLifeMeasuresEveryConnectionOfARule(t *testing.T) {
	h := newHost(t)
	r := h.startRecorder()
	if out := h.measure("--use", "siad", "--percent", "50"); strings.Contains(out, "warning") {
		t.Errorf("set says: %s", out)
	}
	const count = 60
	want, connections, sent := map[netip.AddrPort]ended{}, map[string]int{}, map[string]int{}
	for i := range int64(count) {
		opened := time.Now()
		c, size := h.connect(h.server), i*i*i*10
		c.fetch(whole(size))
		algorithm := c.algorithm()
		want[c.peer()] = ended{Algorithm: algorithm, BytesAcked: 1 + size, Started: opened, Ended: time.Now()}
		connections[algorithm]++
		sent[algorithm] += int(1 + size)
		// Either end may close first.
		if i%2 == 0 {
			c.served.Close()
		}
		c.client.Close()
		h.connect(h.other).client.Close()
	}

	const clockSlack = 20 * time.Millisecond
	for _, got := range h.awaitHistory(count) {
		w := want[got.Dst]
		if got.Algorithm != w.Algorithm || got.BytesAcked != w.BytesAcked || got.Rule != "web" || got.Src.String() != h.server.address ||
			got.Dev != "lo" || filepath.Base(got.Cgroup) != filepath.Base(h.cgroup) || got.WasOpen {
			t.Errorf("got  %+v\nwant %+v", got, w)
		}
		if got.Started.Before(w.Started.Add(-clockSlack)) || got.Ended.Before(w.Ended.Add(-clockSlack)) || got.Ended.After(time.Now()) {
			t.Errorf("it lived from %v to %v, and its client used it from %v to %v", got.Started, got.Ended, w.Started, w.Ended)
		}
	}
	for _, algorithm := range []string{"siad", "reno"} {
		if connections[algorithm] == 0 {
			t.Fatalf("none got %s", algorithm)
		}
		r.await(connections[algorithm], connectionsMetric, "web", algorithm)
		r.await(sent[algorithm], bytesMetric, "web", algorithm)
		h.awaitHistory(connections[algorithm], "--algorithm", algorithm, "--cgroup", h.cgroup, "--dev", "l*", "--since", "1h")
	}
	if groups := h.history("--by", "prefix"); len(groups) != 1 || groups[0].Prefix != "127.0.0.0/24" || groups[0].Connections != count {
		t.Errorf("by prefix: %+v", groups)
	}
	h.awaitHistory(0, "--dport", port)
	r.await(0, unmeasuredMetric)
	for line := range bytes.Lines(r.scrapeText()) {
		if bytes.Contains(line, []byte("measured")) && bytes.Contains(line, []byte("127.0.0.1")) {
			t.Errorf("the metrics name a peer: %s", line)
		}
	}
}

func TestLifeMeasuresTheQueueWithoutSACK(t *testing.T) {
	h := newHost(t)
	h.ns.SetSysctl("net.ipv4.tcp_sack", "0")
	h.startRecorder()
	h.measure()
	c := h.connect(h.server)
	c.fetch(whole(3e6))
	c.client.Close()
	if got := h.awaitHistory(1)[0]; got.QueueDelayUS == 0 {
		t.Errorf("no segment took longer than the quickest: %+v", got)
	}
}

func TestLifeMeasuresAConnectionWhileItRuns(t *testing.T) {
	h := newHost(t)
	r := h.startRecorder()
	h.measure()
	c := h.connect(h.server)
	r.await(1, connectionsMetric, "web", "reno")
	if loader.CanMove() != nil {
		return // the last response before a pause then counts only with the next
	}
	c.fetch(whole(300_000))
	r.await(300_001, bytesMetric, "web", "reno")

	h.run("set", "--sport", port, "--use", "cubic", "--name", "shop", "--merge", "--existing")
	c.fetch(whole(5000))
	r.await(5000, bytesMetric, "shop", "cubic")
	r.await(0, bytesMetric, "web")
	h.awaitHistory(0)
}

func TestLifeMeasuresAcrossARestartOfTheDaemon(t *testing.T) {
	h := newHost(t)
	if out := h.measure(); !strings.Contains(out, "no daemon is running") {
		t.Errorf("set says: %s", out)
	}
	if out, err := h.command("history").CombinedOutput(); err == nil || !bytes.Contains(out, []byte("no daemon is running")) {
		t.Errorf("history gives %v: %s", err, out)
	}
	r := h.startRecorder()
	h.connect(h.server).client.Close()
	lasting := h.connect(h.server)
	h.awaitHistory(1)
	r.kill()
	lasting.fetch(whole(1000))
	if out := h.run("history", "--rule", "nonesuch"); !strings.Contains(out, "No match") {
		t.Errorf("for an unknown rule, history says: %s", out)
	}
	if out := h.run("history"); !strings.Contains(out, h.server.address) || !strings.Contains(out, "no daemon is running") {
		t.Errorf("history says: %s", out)
	}

	r = h.startRecorder()
	// Without iterators, it is taken in at its next RTT sample.
	for range 5 {
		lasting.fetch(whole(1000))
	}
	lasting.client.Close()
	if got := h.awaitHistory(2)[0]; !got.WasOpen || got.BytesAcked < 1000 || got.BytesAcked > 6000 {
		t.Errorf("got %+v, want no more than what was sent since the restart", got)
	}
	r.kill()
	h.startRecorder("--history-size", "off")
	if out, err := h.command("history").CombinedOutput(); err == nil || !bytes.Contains(out, []byte("history_size is off")) {
		t.Errorf("history gives %v: %s", err, out)
	}
}

func TestLifeMeasuresWhatWasOpenBeforeItsRule(t *testing.T) {
	h := newHost(t)
	r := h.startRecorder()
	c := h.connect(h.server)
	testenv.Eventually(t, "the first response is acknowledged", func() bool { return c.info().Unacked == 0 })
	h.measure()
	c.fetch(whole(100_000))
	if loader.CanMove() != nil {
		r.await(0, connectionsMetric)
		return
	}
	r.await(100_000, bytesMetric, "web")
	r.await(1, connectionsMetric, "web")
	// Before Linux 6.12 it cannot be given callbacks.
	c.client.Close()
	h.awaitHistory(1 - r.scrape().count(unmeasuredMetric, "end"))
}

func TestLifeStopsMeasuringWithTheRule(t *testing.T) {
	h := newHost(t)
	r := h.startRecorder()
	if out := h.measure("--dry-run"); strings.Contains(out, "daemon") || h.ingressHooks() != 0 {
		t.Errorf("a dry run says: %s", out)
	}
	h.run("set", "--dst", "127.0.0.0/8", "--num-rtt", "7")
	h.measure("--use", "siad")
	h.connect(h.server).client.Close()
	h.awaitHistory(1)
	h.measure()
	if out := h.run("which", "--sport", port, "--dst", "127.0.0.1"); !strings.Contains(out, "num-rtt 7, max-delay auto, from the rule for dst") {
		t.Errorf("a rule that only measures hides settings:\n%s", out)
	}
	h.refuses("nothing is left", "set", "--sport", port, "--merge", "--measure=off")
	h.run("set", "--sport", port, "--use", "cubic", "--merge", "--measure=off")
	testenv.Eventually(t, "the hooks are gone", func() bool { return h.ingressHooks() == 0 })
	h.connect(h.server).client.Close()
	if r.scrape()[connectionsMetric] != nil {
		t.Error("the series are left")
	}
	h.awaitHistory(1)

	if out := h.run("set", "--cgroup", testenv.Cgroup(t), "--measure", "--dry-run"); !strings.Contains(out, "measures no connection") {
		t.Errorf("of a rule outside the hook's cgroup, set says: %s", out)
	}

	nobody := h.command("history")
	nobody.Path, nobody.Args = h.binary(), nobody.Args[2:]
	nobody.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	if out, err := nobody.CombinedOutput(); err == nil || bytes.Contains(out, []byte(h.server.address)) {
		t.Errorf("a user without privileges gets %v: %s", err, out)
	}
	h.run("detach")
	if _, err := os.Stat(h.opts.PinDir); err == nil {
		t.Error("the history has outlived the detach")
	}
}

func TestLifeCountsWhatAnotherProgramKeepsFromBeingMeasured(t *testing.T) {
	h := newHost(t)
	r := h.startRecorder()
	h.measure()
	h.overwriteCallbacks(0)
	for _, c := range h.connectMany(3) {
		c.fetch(whole(100_000))
	}
	r.await(3, unmeasuredMetric, "end")
	if out := h.run("history"); !strings.Contains(out, "could not be seen: 3") {
		t.Errorf("history says: %s", out)
	}
}

func TestLifeOfATrialBesideARuleThatMeasures(t *testing.T) {
	for _, first := range []string{"trial", "rule"} {
		t.Run("the "+first+" first", func(t *testing.T) {
			h := newHost(t)
			r := h.startRecorder()
			if first == "rule" {
				h.measure()
			}
			p := h.start("--against", "cubic")
			h.measure()
			const count = 20
			for i := range int64(count) {
				c := h.connect(h.server)
				c.fetch(whole(10_000 * i))
				c.client.Close()
			}
			h.awaitHistory(count)
			s, result := r.scrape(), p.interrupt()
			for _, arm := range result.Arms {
				if got := s.count(connectionsMetric, arm.Name); got != int(arm.Connections) || got != count/2 {
					t.Errorf("%s: the rule has %d connections, and the trial %d", arm.Name, got, arm.Connections)
				}
				if got := s.count(bytesMetric, arm.Name); got != int(arm.Bytes) {
					t.Errorf("%s: the rule has %d bytes, and the trial %d", arm.Name, got, arm.Bytes)
				}
			}

			// The end of a trial must leave the callbacks on.
			p = h.start("--against", "cubic")
			if first == "trial" {
				r.kill()
			}
			c := h.connect(h.server)
			if first == "trial" {
				r = h.startRecorder()
				c.fetch(whole(100_000))
			}
			p.interrupt()
			c.fetch(whole(100_000))
			c.client.Close()
			h.awaitHistory(count + 1)
			r.await(0, unmeasuredMetric)
		})
	}
}

// The client's stopwatch is the reference. It runs while the request travels, as the server's does
// while the last ACK travels, so the two should agree.
func testMeasuredTimes(t *testing.T) {
	const rtt, mss = 20 * time.Millisecond, 1448
	const scheduling = 8 * time.Millisecond // the guest has one CPU, for the daemon and the trial too
	h := newHostBehind(t, path{mbits: 20, rtt: rtt, packets: 40})
	r := h.startRecorder()
	h.measure()
	p := h.start("--against", "cubic", "--duration", "10m")
	sizes := slices.Repeat([]int64{4 * mss, 40 * mss, 400 * mss, 2000 * mss}, 3)
	took, retransmits := map[netip.AddrPort]float64{}, map[netip.AddrPort]uint32{}
	var total float64
	for _, size := range sizes {
		c := connection{host: h, client: h.clients.Dial(h.server.address)}
		start := time.Now()
		c.fetch(whole(size))
		took[c.peer()] = time.Since(start).Seconds()
		total += took[c.peer()]
		time.Sleep(10 * rtt)
		served, _ := h.server.accepted.Load(c.peer().String())
		c.served = served.(*net.TCPConn)
		retransmits[c.peer()] = c.info().Total_retrans
		c.client.Close()
	}
	near := func(got, want, within float64) bool { return math.Abs(got/want-1) <= within }
	for _, got := range h.awaitHistory(len(sizes)) {
		want := took[got.Dst]
		t.Logf("%8d bytes on %5s: %.4f s for %.4f, %d retransmissions", got.BytesAcked, got.Algorithm, got.Busy, want, got.Retransmits)
		if !slices.Contains(sizes, got.BytesAcked) || math.Abs(got.Busy-want) > 0.02*want+scheduling.Seconds() || got.Retransmits != retransmits[got.Dst] ||
			got.Goodput < 0.95*8*float64(got.BytesAcked)/want || !near(float64(got.MinRTTUS), float64(rtt.Microseconds()), 0.05) {
			t.Errorf("%+v is too far off, with %d retransmissions", got, retransmits[got.Dst])
		}
	}
	if sum, transfers := r.scrape().over(durationMetric); int(transfers) != len(sizes) || !near(sum, total, 0.02) {
		t.Errorf("the metrics have %d transfers in %.3f s, want %d in %.3f", transfers, sum, len(sizes), total)
	}
	for _, arm := range p.interrupt().Arms {
		ofTrial, _ := arm.Find(trial.Goodput, trial.Overall)
		ofRule := h.history("--algorithm", arm.Name, "--by", "rule")[0].Goodput
		if t.Logf("%s: %.0f bit/s by the rule, and %.0f by the trial", arm.Name, ofRule, ofTrial.Mean); !near(ofRule, ofTrial.Mean, 0.03) {
			t.Error("they disagree")
		}
	}
}
