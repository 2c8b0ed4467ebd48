package metrics

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tcp-siad/siad/loader"
)

// host feeds a ranking with flows whose rates the test chooses.
type host struct {
	busiest busiest
	now     time.Time
	acked   map[uint64]uint64
}

func newHost(limit int) *host {
	return &host{busiest: busiest{limit: limit}, now: time.Unix(1, 0), acked: map[uint64]uint64{}}
}

type bytesPerSecond map[uint64]float64

// scrape lets exactly the given flows send for a while, and returns the ids chosen then.
func (h *host) scrape(after time.Duration, rates bytesPerSecond) []uint64 {
	h.now = h.now.Add(after)
	round := h.busiest.begin(h.now)
	for id, rate := range rates {
		h.acked[id] += uint64(rate * after.Seconds())
		round.offer(&loader.Flow{ID: id, Counters: loader.Counters{BytesAcked: h.acked[id]}})
	}
	var ids []uint64
	for _, flow := range round.finish() {
		ids = append(ids, flow.ID)
	}
	slices.Sort(ids)
	return ids
}

func wantChosen(t *testing.T, got []uint64, want ...uint64) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("chose flows %v, want %v", got, want)
	}
}

func TestTheBusiestAreChosen(t *testing.T) {
	rates := bytesPerSecond{1: 1e3, 2: 5e6, 3: 0, 4: 9e6, 5: 2e6}
	wantChosen(t, newHost(2).scrape(time.Second, rates), 2, 4)
	wantChosen(t, newHost(9).scrape(time.Second, rates), 1, 2, 3, 4, 5)
	wantChosen(t, newHost(0).scrape(time.Second, rates))
}

func TestPastTrafficDoesNotHoldAPlace(t *testing.T) {
	h := newHost(1)
	h.acked[1] = 1e12
	rates := bytesPerSecond{1: 0, 2: 1e6}
	wantChosen(t, h.scrape(time.Second, rates), 1)
	wantChosen(t, h.scrape(time.Second, rates), 2)
}

func TestSimilarFlowsDoNotFlap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, rate := range map[string]func() float64{
		"busy":       func() float64 { return 1e6 * (0.7 + 0.6*random.Float64()) },
		"heartbeats": func() float64 { return 200 * float64(random.IntN(10)/9) },
		"idle":       func() float64 { return 0 },
	} {
		t.Run(name, func(t *testing.T) {
			h := newHost(10)
			var first []uint64
			for range 200 {
				rates := bytesPerSecond{}
				for id := range uint64(100) {
					rates[id+1] = rate()
				}
				chosen := h.scrape(15*time.Second, rates)
				if first == nil {
					first = chosen
				}
				wantChosen(t, chosen, first...)
			}
		})
	}
}

// When flow 1 stops, its doubled mean is 2e^(-t/30s) and the newcomer's 1-e^(-t/30s).
// They cross at 30 s × ln 3 = 33 s.
func TestAPlaceChangesHandsAtTheSameTimeAtAnyScrapeInterval(t *testing.T) {
	for _, interval := range []time.Duration{100 * time.Millisecond, time.Second, 15 * time.Second} {
		h := newHost(1)
		h.scrape(time.Second, bytesPerSecond{1: 1e6})
		h.scrape(time.Hour, bytesPerSecond{1: 1e6})
		for elapsed := interval; elapsed < time.Minute; elapsed += interval {
			chosen := h.scrape(interval, bytesPerSecond{1: 0, 2: 1e6})
			if elapsed <= 32*time.Second {
				wantChosen(t, chosen, 1)
			} else if elapsed >= 34*time.Second {
				wantChosen(t, chosen, 2)
			}
		}
	}
}

func TestClosedFlowsAreForgotten(t *testing.T) {
	h := newHost(1)
	h.scrape(time.Second, bytesPerSecond{1: 1e6, 2: 1})
	wantChosen(t, h.scrape(time.Second, bytesPerSecond{2: 1}), 2)
	if remembered := slices.Collect(maps.Keys(h.busiest.last)); !slices.Equal(remembered, []uint64{2}) {
		t.Errorf("remembers flows %v, want only 2", remembered)
	}
}
