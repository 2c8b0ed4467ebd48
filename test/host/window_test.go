package host

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/internal/units"
	"github.com/tcp-siad/siad/loader"
)

// firstFlightAfter returns the segments that a grown window sends at once after two minutes of small messages, or of none.
func firstFlightAfter(t *testing.T, messageBytes int) int {
	const interval = 200 * ms
	n := newNetwork(t, "siad", farRTT)
	flows := n.connect(1)
	defer closeAll(flows)
	n.transfer(flows, 2_000_000)
	for range 2 * time.Minute / interval {
		if messageBytes > 0 {
			n.transfer(flows, messageBytes)
		}
		n.runFor(flows, interval)
	}
	segments, _ := n.segmentsIn(flows, farRTT*99/100)
	return segments
}

func TestAnUnusedWindowFadesAsInSilence(t *testing.T) {
	inGuest(t)
	testenv.Long(t)
	if trickle, silence := firstFlightAfter(t, 100), firstFlightAfter(t, 0); trickle > silence*3/2 || trickle == 0 {
		t.Errorf("the first flight has %d segments after small messages, and %d after silence", trickle, silence)
	}
}

// A recovery is what TCP_INFO showed of one.
type recovery struct{ repairs, decreases uint32 }

// add notes a step. The first decrease may leave ssthresh as it was, and each later one lowers it.
func (r *recovery) add(last, now *unix.TCPInfo) {
	r.repairs += now.Total_retrans - last.Total_retrans
	isFirst := r.decreases == 0 && (now.Snd_ssthresh > last.Snd_ssthresh || now.Snd_cwnd < last.Snd_cwnd*7/8)
	if isFirst || now.Snd_ssthresh < last.Snd_ssthresh {
		r.decreases++
	}
}

// watchRecoveries follows a flow packet by packet. The next recovery can begin between two looks,
// so each ends with the data that was in flight before it, and not with TCP's state.
func watchRecoveries(n *network, f *flow, duration time.Duration) (recoveries []recovery) {
	const stateRecovery = 3
	var recoveryPoint uint64
	last := f.info()
	for end := time.Now().Add(duration); time.Now().Before(end); {
		n.pump([]*flow{f}, time.Now().Add(ms/2))
		now := f.info()
		if now.Ca_state == stateRecovery && last.Ca_state != stateRecovery && last.Snd_cwnd >= last.Snd_ssthresh {
			recoveries, recoveryPoint = append(recoveries, recovery{}), last.Bytes_sent-last.Bytes_retrans
		}
		if now.Ca_state != stateRecovery || now.Bytes_acked >= recoveryPoint {
			recoveryPoint = 0
		} else {
			recoveries[len(recoveries)-1].add(last, now)
		}
		last = now
	}
	return recoveries
}

func TestWithoutSACKAWindowOfDataBringsOneDecrease(t *testing.T) {
	inGuest(t)
	setForClients(t, loader.Settings{MaxDelay: loader.NoMaxDelay}) // so that the buffer fills
	n := newNetwork(t, "siad", 40*ms)
	n.client.SetSysctl("net.ipv4.tcp_sack", "0")
	n.shape(n.router, "port", 20*units.Mbit, 2*ms, "bfifo limit 100000")
	flows := n.connect(1)
	flows[0].unsent = endless
	n.runFor(flows, 2*time.Second)

	// A shrinking buffer drops several segments of one window.
	n.batch(n.router, "tc", "qdisc change dev port parent 1:1 bfifo limit 20000")
	recoveries := watchRecoveries(n, flows[0], 4*time.Second)
	if slices.ContainsFunc(recoveries, func(r recovery) bool { return r.decreases > 1 }) {
		t.Errorf("a recovery brought more than one decrease: %+v", recoveries)
	}
	if !slices.ContainsFunc(recoveries, func(r recovery) bool { return r.repairs >= 3 && r.decreases > 0 }) {
		t.Errorf("no recovery with a decrease repaired 3 segments: %+v", recoveries)
	}
}

func TestAFastOpenClientKeepsItsRoutesInitialWindow(t *testing.T) {
	inGuest(t)
	testenv.Long(t)
	needWideFirstWindow(t)
	n := newNetwork(t, "siad", farRTT)
	allowFastOpen(n)
	n.setRouteWindow()
	sender, receiver := fastOpenByServer(n, netip.AddrFrom4(serverAddress))
	flows := []*flow{newFlow(t, sender, receiver)}
	n.transfer(flows, 500_000)
	n.runFor(flows, 2*time.Minute)
	if got, _ := n.segmentsIn(flows, farRTT*99/100); got < initialWindow*3/4 || got > initialWindow {
		t.Errorf("the first round trip after a long silence brought %d segments, want about %d", got, initialWindow)
	}
}
