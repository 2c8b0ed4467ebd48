//go:build cgo

package model

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/units"
)

// A trap is a wrong conclusion that a flow never leaves. It takes bad luck, so a mean of three seeds
// misses it. Here every one of many seeds must pass.
func TestNoSeedIsTrapped(t *testing.T) {
	const seeds = 24
	utilization := func(least float64) func(scenario.Result) bool {
		return func(r scenario.Result) bool { return r.UtilizationPercent >= least }
	}
	for name, c := range map[string]struct {
		set    func(s *scenario.Scenario, n scenario.Duration)
		passes func(scenario.Result) bool
	}{
		"noise after Slow Start's overflow": {func(s *scenario.Scenario, _ scenario.Duration) {
			s.Path = scenario.Path{Rate: 20 * units.Mbit, RTT: 40 * ms, BufferBDP: 1, LossPercent: 0.5, DataBatch: 8 * ms, ACKBatch: 8 * ms}
		}, utilization(95)},
		"noise in the initial window": {func(s *scenario.Scenario, _ scenario.Duration) {
			s.Path.LossPercent = 2
		}, utilization(95)},
		"noise in a short queue": {func(s *scenario.Scenario, _ scenario.Duration) {
			s.Path = scenario.Path{Rate: 40 * units.Mbit, RTT: 20 * ms, BufferBDP: 0.5, LossPercent: 0.5}
			s.Warmup, s.Duration = 4*second, 10*second
		}, utilization(95)},
		"a crowd behind a policer": {func(s *scenario.Scenario, _ scenario.Duration) {
			s.Path.BufferBDP, s.Path.Policer = 0, 50*ms
			s.Flows = append(s.Flows, slices.Repeat([]scenario.Flow{{CC: "cubic"}}, 9)...)
		}, func(r scenario.Result) bool { return r.Flows[0].SharePercent < 35 }},
		"an upload's sawtooth": {func(s *scenario.Scenario, n scenario.Duration) {
			s.Path = scenario.Path{Rate: 30 * units.Mbit, RTT: 15*ms + n*ms/2, BufferBDP: 0.5}
			s.Path.Back.Rate, s.Path.Back.BufferTime = 5*units.Mbit, 40*ms
			s.Flows = append(s.Flows, scenario.Flow{CC: "cubic", Upload: true})
		}, utilization(80)},
		"a path that becomes shorter": {func(s *scenario.Scenario, n scenario.Duration) {
			s.Path.Steps = []scenario.Step{{At: 15800*ms + n*20*ms, RTT: 40 * ms}}
		}, func(r scenario.Result) bool { return r.QueueDelayP1MS < 2 }},
		"a delay target on a path that becomes longer": {func(s *scenario.Scenario, n scenario.Duration) {
			s.Path.RTT, s.Path.Steps = 30*ms, []scenario.Step{{At: 10*second + n*30*ms, RTT: 200 * ms}}
			s.Flows[0].MaxDelay = (5 * ms).Std()
		}, utilization(80)},
		"a path that becomes many times longer": {func(s *scenario.Scenario, n scenario.Duration) {
			s.Path.RTT, s.Path.Steps = 30*ms, []scenario.Step{{At: 10*second + n*40*ms, RTT: 400 * ms}}
			s.Warmup, s.Duration = 30*second, 40*second
		}, utilization(80)},
		"an outage that ends before the timeout": {func(s *scenario.Scenario, n scenario.Duration) {
			s.Path = scenario.Path{Rate: 50 * units.Mbit, RTT: 50 * ms, BufferBDP: 0.3}
			s.Path.Outages = []scenario.Period{{From: 10 * second, To: 10*second + (n+4)*5*ms}}
			s.Warmup, s.Duration = 10500*ms, 14*second
		}, utilization(80)},
		"a timeout beside CUBIC": {func(s *scenario.Scenario, n scenario.Duration) {
			s.Path = scenario.Path{Rate: 30 * units.Mbit, RTT: 80 * ms, BufferBDP: 3}
			s.Path.Outages = []scenario.Period{{From: 10*second + n*50*ms, To: 11*second + n*50*ms}}
			s.Flows = append(s.Flows, scenario.Flow{CC: "cubic"})
			s.Warmup, s.Duration = 14*second, 20*second
		}, func(r scenario.Result) bool { return r.Flows[0].SharePercent > 7 }},
		"a background flow that loss has taken below two segments": {func(s *scenario.Scenario, n scenario.Duration) {
			s.Path = scenario.Path{Rate: 8 * units.Mbit, RTT: 15*ms + n*ms, BufferBDP: 0.2}
			yieldForAWhile(s)
		}, utilization(75)},
		"background flows beside CUBIC in a shallow buffer": {func(s *scenario.Scenario, _ scenario.Duration) {
			s.Path = scenario.Path{Rate: 20 * units.Mbit, RTT: 30 * ms, BufferBDP: 0.2}
			s.Flows[0].Background = true
			s.Flows = append([]scenario.Flow{{CC: "cubic", Start: 2 * second}}, slices.Repeat(s.Flows, 4)...)
		}, func(r scenario.Result) bool { return r.Flows[0].SharePercent > 75 }},
		"a background flow whose every ACK is delayed": {func(s *scenario.Scenario, n scenario.Duration) {
			s.Path = scenario.Path{Rate: 6 * units.Mbit, RTT: 90*ms + n*5*ms, BufferBDP: 0.5}
			yieldForAWhile(s)
		}, utilization(75)},
	} {
		t.Run(name, func(t *testing.T) {
			scenarios := make([]scenario.Scenario, seeds)
			for i := range scenarios {
				s := standard(scenario.SIAD)
				s.Duration, s.Seed = 30*second, uint64(i+1)
				c.set(&s, scenario.Duration(i))
				scenarios[i] = s
			}
			results, err := Batch{SIAD: loadSIAD(t)}.Run(t.Context(), scenarios)
			if err != nil {
				t.Fatal(err)
			}
			for i, r := range results {
				if !c.passes(r) {
					file, _ := json.Marshal(scenarios[i])
					t.Errorf("%.0f%% of the link is used, the first flow has %.0f%% of that, and %.1f ms of queue stand, in:\n%s",
						r.UtilizationPercent, r.Flows[0].SharePercent, r.QueueDelayP1MS, file)
				}
			}
		})
	}
}

