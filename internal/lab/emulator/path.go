package emulator

import (
	"cmp"
	"math/rand/v2"
	"sort"
	"time"

	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/units"
)

// Each use of randomness has a stream of its own, so that one does not shift another.
const (
	lossStream = iota
	jitterStream
	reorderStream
	firstFlowStream
)

// Merging begins at 240 Mbit/s. Without it, one thread cannot carry a gigabit.
const (
	groTime        = 100 * time.Microsecond
	maxGROSegments = 44 // in 64 kB
)

// path decides what happens to each packet, and when. It knows neither clock nor kernel.
//
// All of the RTT lies on the way back. The sender cannot tell, and it leaves the
// emulator free to serve the receiver late, whenever it is awake anyway.
type path struct {
	scenario.Path
	meter  *meter
	pool   *pool
	states []scenario.Step // the start and each step, with nothing left out

	queue      queue
	linkFree   time.Duration // when the link can take the next packet
	traceIndex int           // of the next unused delivery opportunity
	bucketFull time.Duration // when the policer's bucket will be full again

	loss, jitter, reorder *rand.Rand
	lastArrival           time.Duration
	toReceiver, toSender  timeline[*packet]
}

func newPath(p scenario.Path, seed uint64, m *meter, pl *pool) *path {
	pt := &path{
		Path: p, meter: m, pool: pl,
		loss:    rand.New(rand.NewPCG(seed, lossStream)),
		jitter:  rand.New(rand.NewPCG(seed, jitterStream)),
		reorder: rand.New(rand.NewPCG(seed, reorderStream)),
	}
	pt.states = []scenario.Step{{Rate: p.Rate, RTT: p.RTT}}
	for i, step := range p.Steps {
		step.Rate, step.RTT = cmp.Or(step.Rate, pt.states[i].Rate), cmp.Or(step.RTT, pt.states[i].RTT)
		pt.states = append(pt.states, step)
	}
	pt.queue = &dropTail{limit: p.Buffer(), drop: pt.drop}
	if p.Queue == scenario.FQCoDel {
		pt.queue = &fqCoDel{limit: p.Buffer(), drop: pt.drop, mark: pt.mark, byPort: map[uint16]*codel{}}
	}
	return pt
}

// send takes a packet from the sender. Calls of send and advance must not go back in time.
func (pt *path) send(now time.Duration, p *packet) {
	pt.advance(now)
	pt.meter.offered(now, p)
	if within(pt.Outages, now) || chance(pt.loss, pt.LossPercent) {
		pt.meter.lost(now)
		pt.pool.put(p)
		return
	}
	pt.meter.arrived(now, p)
	p.at = now
	if pt.Policer > 0 {
		pt.police(now, p)
		return
	}
	if pt.queue.length() == 0 {
		pt.wakeLink(now)
	}
	pt.queue.push(now, p)
	pt.meter.queued(now, pt.queue.length())
}

// wakeLink lets the capacity go that an idle link did not use.
func (pt *path) wakeLink(now time.Duration) {
	pt.linkFree = max(pt.linkFree, now)
	if pt.Trace != nil {
		pt.traceIndex = max(pt.traceIndex, pt.Trace.Before(now))
		pt.linkFree = pt.Trace.At(pt.traceIndex)
	}
}

// advance catches up with what the link has done until now, at the exact times it did it.
func (pt *path) advance(now time.Duration) {
	for pt.linkFree <= now && pt.queue.length() > 0 {
		start := pt.linkFree
		p := pt.queue.pop(start)
		pt.meter.queued(start, pt.queue.length())
		if pt.ECNThreshold > 0 && start-p.at > pt.ECNThreshold.Std() {
			pt.mark(start, p)
		}
		pt.meter.crossed(start, p)
		if pt.Trace != nil {
			pt.traceIndex++
			pt.linkFree = pt.Trace.At(pt.traceIndex)
			pt.forward(start, p)
		} else {
			pt.linkFree += pt.transmissionTime(start, p.size)
			pt.forward(pt.linkFree, p)
		}
	}
}

