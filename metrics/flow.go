package metrics

import (
	"cmp"
	"strconv"

	"github.com/tcp-siad/siad/loader"
)

var (
	flowFamily = family{prefix: "siad_flow_", labels: []string{"id", "source", "destination", "rule"}}

	flowCwnd       = flowFamily.gauge("cwnd_segments", "The congestion window.")
	flowSsthresh   = flowFamily.gauge("ssthresh_segments", "The window after the last decrease; 0 before the first.")
	flowIncthresh  = flowFamily.gauge("incthresh_segments", "The window that this epoch aims for.")
	flowAlpha      = flowFamily.gauge("alpha_segments", "The growth of the window per round trip.")
	flowMSS        = flowFamily.gauge("mss_bytes", "The size of a segment.")
	flowNumRTT     = flowFamily.gauge("num_rtt", "The Num_RTT in force: set, derived from Num_ms, or lowered by the tuner.")
	flowLastEpoch  = flowFamily.gauge("last_epoch_rounds", "Round trips in the last whole epoch; 0 before the first.")
	flowPhase      = flowFamily.gauge("phase", "1 for the phase that the flow is in, 0 for the others.", "phase")
	flowMinRTT     = flowFamily.gauge("min_rtt_seconds", "RTT_min, the round-trip time with an empty queue.")
	flowSRTT       = flowFamily.gauge("smoothed_rtt_seconds", "TCP's smoothed round-trip time.")
	flowQueueDelay = flowFamily.gauge("queue_delay_seconds", "The current round-trip time above RTT_min.")
	flowMaxDelay   = flowFamily.gauge("max_delay_seconds", "The ceiling on queueing delay, for flows that have one.")
	flowCeiling    = flowFamily.gauge("ceiling", "1 for the state of the flow's delay ceiling, 0 for the other.", "state")
	flowLimited    = flowFamily.counter("network_limited_seconds_total", "Time in which neither the application nor the receiver held the flow back.")
	flowCounters   = newCounterMetrics(&flowFamily)

	phases        = []loader.Phase{loader.PhaseSlowStart, loader.PhaseLinearIncrement, loader.PhaseFastIncrease, loader.PhaseDrain}
	ceilingStates = []loader.Ceiling{loader.CeilingHolding, loader.CeilingCompeting}
)

func sendFlow(out sink, f *loader.Flow) {
	out = out.with(strconv.FormatUint(f.ID, 10), f.Src.String(), f.Dst.String(), cmp.Or(f.RuleName, f.Rule.String()))

	out.send(flowCwnd, float64(f.Cwnd))
	out.send(flowSsthresh, float64(f.Ssthresh))
	out.send(flowIncthresh, float64(f.Incthresh))
	out.send(flowAlpha, f.Alpha)
	out.send(flowMSS, float64(f.MSS))
	out.send(flowNumRTT, float64(f.NumRTT))
	out.send(flowLastEpoch, float64(f.EpochRounds))
	out.send(flowMinRTT, f.MinRTT.Seconds())
	out.send(flowSRTT, f.SRTT.Seconds())
	out.send(flowQueueDelay, f.QueueDelay.Seconds())
	out.send(flowLimited, f.NetworkLimited.Seconds())
	flowCounters.send(out, f.Counters)

	for _, phase := range phases {
		out.with(string(phase)).send(flowPhase, oneIf(f.Phase == phase))
	}
	if f.Settings.MaxDelay > 0 {
		out.send(flowMaxDelay, f.Settings.MaxDelay.Seconds())
		for _, state := range ceilingStates {
			out.with(string(state)).send(flowCeiling, oneIf(f.Ceiling == state))
		}
	}
}
