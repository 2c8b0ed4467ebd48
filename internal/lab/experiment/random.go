package experiment

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/units"
)

const (
	maxRandomPaths    = 1000
	randomPathPackets = 100_000
)

// RandomOptions choose the random paths.
type RandomOptions struct {
	// Path i depends only on Draw and i, so fewer paths are the first of more.
	Paths int
	Draw  uint64
	// MaxDelay is SIAD's ceiling; zero is none.
	MaxDelay scenario.Duration
}

// Random tests whether what SIAD does on the chosen paths holds on paths that nobody chose.
func Random(opts RandomOptions) (Suite, error) {
	if opts.Paths < 1 || opts.Paths > maxRandomPaths {
		return Suite{}, fmt.Errorf("--paths is %d: it must be from 1 to %d", opts.Paths, maxRandomPaths)
	}
	subject := siadUnder(opts.MaxDelay)
	if err := subject.on(scenario.Scenario(standard)).Check(); err != nil {
		return Suite{}, fmt.Errorf("--max-delay: %w", err)
	}
	e := Experiment{
		Name: "random", Title: "Random paths",
		About:   "On no path may SIAD's utilization be more than 3 points below CUBIC's.",
		Metrics: linkMetrics, Chart: Distribution, Timelines: Overlaid,
		RecheckMargin: 1.5, RecheckSeeds: 3,
	}
	for i := 1; i <= opts.Paths; i++ {
		s := randomPath(rand.New(rand.NewPCG(opts.Draw, uint64(i))))
		e.Cases = append(e.Cases, Case{
			Name: fmt.Sprintf("path-%02d", i), About: describe(scenario.Scenario(s)), Scenarios: s.only(),
			Algorithms: []Algorithm{subject, cubic, bbr},
			Checks:     []Check{versusCubic(utilization, AtLeast, 1, -3)},
		})
	}
	return Suite{
		Title: "Random paths",
		Method: []string{
			fmt.Sprintf("%d paths from draw %d. Rate (1 to 100 Mbit/s), RTT (2 to 300 ms), buffer (0.05 to 4 BDP, at least "+
				"one packet) and the number of flows (1 to 8, all of one algorithm) are log-uniform. One path in three has "+
				"jitter (0.5 to 5 ms), one in three batched ACKs (1 to 10 ms), and one in three random loss (0.01 to 1%%).",
				opts.Paths, opts.Draw),
			"A run lasts for 100,000 packets, and its first quarter is not measured. Each path runs with one seed, and with " +
				"three if SIAD is then more than 1.5 points below CUBIC.",
		},
		Experiments: []Experiment{e},
	}, nil
}

func randomPath(rng *rand.Rand) setup {
	// Two digits, so that a path can be typed again from its description.
	draw := func(low, high float64) float64 {
		v := low * math.Pow(high/low, rng.Float64())
		scale := math.Pow(10, 1-math.Floor(math.Log10(v)))
		return math.Round(v*scale) / scale
	}
	sometimes := func(v float64) float64 {
		if rng.IntN(3) == 0 {
			return v
		}
		return 0
	}
	ms := func(v float64) scenario.Duration { return scenario.Duration(math.Round(v * float64(millisecond))) }

	s := standard.times(min(int(draw(1, 9)), 8))
	s.Path = scenario.Path{
		Rate:        units.Rate(math.Round(draw(1, 100) * float64(mbit))),
		RTT:         ms(draw(2, 300)),
		BufferBDP:   draw(0.05, 4),
		Jitter:      ms(sometimes(draw(0.5, 5))),
		ACKBatch:    ms(sometimes(draw(1, 10))),
		LossPercent: sometimes(draw(0.01, 1)),
	}
	duration := ms(1000 * math.Round(randomPathPackets*8*scenario.PacketBytes/float64(s.Path.Rate)))
	return s.measured(duration/4, duration).sampled(duration / 1000)
}

// describe puts a scenario's main features in a few words.
func describe(s scenario.Scenario) string {
	p := s.Path
	var parts []string
	add := func(present bool, format string, args ...any) {
		if present {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	add(p.Trace == nil, "%v", p.Rate)
	add(p.Trace != nil, "a recorded link")
	add(true, "%v", p.RTT)
	add(p.BufferBDP > 0, "%v BDP (%d packets)", p.BufferBDP, p.Buffer())
	add(p.BufferPackets > 0, "%d packets", p.BufferPackets)
	add(p.Queue != "", "%s", p.Queue)
	add(p.Policer > 0, "policer %v", p.Policer)
	add(p.ECNThreshold > 0, "ECN at %v", p.ECNThreshold)
	add(p.Jitter > 0, "jitter %v", p.Jitter)
	add(p.ACKBatch > 0, "ACK batches %v", p.ACKBatch)
	add(p.LossPercent > 0, "%v%% loss", p.LossPercent)
	add(p.ReorderPercent > 0, "%v%% reordered", p.ReorderPercent)
	add(len(p.Steps) > 0, "steps")
	add(len(p.Outages) > 0, "outages")
	add(len(s.Flows) > 1, "%d flows", len(s.Flows))
	return strings.Join(parts, ", ")
}