// arrive returns the next packet for the receiver and when it was due. Like a network card,
// it merges segments that have arrived, as many as the link carries in groTime.
func (pt *path) arrive(now time.Duration) (time.Duration, *packet) {
	due, p := pt.toReceiver.pop()
	rate, _ := pt.stateAt(due)
	limit := min(maxGROSegments, int(rate/(8*scenario.PacketBytes))/int(time.Second/groTime))
	for n := 1; n < limit && pt.toReceiver.next() <= now && p.absorb(pt.toReceiver.peek()); n++ {
		var next *packet
		due, next = pt.toReceiver.pop()
		pt.pool.put(next)
	}
	return due, p
}

// nextArrival returns a time before which no packet reaches the receiver, unless more are sent.
func (pt *path) nextArrival() time.Duration {
	if pt.queue.length() == 0 {
		return pt.toReceiver.next()
	}
	return min(pt.toReceiver.next(), pt.linkFree)
}

func (pt *path) police(now time.Duration, p *packet) {
	depth := max(pt.Policer.Std(), pt.transmissionTime(now, scenario.PacketBytes))
	full := max(pt.bucketFull, now) + pt.transmissionTime(now, p.size)
	if full-now > depth {
		pt.drop(now, p)
		return
	}
	pt.bucketFull = full
	pt.meter.crossed(now, p)
	pt.forward(now, p)
}

// forward takes a packet from the end of the link to the receiver.
func (pt *path) forward(at time.Duration, p *packet) {
	if pt.Jitter > 0 {
		at = max(pt.lastArrival, at+time.Duration(pt.jitter.Int64N(int64(pt.Jitter))))
		pt.lastArrival = at
	}
	if chance(pt.reorder, pt.ReorderPercent) {
		at += cmp.Or(pt.ReorderDelay, pt.RTT/10).Std()
	}
	pt.toReceiver.add(at, p)
}

// reply takes a packet from the receiver.
func (pt *path) reply(now time.Duration, p *packet) {
	if within(pt.Outages, now) {
		pt.pool.put(p)
		return
	}
	_, rtt := pt.stateAt(now)
	if p.conn != nil {
		rtt = cmp.Or(p.conn.flow.RTT.Std(), rtt)
	}
	at := now + rtt
	if batch := pt.ACKBatch.Std(); batch > 0 {
		at += batch - 1 - (at-1)%batch
	}
	if p.conn != nil { // a shorter route must not reorder
		at = max(at, p.conn.lastReply)
		p.conn.lastReply = at
	}
	pt.toSender.add(at, p)
}

func (pt *path) drop(now time.Duration, p *packet) {
	_, rtt := pt.stateAt(now)
	pt.meter.dropped(now, p, rtt)
	pt.pool.put(p)
}

func (pt *path) mark(now time.Duration, p *packet) bool {
	marked := p.markCE()
	if marked {
		pt.meter.marked(now)
	}
	return marked
}

func (pt *path) transmissionTime(now time.Duration, bytes int) time.Duration {
	rate, _ := pt.stateAt(now)
	return time.Duration((uint64(bytes)*8*uint64(time.Second) + uint64(rate)/2) / uint64(rate))
}

func (pt *path) stateAt(now time.Duration) (units.Rate, time.Duration) {
	later := pt.states[1:]
	state := pt.states[sort.Search(len(later), func(i int) bool { return later[i].At.Std() > now })]
	return state.Rate, state.RTT.Std()
}

// within needs the periods in order.
func within(periods []scenario.Period, now time.Duration) bool {
	i := sort.Search(len(periods), func(i int) bool { return periods[i].To.Std() > now })
	return i < len(periods) && periods[i].From.Std() <= now
}

func chance(random *rand.Rand, percent float64) bool {
	return percent > 0 && random.Float64()*100 < percent
}
