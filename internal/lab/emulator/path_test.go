package emulator

import (
	"math"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/units"
)

const (
	msec = scenario.Millisecond
	sec  = scenario.Second
)

// testFrame returns a TCP frame that allows ECN.
func testFrame(ipv6 bool, port uint16, sequence uint32, size int) []byte {
	frame := make([]byte, vnetBytes+size)
	ip := frame[vnetBytes:]
	ip[0], ip[1], ip[9] = 0x45, 0x02, unix.IPPROTO_TCP
	if ipv6 {
		ip[0], ip[1], ip[6] = 0x60, 0x20, unix.IPPROTO_TCP
	}
	(&packet{frame: frame}).setSize(size)
	_, tcp := parse(frame)
	bigEndian.PutUint16(tcp, port)
	bigEndian.PutUint32(tcp[4:], sequence)
	tcp[12] = tcpHeaderBytes / 4 << 4
	return frame
}

// oneMS carries a packet in a millisecond, and has a BDP of 100 packets.
var oneMS = scenario.Path{Rate: 12 * units.Mbit, RTT: 100 * msec, BufferBDP: 0.5}

func testPath(p scenario.Path, seed uint64) *path {
	s := scenario.Scenario{Path: p, Warmup: 2 * sec, Duration: 12 * sec}
	return newPath(p, seed, newMeter(s), &pool{frameBytes: headersBytes})
}

// feed offers numbered packets at a fixed gap for twelve seconds, of which the last ten are measured.
func feed(p scenario.Path, seed uint64, gap time.Duration) (scenario.Result, []timed[*packet]) {
	pt := testPath(p, seed)
	for i := range int(12 * time.Second / gap) {
		pt.send(time.Duration(i)*gap, pt.pool.get(testFrame(false, 1, uint32(i), scenario.PacketBytes), nil))
	}
	pt.advance(never)
	return pt.meter.result(p), pt.toReceiver.entries
}

func with(change func(*scenario.Path)) scenario.Path {
	p := oneMS
	change(&p)
	return p
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.4f, want %v ± %v", what, got, want, tolerance)
	}
}

func inOrder(arrivals []timed[*packet]) bool {
	return slices.IsSortedFunc(arrivals, func(a, b timed[*packet]) int { return int(a.item.sequence()) - int(b.item.sequence()) })
}

func TestLinkUnderAndOverItsRate(t *testing.T) {
	r, _ := feed(oneMS, 0, 4*time.Millisecond)
	near(t, "utilization at a quarter of the rate", r.UtilizationPercent, 25, 0)
	near(t, "its delay, fill and loss", r.QueueDelayP99MS+r.QueueFillPercent+r.LossPercent, 0, 0)

	r, _ = feed(oneMS, 0, 500*time.Microsecond)
	near(t, "utilization at twice the rate", r.UtilizationPercent, 100, 0)
	near(t, "loss", r.LossPercent, 50, 0)
	near(t, "the delay of 50 packets", r.QueueDelayMeanMS, 50, 0)
	near(t, "its first percentile", r.QueueDelayP1MS, 50, 0.1)
	near(t, "fill", r.QueueFillPercent, 100, 0)
	near(t, "the queue in the series", float64(r.Series.QueuePackets[50]), 50, 0)
	near(t, "drops in the series", float64(r.Series.Drops[50]), 100, 0)
}

func TestRateStep(t *testing.T) {
	r, _ := feed(with(func(p *scenario.Path) { p.Steps = []scenario.Step{{At: 7 * sec, Rate: 3 * units.Mbit}} }), 0, time.Millisecond)
	near(t, "utilization", r.UtilizationPercent, 100, 0.02)
	near(t, "drops", float64(r.Drops), 5000*3/4-50, 1)
	near(t, "the rate before", float64(r.Series.LinkMbps[69]), 12, 0)
	near(t, "the rate after", float64(r.Series.LinkMbps[70]), 3, 0)
	near(t, "the delay of the same 50 packets", float64(r.Series.QueueMaxMS[100]), 200, 0)
}

func TestTraceDeliversAtItsTimes(t *testing.T) {
	p := scenario.Path{Trace: scenario.Trace{2, 2, 10}, RTT: 100 * msec, BufferPackets: 10}
	r, arrivals := feed(p, 0, time.Millisecond)
	for i, want := range []float64{2, 2, 10, 12, 12, 20} {
		near(t, "arrival", ms(arrivals[i].at), want, 0)
	}
	near(t, "utilization", r.UtilizationPercent, 100, 0)
	r, _ = feed(p, 0, 10*time.Millisecond)
	near(t, "utilization with unused opportunities", r.UtilizationPercent, 100.0/3, 0.05)
}

