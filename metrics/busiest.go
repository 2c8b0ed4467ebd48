package metrics

import (
	"container/heap"
	"math"
	"time"

	"github.com/tcp-siad/siad/loader"
)

const (
	// rateMemory is the time constant of a flow's mean rate. Weighting by time
	// makes the ranking the same however often, and by how many, it is scraped.
	rateMemory = 30 * time.Second

	// To displace a flow that has series, another must be faster by this factor
	// and this margin. The margin keeps heartbeats from reshuffling idle flows.
	challengeFactor         = 2
	challengeBytesPerSecond = 1000
)

// activity is what is remembered of each flow from one scrape to the next.
type activity struct {
	bytesAcked     uint64
	bytesPerSecond float32
	chosen         bool
}

// busiest chooses the flows that get series of their own, in one pass over the
// table and without holding more than limit of them.
type busiest struct {
	limit int
	last  map[uint64]activity
	when  time.Time
}

// A round is one pass: offer it every flow, then finish it.
type round struct {
	*busiest
	now     time.Time
	seconds float64
	weight  float64 // of the newest interval in the mean rate
	seen    map[uint64]activity
	best    candidates
}

func (b *busiest) begin(now time.Time) *round {
	elapsed := max(now.Sub(b.when), time.Microsecond)
	return &round{
		busiest: b,
		now:     now,
		seconds: elapsed.Seconds(),
		weight:  -math.Expm1(-elapsed.Seconds() / rateMemory.Seconds()),
		seen:    make(map[uint64]activity, len(b.last)),
	}
}

func (r *round) offer(flow *loader.Flow) {
	current, score := r.assess(flow)
	r.seen[flow.ID] = current

	switch {
	case len(r.best) < r.limit:
		heap.Push(&r.best, candidate{score, *flow})
	case r.limit > 0 && r.best[0].ranksBelow(score, flow.ID):
		r.best[0] = candidate{score, *flow}
		heap.Fix(&r.best, 0)
	}
}

func (r *round) assess(flow *loader.Flow) (current activity, score float64) {
	current.bytesAcked = flow.BytesAcked
	if r.last == nil {
		// No rates yet. Bytes ever sent are the best guess, but say nothing of now.
		return current, float64(flow.BytesAcked)
	}

	before := r.last[flow.ID]
	newest := float64(flow.BytesAcked-min(before.bytesAcked, flow.BytesAcked)) / r.seconds
	score = newest*r.weight + float64(before.bytesPerSecond)*(1-r.weight)
	current.bytesPerSecond = float32(score)
	if before.chosen {
		score = score*challengeFactor + challengeBytesPerSecond
	}
	return current, score
}

// finish returns the chosen flows, and makes this round the one that the next is compared with.
func (r *round) finish() []loader.Flow {
	flows := make([]loader.Flow, len(r.best))
	for i, c := range r.best {
		flows[i] = c.flow
		a := r.seen[c.flow.ID]
		a.chosen = true
		r.seen[c.flow.ID] = a
	}
	r.last, r.when = r.seen, r.now
	return flows
}

type candidate struct {
	score float64
	flow  loader.Flow
}

// ranksBelow breaks ties by id, so that the order of the table does not matter.
func (c *candidate) ranksBelow(score float64, id uint64) bool {
	return c.score < score || c.score == score && c.flow.ID > id
}

// candidates is a heap with the weakest on top.
type candidates []candidate

func (c candidates) Len() int           { return len(c) }
func (c candidates) Less(i, j int) bool { return c[i].ranksBelow(c[j].score, c[j].flow.ID) }
func (c candidates) Swap(i, j int)      { c[i], c[j] = c[j], c[i] }
func (c *candidates) Push(x any)        { *c = append(*c, x.(candidate)) }

func (c *candidates) Pop() any {
	last := (*c)[len(*c)-1]
	*c = (*c)[:len(*c)-1]
	return last
}
