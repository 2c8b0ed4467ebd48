package experiment

import (
	"math"
	"slices"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

const (
	// A newcomer has converged when it gets convergedShare of an equal share over a convergedWindow.
	convergedShare  = 0.8
	convergedWindow = 2 * second
	// A swap of settings gets this long to take effect.
	swapSettles = 20 * second
	// By this time in an outage the window has been sent and only timeouts cause packets.
	outageSettles = 3 * second
)

// The metrics that come from a run's time series. Each takes the time of its event from the scenario.
var (
	sendingRate = Metric{"sending_rate_mbps", "Sending rate", "Mbit/s", 2, func(r Run) float64 {
		return mean(between(r, r.Result.Flows[0].Series.OfferedMbps, r.Scenario.Warmup, r.Scenario.Duration))
	}}

	ratioBeforeSwap = Metric{"ratio_before_swap", "First over second, before", "", 2, func(r Run) float64 {
		from, to := r.Scenario.Warmup, r.Scenario.Flows[0].Changes[0].At
		return delivered(r, 0, from, to) / delivered(r, 1, from, to)
	}}
	ratioAfterSwap = Metric{"ratio_after_swap", "Second over first, after", "", 2, func(r Run) float64 {
		from, to := r.Scenario.Flows[0].Changes[0].At+swapSettles, r.Scenario.Duration
		return delivered(r, 1, from, to) / delivered(r, 0, from, to)
	}}

	// A second flow that never converges counts with the time that it had.
	convergenceTime = Metric{"convergence_s", "Convergence time", "s", 1, func(r Run) float64 {
		took, _ := convergence(r)
		return took.Std().Seconds()
	}}
	unconverged = Metric{"unconverged_percent", "Not converged", percentOfRuns, 0, func(r Run) float64 {
		if _, ok := convergence(r); ok {
			return 0
		}
		return 100
	}}

	roundTripsToSlowDown = Metric{"slow_down_rtts", "Until it sends no faster than the link", "round trips", 1, func(r Run) float64 {
		step := r.Scenario.Path.Steps[0]
		ends := roundTrips(r, step.At)
		for i := 1; i < len(ends); i++ {
			if mean(between(r, r.Result.Flows[0].Series.OfferedMbps, ends[i-1], ends[i])) <= step.Rate.Mbps() {
				return float64(i)
			}
		}
		return math.NaN()
	}}
	// The window is an epoch and a half, so that it holds a decrease even if the epoch runs long.
	queueAfterTwoEpochs = Metric{"queue_after_two_epochs_ms", "Lowest queueing delay two epochs later", "ms", 1, func(r Run) float64 {
		const first, last = 2 * defaultNumRTT, 3.5 * defaultNumRTT
		ends := roundTrips(r, r.Scenario.Path.Steps[0].At)
		if len(ends) <= last {
			return math.NaN()
		}
		return slices.Min(between(r, r.Result.Series.QueueMinMS, ends[first], ends[last]))
	}}

	rtoDoublings = Metric{"rto_doublings", "RTO doublings", "", 1, func(r Run) float64 {
		outage := r.Scenario.Path.Outages[0]
		return slices.Max(between(r, r.Result.Flows[0].Series.Backoff, outage.From, outage.To))
	}}
	sentInOutage = Metric{"sent_in_outage", "Sent after the outage's first 3 s", "packets", 1, func(r Run) float64 {
		outage := r.Scenario.Path.Outages[0]
		mbps := between(r, r.Result.Flows[0].Series.OfferedMbps, outage.From+outageSettles, outage.To)
		return math.Round(sum(mbps) * r.Scenario.Interval().Seconds() * 1e6 / (8 * scenario.PacketBytes))
	}}

	shareBesideRival = Metric{"share_beside_rival_percent", "Share beside CUBIC", "%", 1, func(r Run) float64 {
		from, to := r.Scenario.Warmup, r.Scenario.Flows[1].Stop
		own := delivered(r, 0, from, to)
		return 100 * own / (own + delivered(r, 1, from, to))
	}}
	// It ends with the last second whose mean is too high, so a relapse counts.
	timeToLowDelay = Metric{"back_under_10_ms_s", "Back under 10 ms after CUBIC left", "s", 1, func(r Run) float64 {
		left := r.Scenario.Flows[1].Stop
		end := r.Scenario.Duration
		for end > left && mean(between(r, r.Result.Series.QueueMeanMS, end-second, end)) < 10 {
			end -= second
		}
		return (end - left).Std().Seconds()
	}}
)

// between returns the samples that cover the time from one moment to another.
func between[T float32 | int32](r Run, series []T, from, to scenario.Duration) []float64 {
	index := func(t scenario.Duration) int { return min(int(t.Std()/r.Scenario.Interval()), len(series)) }
	var values []float64
	for _, v := range series[index(from):index(to)] {
		values = append(values, float64(v))
	}
	return values
}

// delivered returns a flow's mean Mbit/s at the bottleneck.
func delivered(r Run, flow int, from, to scenario.Duration) float64 {
	return mean(between(r, r.Result.Flows[flow].Series.DeliveredMbps, from, to))
}

// convergence returns how long the second flow took to get its share, and whether it did.
func convergence(r Run) (scenario.Duration, bool) {
	start := r.Scenario.Flows[1].Start
	wantMbps := convergedShare * r.Scenario.Path.Rate.Mbps() / 2
	for end := start + convergedWindow; end <= r.Scenario.Duration; end += scenario.Duration(r.Scenario.Interval()) {
		if delivered(r, 1, end-convergedWindow, end) >= wantMbps {
			return end - start, true
		}
	}
	return r.Scenario.Duration - start, false
}

// roundTrips returns start and then the end of each round trip after it. A round
// trip lasts the path's RTT plus the queueing delay at its beginning.
func roundTrips(r Run, start scenario.Duration) []scenario.Duration {
	var ends []scenario.Duration
	for t := start; ; {
		queueMS := between(r, r.Result.Series.QueueMeanMS, t, t+scenario.Duration(r.Scenario.Interval()))
		if len(queueMS) == 0 {
			return ends
		}
		ends = append(ends, t)
		t += r.Scenario.Path.RTT + scenario.Duration(queueMS[0]*float64(millisecond))
	}
}