func TestPolicerPassesABurstAndThenItsRate(t *testing.T) {
	r, arrivals := feed(scenario.Path{Rate: oneMS.Rate, RTT: oneMS.RTT, Policer: 50 * msec}, 0, 500*time.Microsecond)
	near(t, "loss", r.LossPercent, 50, 0)
	near(t, "delay", r.QueueDelayMeanMS, 0, 0)
	near(t, "packets passed", float64(len(arrivals)), 12_000+50, 1)
}

func TestRandomLossFollowsItsSeed(t *testing.T) {
	lossy := with(func(p *scenario.Path) { p.LossPercent = 10 })
	survivors := func(seed uint64) (numbers []uint32) {
		r, arrivals := feed(lossy, seed, time.Millisecond)
		near(t, "path losses", float64(r.PathLosses), 1000, 100)
		near(t, "drops", float64(r.Drops), 0, 0)
		for _, a := range arrivals {
			numbers = append(numbers, a.item.sequence())
		}
		return numbers
	}
	if first := survivors(1); !slices.Equal(first, survivors(1)) || slices.Equal(first, survivors(2)) {
		t.Error("the same seed must lose the same packets, and another seed others")
	}
}

func TestJitterKeepsOrderAndReorderingDoesNot(t *testing.T) {
	jittery := with(func(p *scenario.Path) { p.Jitter = 3 * msec })
	if _, arrivals := feed(jittery, 0, time.Millisecond); !inOrder(arrivals) {
		t.Error("jitter reordered packets")
	}
	extra := func(p scenario.Path) (mean, most float64, ordered bool) {
		_, arrivals := feed(p, 0, 4*time.Millisecond)
		for _, a := range arrivals {
			delay := ms(a.at) - 4*float64(a.item.sequence()) - 1
			mean, most = mean+delay/float64(len(arrivals)), max(most, delay)
		}
		return mean, most, inOrder(arrivals)
	}
	mean, most, _ := extra(jittery)
	near(t, "mean jitter", mean, 1.5, 0.1)
	near(t, "most jitter", most, 3, 0.01)
	mean, most, ordered := extra(with(func(p *scenario.Path) { p.ReorderPercent = 10 }))
	near(t, "mean hold", mean, 1, 0.2)
	near(t, "longest hold", most, 10, 0.001)
	if ordered {
		t.Error("nothing was reordered")
	}
}

func TestOutageLosesData(t *testing.T) {
	r, _ := feed(with(func(p *scenario.Path) {
		p.Outages = []scenario.Period{{From: 3 * sec, To: 4 * sec}, {From: 5 * sec, To: 7 * sec}}
	}), 0, time.Millisecond)
	near(t, "path losses", float64(r.PathLosses), 3000, 0)
	near(t, "utilization", r.UtilizationPercent, 70, 0)
}

