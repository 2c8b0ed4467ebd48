package emulator

import (
	"math"
	"math/bits"
	"time"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// meter counts what happens at the bottleneck: for the measured time, and for each interval of the run.
type meter struct {
	from, to, interval time.Duration

	total     tally
	intervals []tally
	delays    histogram

	queueLength int
	queueSince  time.Duration
	lastDelay   time.Duration

	flowRTT               time.Duration // the longest that a flow has of its own
	lossEvents            int
	firstEvent, lastEvent time.Duration // when they began
	lastDrop, quietTime   time.Duration // quietTime is the sum of the gaps between events

	packets, pathLosses, marks int64
}

// tally is what the link did in some time.
type tally struct {
	packets, bytes, drops        int64
	delaySum, delayMin, delayMax time.Duration
	queueIntegral                time.Duration // of the length in packets
}

// flowTally is what one flow did in some time. Its bytes are those of whole IP packets.
type flowTally struct {
	packets, drops, acks       int64
	offeredBytes, crossedBytes int64
	payloadBytes               int64 // complete at the receiver
}

func newMeter(s scenario.Scenario) *meter {
	m := &meter{from: s.Warmup.Std(), to: s.Duration.Std(), interval: s.Interval()}
	m.intervals = make([]tally, (m.to+m.interval-1)/m.interval)
	for _, f := range s.Flows {
		m.flowRTT = max(m.flowRTT, f.RTT.Std())
	}
	return m
}

func (m *meter) measures(now time.Duration) bool { return m.from <= now && now < m.to }

// count calls add for the tallies that cover a time.
func count[T any](m *meter, now time.Duration, total *T, intervals []T, add func(*T)) {
	if now >= m.to {
		return
	}
	add(&intervals[now/m.interval])
	if now >= m.from {
		add(total)
	}
}

func (m *meter) countFlow(now time.Duration, c *connection, add func(*flowTally)) {
	if c != nil {
		count(m, now, &c.flow.total, c.flow.intervals, add)
	}
}

func (m *meter) offered(now time.Duration, p *packet) {
	m.countFlow(now, p.conn, func(t *flowTally) { t.offeredBytes += int64(p.size) })
}

func (m *meter) lost(now time.Duration) {
	if m.measures(now) {
		m.pathLosses++
	}
}

func (m *meter) marked(now time.Duration) {
	if m.measures(now) {
		m.marks++
	}
}

func (m *meter) arrived(now time.Duration, p *packet) {
	if !m.measures(now) {
		return
	}
	m.packets++
	if p.conn != nil {
		p.conn.flow.total.packets++
	}
}

func (m *meter) crossed(now time.Duration, p *packet) {
	delay := now - p.at
	m.lastDelay = delay
	count(m, now, &m.total, m.intervals, func(t *tally) {
		if t.packets == 0 || delay < t.delayMin {
			t.delayMin = delay
		}
		t.delayMax = max(t.delayMax, delay)
		t.delaySum += delay
		t.packets++
		t.bytes += int64(p.size)
	})
	m.countFlow(now, p.conn, func(t *flowTally) { t.crossedBytes += int64(p.size) })
	if m.measures(now) {
		m.delays.add(delay)
	}
}

func (m *meter) dropped(now time.Duration, p *packet, rtt time.Duration) {
	count(m, now, &m.total, m.intervals, func(t *tally) { t.drops++ })
	m.countFlow(now, p.conn, func(t *flowTally) { t.drops++ })
	if !m.measures(now) {
		return
	}
	switch {
	case m.lossEvents == 0:
		m.lossEvents, m.firstEvent = 1, now
	case now-m.lastDrop > (max(rtt, m.flowRTT)+m.lastDelay)*3/2: // a sender needs over a round trip to react
		m.lossEvents++
		m.lastEvent = now
		m.quietTime += now - m.lastDrop
	}
	m.lastDrop = now
}

// queued notes the queue's new length.
func (m *meter) queued(now time.Duration, length int) {
	now = min(now, m.to)
	m.total.queueIntegral += time.Duration(m.queueLength) * max(0, now-max(m.queueSince, m.from))
	for m.queueSince < now {
		i := int(m.queueSince / m.interval)
		_, end := m.bounds(i)
		until := min(now, end)
		m.intervals[i].queueIntegral += time.Duration(m.queueLength) * (until - m.queueSince)
		m.queueSince = until
	}
	m.queueLength = length
}

// histogram keeps times to the microsecond, or to their first histogramBits bits.
type histogram struct {
	counts [64 << (histogramBits - 1)]int64
	total  int64
}

const histogramBits = 10

func (h *histogram) add(d time.Duration) {
	us := uint64(d / time.Microsecond)
	shift := max(0, bits.Len64(us)-histogramBits)
	h.counts[shift<<(histogramBits-1)+int(us>>shift)]++
	h.total++
}

func (h *histogram) percentile(percent float64) time.Duration {
	left := int64(math.Ceil(float64(h.total) * percent / 100))
	for i, n := range h.counts[:] {
		if left -= n; left <= 0 {
			shift := max(0, i>>(histogramBits-1)-1)
			return time.Duration(i-shift<<(histogramBits-1)) << shift * time.Microsecond
		}
	}
	return 0
}
