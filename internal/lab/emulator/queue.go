package emulator

import (
	"math"
	"time"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// queue is the bottleneck's buffer. It hands the packets that it drops to a dropFunc.
type queue interface {
	push(now time.Duration, p *packet)
	// pop needs a length above zero, and never drops the last packet.
	pop(now time.Duration) *packet
	length() int
}

type dropFunc func(now time.Duration, p *packet)

type fifo struct {
	head, tail *packet
	count      int
}

func (f *fifo) add(p *packet) {
	if f.head == nil {
		f.head = p
	} else {
		f.tail.next = p
	}
	f.tail = p
	f.count++
}

func (f *fifo) remove() *packet {
	p := f.head
	f.head, p.next = p.next, nil
	f.count--
	return p
}

type dropTail struct {
	fifo
	limit int
	drop  dropFunc
}

func (q *dropTail) length() int               { return q.count }
func (q *dropTail) pop(time.Duration) *packet { return q.remove() }

func (q *dropTail) push(now time.Duration, p *packet) {
	if q.count == q.limit {
		q.drop(now, p)
		return
	}
	q.add(p)
}

// The defaults of RFC 8289.
const (
	codelTarget   = 5 * time.Millisecond
	codelInterval = 100 * time.Millisecond
)

// fqCoDel follows RFC 8290, with a queue for each source port and so no hash collisions.
type fqCoDel struct {
	limit, count int
	drop         dropFunc
	mark         func(now time.Duration, p *packet) bool
	byPort       map[uint16]*codel
	fresh, old   []*codel
}

type codel struct {
	fifo
	active  bool
	deficit int

	dropping         bool
	aboveUntil       time.Duration // when the delay will have been high for an interval, or 0
	nextDrop         time.Duration
	drops, lastDrops int
}

func (q *fqCoDel) length() int { return q.count }

func (q *fqCoDel) push(now time.Duration, p *packet) {
	var port uint16
	if p.tcp != nil {
		port = p.sourcePort()
	}
	flow := q.byPort[port]
	if flow == nil {
		flow = &codel{}
		q.byPort[port] = flow
	}
	if !flow.active {
		flow.active, flow.deficit = true, scenario.PacketBytes
		q.fresh = append(q.fresh, flow)
	}
	flow.add(p)
	if q.count++; q.count <= q.limit {
		return
	}
	for _, list := range [][]*codel{q.fresh, q.old} {
		for _, other := range list {
			if other.count > flow.count {
				flow = other
			}
		}
	}
	q.count--
	q.drop(now, flow.remove())
}

func (q *fqCoDel) pop(now time.Duration) *packet {
	for {
		list := &q.fresh
		if len(q.fresh) == 0 {
			list = &q.old
		}
		flow := (*list)[0]
		if flow.deficit > 0 && flow.count > 0 {
			p := q.popFrom(now, flow)
			flow.deficit -= p.size
			return p
		}
		*list = (*list)[:copy(*list, (*list)[1:])]
		switch {
		case flow.deficit <= 0:
			flow.deficit += scenario.PacketBytes
			q.old = append(q.old, flow)
		case list == &q.fresh:
			q.old = append(q.old, flow)
		default:
			flow.active = false
		}
	}
}

func (q *fqCoDel) popFrom(now time.Duration, flow *codel) *packet {
	for {
		p := flow.remove()
		q.count--
		if !flow.signals(now, now-p.at) || q.mark(now, p) {
			return p
		}
		q.drop(now, p)
	}
}

// signals reports whether the packet just removed, which waited this long, is to signal congestion.
func (c *codel) signals(now, waited time.Duration) bool {
	switch {
	case waited < codelTarget || c.count <= 1:
		c.aboveUntil, c.dropping = 0, false
		return false
	case c.aboveUntil == 0:
		c.aboveUntil = now + codelInterval
		return false
	case now < c.aboveUntil, c.dropping && now < c.nextDrop:
		return false
	case c.dropping:
		c.drops++
	default:
		// Resume near the drop rate that last controlled the queue, if that was recent.
		recent := c.drops - c.lastDrops
		if recent < 1 || now-c.nextDrop >= 16*codelInterval {
			recent = 1
		}
		c.dropping, c.drops, c.lastDrops, c.nextDrop = true, recent, recent, now
	}
	c.nextDrop += time.Duration(float64(codelInterval) / math.Sqrt(float64(c.drops)))
	return true
}
