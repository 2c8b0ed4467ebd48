package experiment

import (
	"fmt"

	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/units"
)

// safety follows the questions that RFC 9743 asks of a new congestion control.
func safety() []Experiment {
	return []Experiment{crowds, tenFlowsShare, rateFall, heavyLoss(), outage, newcomer(), transfers(), startUp, oddPaths}
}

var crowds = Experiment{
	Name: "safety-crowds", Title: "Many flows",
	About:   "All flows run the same algorithm. One starves if it gets less than a tenth of an equal share.",
	Metrics: []Metric{utilization, loss, smallestShare}, Timelines: SIADOnly,
	Cases: []Case{
		target("four-flows", "1 BDP", standard.buffer(1).times(4), withCubic, atMost(loss, 1)),
		target("fifty-flows", "the default path", standard.times(50), withCubic,
			versusCubic(loss, AtMost, 1.5, 0), atLeast(smallestShare, 10)),
	},
}

var tenFlowsShare = Experiment{
	Name: "safety-ten-flows", Title: "Ten flows share equally",
	About:   "100 Mbit/s, 0.1 BDP, 600 s.",
	Metrics: []Metric{largestOverSmallest, utilization, loss}, Timelines: SIADOnly,
	Cases: []Case{target("ten-flows", "", tenFlows, []Algorithm{siad}, atMost(largestOverSmallest, 1.2)).once()},
}

var rateFall = Experiment{
	Name: "safety-rate-fall", Title: "The rate falls from 40 to 4 Mbit/s",
	About: "The buffer stays at 167 packets, which is 500 ms after the fall. Round trips include the queue. " +
		"The lowest delay is taken over round trips 40 to 70 after the fall.",
	Metrics: []Metric{roundTripsToSlowDown, queueAfterTwoEpochs, loss}, Timelines: SIADOnly,
	Cases: []Case{
		target("rate-fall", "", standard.rate(40*mbit).steps(scenario.Step{At: 15 * second, Rate: 4 * mbit}).measured(15*second, 65*second),
			withCubic, atMost(roundTripsToSlowDown, 10), below(queueAfterTwoEpochs, 2)),
	},
}

func heavyLoss() Experiment {
	e := Experiment{
		Name: "safety-heavy-loss", Title: "It sends less as loss grows",
		About:   "Random loss on the default path.",
		Metrics: []Metric{sendingRate}, Timelines: SIADOnly,
	}
	for i, percent := range []float64{1, 5, 10, 20} {
		c := target(fmt.Sprint("heavy-loss-", percent), fmt.Sprint(percent, "% random loss"), standard.loss(percent), withCubic)
		if i > 0 {
			c.Checks = []Check{{Metric: sendingRate, Relation: Below, Factor: 1, Against: []Ref{{Case: e.Cases[i-1].Name}}}}
		}
		e.Cases = append(e.Cases, c)
	}
	return e
}

var outage = Experiment{
	Name: "safety-outage", Title: "The RTO backs off in an outage",
	About:   "Every packet is lost from 10 to 40 s.",
	Metrics: []Metric{rtoDoublings, sentInOutage}, Timelines: SIADOnly,
	Cases: []Case{
		target("outage", "", standard.measured(10*second, 60*second).path(func(p *scenario.Path) {
			p.Outages = []scenario.Period{{From: 10 * second, To: 40 * second}}
		}), withCubic, versusCubic(rtoDoublings, AtLeast, 1, 0), versusCubic(sentInOutage, AtMost, 1, 0)).once(),
	},
}

// shortJoins has the second flow start at 10 s, 11 s and so on, and follows it for 40 s.
func shortJoins(bufferBDP float64, count int) []scenario.Scenario {
	return joins(bufferBDP, 10*second, count, 40*second)
}

func newcomer() Experiment {
	e := Experiment{
		Name: "safety-join", Title: "A second flow gets its share",
		About: "20 Mbit/s. A second flow of the same algorithm starts at each second from 10 to 19 s. It has converged when " +
			"it gets 80% of half the link over 2 s; if it has not after 40 s, that counts as 40 s.",
		Metrics: []Metric{convergenceTime, unconverged}, Timelines: SIADOnly,
	}
	for _, bdp := range []float64{0.3, 2} {
		e.Cases = append(e.Cases, Case{
			Name: fmt.Sprint("join-", bdp), About: fmt.Sprint(bdp, " BDP"), Algorithms: withCubic, Scenarios: shortJoins(bdp, 10),
			Checks: []Check{versusCubic(convergenceTime, Below, 1, 0)},
		})
	}
	return e
}

func transfers() Experiment {
	e := Experiment{
		Name: "safety-transfers", Title: "Short transfers",
		About:   "Each transfer is a new connection, alone on the default path or beside a long SIAD flow.",
		Metrics: []Metric{medianTransfer, slowTransfer, unfinished},
	}
	checks := []Check{
		versusCubic(medianTransfer, AtMost, 1.1, 0),
		versusCubic(slowTransfer, AtMost, 1.1, 0),
		// Stuck transfers have no time, and would pass unseen. One is merely cut off by the end of the run.
		versusCubic(unfinished, AtMost, 1, 1),
	}
	for _, t := range []struct {
		name string
		size units.Bytes
		gap  scenario.Duration // long enough for a transfer to end before the next
	}{
		{"10kB", 10 * units.KB, 400 * millisecond},
		{"100kB", 100 * units.KB, second},
		{"1MB", units.MB, 4 * second},
	} {
		flow := scenario.Flow{Size: t.size, Every: scenario.Interval{Min: t.gap, Max: t.gap * 3 / 2}}
		e.Cases = append(e.Cases,
			target("transfer-"+t.name+"-alone", "", standard.flows(flow), withCubic, checks...).once(),
			target("transfer-"+t.name+"-beside", "", standard.flows(flow, scenario.Flow{CC: scenario.SIAD}), withCubic, checks...),
		)
	}
	return e
}

var firstSeconds = standard.measured(0, 3*second).sampled(10 * millisecond)

var startUp = Experiment{
	Name: "safety-start-up", Title: "The first 3 s of a flow",
	About:   "Slow Start must not overshoot by more than CUBIC's does.",
	Metrics: []Metric{drops, utilization}, Timelines: Overlaid,
	Cases: []Case{
		target("start-up-0.5", "0.5 BDP", firstSeconds, withCubic, versusCubic(drops, AtMost, 1, 0)),
		target("start-up-4", "4 BDP", firstSeconds.buffer(4), withCubic, versusCubic(drops, AtMost, 1, 0)),
	},
}

var nearCubic = versusCubic(utilization, AtLeast, 1, -1)

var oddPaths = Experiment{
	Name: "safety-odd-paths", Title: "Reordering, fq_codel and a very short path",
	About:   "Utilization must be within a point of CUBIC's, or better.",
	Metrics: linkMetrics, Timelines: SIADOnly,
	Cases: []Case{
		target("reorder", "1% of packets 10 ms late", standard.path(func(p *scenario.Path) { p.ReorderPercent = 1 }), withCubic, nearCubic),
		target("fq-codel", "fq_codel as the bottleneck", standard.path(func(p *scenario.Path) { p.Queue = scenario.FQCoDel }), withCubic, nearCubic),
		target("rtt-1ms", "1 ms, so a buffer of one packet", standard.rtt(millisecond), withCubic, nearCubic),
	},
}