func TestWayBack(t *testing.T) {
	steps := func(p *scenario.Path) {
		p.Steps = []scenario.Step{{At: sec, RTT: 40 * msec}, {At: 2 * sec, Rate: units.Mbit}}
	}
	for name, c := range map[string]struct {
		path       scenario.Path
		flowRTT    scenario.Duration
		sent, want []int // in milliseconds
	}{
		"a shorter route keeps order": {with(steps), 0, []int{0, 990, 1000, 1100, 3000}, []int{100, 1090, 1090, 1140, 3040}},
		"a flow's own RTT":            {with(steps), 7 * msec, []int{0, 1100}, []int{7, 1107}},
		"batches":                     {with(func(p *scenario.Path) { p.ACKBatch = 10 * msec }), 0, []int{1, 10, 11}, []int{110, 110, 120}},
		"an outage": {
			with(func(p *scenario.Path) { p.Outages = []scenario.Period{{From: msec, To: 3 * msec}} }),
			0, []int{0, 1, 2, 3}, []int{100, 103},
		},
	} {
		pt, conn := testPath(c.path, 0), &connection{flow: &flow{Flow: scenario.Flow{RTT: c.flowRTT}}}
		for _, at := range c.sent {
			pt.reply(time.Duration(at)*time.Millisecond, &packet{conn: conn})
		}
		var got []int
		for _, a := range pt.toSender.entries {
			got = append(got, int(a.at/time.Millisecond))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestECNMarksAboveTheThreshold(t *testing.T) {
	// Packet n waits n/2 ms.
	_, arrivals := feed(with(func(p *scenario.Path) { p.ECNThreshold = 5 * msec }), 0, 500*time.Microsecond)
	for n, a := range arrivals[:20] {
		if marked := a.item.frame[vnetBytes+1]&3 == 3; marked != (n > 10) {
			t.Errorf("packet %d: marked is %v", n, marked)
		}
	}
}

func TestFQCoDelShieldsASparseFlowAndDropsByItsLaw(t *testing.T) {
	pt := testPath(with(func(p *scenario.Path) { p.Queue, p.BufferBDP = scenario.FQCoDel, 10 }), 0)
	var drops []float64
	pt.queue.(*fqCoDel).drop = func(now time.Duration, _ *packet) { drops = append(drops, ms(now)) }
	for i := range 1000 {
		port := uint16(1)
		if i%20 == 0 {
			port = 2
		}
		frame := testFrame(false, port, uint32(i), scenario.PacketBytes)
		frame[vnetBytes+1] = 0 // no ECN
		pt.send(time.Duration(i)*500*time.Microsecond, pt.pool.get(frame, nil))
	}
	for _, a := range pt.toReceiver.entries {
		if a.item.sourcePort() == 2 {
			near(t, "the sparse flow's delay", ms(a.at)-float64(a.item.sequence())/2, 1.5, 0.5)
		}
	}
	near(t, "the first drop", drops[0], 110, 2)
	for n := 1; n < 6; n++ {
		near(t, "the gap between drops", drops[n]-drops[n-1], 100/math.Sqrt(float64(n)), 2)
	}
}

func TestLossEventsGroupDrops(t *testing.T) {
	pt := testPath(oneMS, 0)
	for _, at := range []int{1000, 3000, 3110, 5000, 5010, 7000} { // the first is in the warm-up
		pt.drop(time.Duration(at)*time.Millisecond, &packet{})
	}
	r := pt.meter.result(oneMS)
	near(t, "events", float64(r.LossEvents), 3, 0)
	near(t, "epoch", r.LossEpochS, 2, 0)
	near(t, "distance", r.LossDistanceS, 1.94, 1e-9)
}

func TestPercentilesKeepThreeDigits(t *testing.T) {
	var h histogram
	for i := range 10_000 {
		h.add(time.Duration(i+1) * 100 * time.Microsecond)
	}
	for _, percent := range []float64{0.1, 1, 50, 99, 100} {
		near(t, "percentile", ms(h.percentile(percent)), 10*percent, 0.02*percent)
	}
}

func TestEveryPacketIsAccountedFor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := scenario.Path{
			Rate:           units.Rate(rapid.IntRange(1e5, 1e9).Draw(t, "rate")),
			RTT:            10 * msec,
			BufferPackets:  rapid.IntRange(1, 50).Draw(t, "buffer"),
			Queue:          rapid.SampledFrom([]scenario.Queue{scenario.DropTail, scenario.FQCoDel}).Draw(t, "queue"),
			LossPercent:    rapid.Float64Range(0, 50).Draw(t, "loss"),
			ReorderPercent: rapid.Float64Range(0, 50).Draw(t, "reorder"),
		}
		pt, now := testPath(p, 1), 2*time.Second
		gaps := rapid.SliceOfN(rapid.Int64Range(0, 1e7), 1, 200).Draw(t, "gaps")
		for i, gap := range gaps {
			now += time.Duration(gap)
			pt.send(now, pt.pool.get(testFrame(i%2 == 0, uint16(gap%3), 0, 60+int(gap%1441)), nil))
			if pt.queue.length() > p.BufferPackets {
				t.Fatalf("%d packets are queued", pt.queue.length())
			}
		}
		pt.advance(12*time.Second - 1)
		r, arrivals := pt.meter.result(p), pt.toReceiver.entries
		if got := len(arrivals) + int(r.Drops+r.PathLosses) + pt.queue.length(); got != len(gaps) {
			t.Fatalf("%d packets of %d are accounted for", got, len(gaps))
		}
		if !slices.IsSortedFunc(arrivals, func(a, b timed[*packet]) int { return int(a.at - b.at) }) {
			t.Fatal("arrivals are not in order of time")
		}
	})
}
