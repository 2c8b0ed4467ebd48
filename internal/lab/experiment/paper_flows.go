package experiment

import (
	"fmt"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// rates is the pair of rates that the paper prints for two flows.
func rates(a Algorithm, first, second float64) []Published {
	return []Published{{a, firstRate, first}, {a, secondRate, second}}
}

var pairMetrics = []Metric{firstRate, secondRate, utilization, queueFill}

func (p paper) severalFlows() []Experiment {
	joinAndLeave := pick(p,
		standard.beside(scenario.Flow{Start: 10 * second, Stop: 35 * second}).measured(10*second, 40*second),
		standard.beside(scenario.Flow{Start: 60 * second, Stop: 180 * second}).measured(20*second, 240*second),
	).rate(100 * mbit).buffer(0.3)
	visit := joinAndLeave.Flows[1]
	pairSeeds := pick(p, 2, 3)

	return []Experiment{
		{
			Name: "two-flows", Title: "Two flows, equal and unequal",
			About:   "20 Mbit/s, 0.5 BDP. The second flow is SIAD with Num_RTT 30.",
			Metrics: pairMetrics, Timelines: SIADOnly,
			Cases: []Case{
				p.row("two-flows-equal", "30 against 30", pairAgainst, []Algorithm{siad30},
					append(rates(siad30, 9.61, 10.26), Published{siad30, utilization, 99.85}, Published{siad30, queueFill, 51})...).withSeeds(pairSeeds),
				p.row("two-flows-unequal", "against 30", pairAgainst, p.siadOnly(siad20),
					append(rates(siad20, 13.07, 6.86), Published{siad20, utilization, 99.7}, Published{siad20, queueFill, 44})...).withSeeds(pairSeeds),
			},
		},
		{
			Name: "unequal-rtts", Title: "Two flows with different RTTs",
			About:   "20 Mbit/s. The first flow has 100 ms and the second 200 ms; the buffer is 1 BDP at 150 ms.",
			Metrics: pairMetrics, Timelines: SIADOnly,
			Cases: []Case{
				p.row("unequal-rtts-num-rtt", "epochs in round trips", unequalRTTs.measured(standard.Warmup, standard.Duration),
					p.siadOnly(siad20), rates(siad20, 15.63, 4.27)...).withSeeds(pairSeeds),
				p.row("unequal-rtts-num-ms", "epochs in time", unequalRTTs, []Algorithm{siadEvery4s}, rates(siadEvery4s, 10.93, 8.95)...).withSeeds(pairSeeds),
			},
		},
		{
			Name: "ten-flows", Title: "Ten flows",
			About: "100 Mbit/s, 0.1 BDP. The shares even out only over minutes, so a short run spreads wider than the paper's 580 s. " +
				"The paper's first flow is the one that reaches the queue first; ours start in a random order within one round trip.",
			Metrics: []Metric{firstRate, lowestRate, topRate, utilization}, Timelines: SIADOnly,
			Cases: []Case{p.row("ten-flows", "ten of each", tenFlows.measured(10*second, 30*second), p.siadOnly(siad20),
				Published{siad20, firstRate, 10.67}, Published{siad20, lowestRate, 9.32}, Published{siad20, topRate, 11.04},
			).withSeeds(pick(p, 2, 1))},
		},
		{
			Name: "join-and-leave", Title: "A flow joins and leaves",
			About: fmt.Sprintf("100 Mbit/s, 0.3 BDP. The second flow runs from %v to %v s (in the paper, from 60 to 180 s).",
				visit.Start.Std().Seconds(), visit.Stop.Std().Seconds()),
			Metrics: []Metric{convergenceTime, utilization}, Timelines: SIADOnly,
			Cases: []Case{p.timed("join-and-leave", joinAndLeave, p.siadOnly(siad20))},
		},
		p.convergence(),
	}
}

func (p paper) convergence() Experiment {
	e := Experiment{
		Name: "convergence", Title: "Convergence time, over the buffer's size",
		About: "20 Mbit/s. A second flow has converged when it gets 80% of half the link over 2 s. " + pick(p,
			"It starts at 10, 11 or 25 s, and counts as 40 s if it has not converged by then. Three starts say little about Reno, "+
				"whose slow start takes its share at once if it happens to find the queue short.",
			"It starts at each second from 20 to 39 s, and counts as 200 s if it has not converged by then.") +
			" The paper does not define its measure. There, Reno's time grows steeply with the buffer, CUBIC is slow, and H-TCP is close to SIAD.",
		Metrics: []Metric{convergenceTime, unconverged},
	}
	return sweep(e, bufferAxis, pick(p, []float64{0.3, 1, 2}, []float64{0.1, 0.3, 0.5, 1, 1.5, 2}), func(name string, bdp float64) Case {
		return Case{
			Name: name, About: fmt.Sprint(bdp, " BDP"), Algorithms: pick(p, []Algorithm{siad20, reno, cubic, htcp}, everyone),
			// Reno's epoch is so long that the early starts alone would all find its queue short.
			Scenarios: pick(p, append(shortJoins(bdp, 2), joins(bdp, 25*second, 1, 40*second)...), joins(bdp, 20*second, 20, 200*second)),
		}
	})
}

func (p paper) crossTraffic() []Experiment {
	publishedUnderLoss := map[float64][]Published{
		0.2: {{siad20, utilization, 94.47}, {reno, utilization, 24.93}, {cubic, utilization, 31.6}, {htcp, utilization, 47.29}},
		0.5: {{siad20, utilization, 84.96}, {reno, utilization, 15.25}, {cubic, utilization, 17.46}, {htcp, utilization, 25.58}},
	}
	randomLoss := Experiment{
		Name: "random-loss", Title: "Random loss", Metrics: []Metric{utilization},
		About: "10 Mbit/s, 0.5 BDP. Reno gets more than in the paper, whose kernel grew only half as fast under delayed ACKs.",
	}
	return []Experiment{
		{
			Name: "against-reno", Title: "Against Reno",
			About:   "10 Mbit/s, 1 BDP. The second flow is Reno, with a receiver that acknowledges every segment.",
			Metrics: pairMetrics, Timelines: SIADOnly,
			Cases: []Case{p.row("against-reno", "", standard.buffer(1).beside(scenario.Flow{CC: reno.CC, NoDelayedACK: true}),
				p.siadOnly(bothSIADs...), append(rates(siad20, 7.37, 2.62), rates(siad40, 4.97, 5.03)...)...).seeded()},
		},
		{
			Name: "against-cubic", Title: "Against CUBIC",
			About:   "10 Mbit/s, 1 BDP. The second flow is CUBIC.",
			Metrics: pairMetrics, Timelines: SIADOnly,
			Cases: []Case{p.row("against-cubic", "", besideCubicDeep,
				p.siadOnly(siad20, siad30, siad40), append(rates(siad30, 4.98, 5.02), rates(siad40, 3.77, 6.23)...)...).seeded()},
		},
		sweep(randomLoss, Axis{Label: "Random loss (%)"}, pick(p, []float64{0.2, 0.5}, []float64{0.2, 0.3, 0.4, 0.5}),
			func(name string, percent float64) Case {
				return p.row(name, fmt.Sprint(percent, "%"), standard.loss(percent), everyone, publishedUnderLoss[percent]...).seeded()
			}),
		{
			Name: "bursts", Title: "Short bursts of cross traffic",
			About:   "10 Mbit/s, 0.5 BDP. A Reno transfer of 300 kB starts every 2 to 3 s. The paper does not name the transfers' algorithm.",
			Metrics: linkMetrics, Timelines: SIADOnly,
			Cases: []Case{p.row("bursts", "", bursts, everyone,
				Published{siad20, utilization, 93.64}, Published{reno, utilization, 59.37}, Published{cubic, utilization, 89.69},
			).seeded()},
		},
	}
}