// yieldForAWhile makes the flow a background one, and has a CUBIC flow come and go before the measurement.
func yieldForAWhile(s *scenario.Scenario) {
	s.Flows[0].Background = true
	s.Flows = append(s.Flows, scenario.Flow{CC: "cubic", Start: 2 * second, Stop: 10 * second})
	s.Warmup = 20 * second
}

// Flows that take each other for CUBIC fill the buffer together. That still happens, but to few groups.
func TestFlowsOfOneKindSeldomFillTheBuffer(t *testing.T) {
	const groups, mostFilling, fillingMS = 120, 20, 60
	scenarios := make([]scenario.Scenario, groups)
	for i := range scenarios {
		s := standard(scenario.SIAD)
		rtt, stagger := scenario.Duration(30+i*2/3)*ms, []scenario.Duration{0, 100 * ms, second}[i%3]
		s.Path = scenario.Path{Rate: 20 * units.Mbit, RTT: rtt, BufferBDP: float64(400*ms) / float64(rtt)}
		s.Warmup, s.Duration = 20*second, 40*second
		s.Seed = uint64(i + 1)
		for n := range scenario.Duration(2 + i%7) {
			s.Flows = append(s.Flows, scenario.Flow{CC: scenario.SIAD, Start: (n + 1) * stagger})
		}
		scenarios[i] = s
	}
	results, err := Batch{SIAD: loadSIAD(t)}.Run(t.Context(), scenarios)
	if err != nil {
		t.Fatal(err)
	}
	filling := slices.DeleteFunc(results, func(r scenario.Result) bool { return r.QueueDelayMeanMS < fillingMS })
	if len(filling) > mostFilling {
		t.Errorf("%d of %d groups keep a queue of %d ms or more, want at most %d", len(filling), groups, fillingMS, mostFilling)
	}
}
