package scenario

import (
	"math"
	"time"
)

// Buffer returns the size of the buffer in full packets, not counting the one on the wire.
func (p Path) Buffer() int {
	if p.Policer > 0 {
		return 0
	}
	if p.BufferPackets > 0 {
		return p.BufferPackets
	}
	packets := p.BufferBDP * p.initialRate() * p.RTT.Std().Seconds() / (8 * PacketBytes)
	return int(max(1, min(math.Round(packets), math.MaxInt32)))
}

// initialRate is in bit/s. That of a trace is its mean.
func (p Path) initialRate() float64 {
	if len(p.Trace) > 0 {
		return float64(len(p.Trace)) * 8 * PacketBytes / p.Trace.Period().Seconds()
	}
	return float64(p.Rate)
}

// CapacityBits returns how much the link can carry between two times. Outages do not lower it.
func (p Path) CapacityBits(from, to time.Duration) float64 {
	if len(p.Trace) > 0 {
		return float64(p.Trace.Before(to)-p.Trace.Before(from)) * 8 * PacketBytes
	}
	bits, rate := 0.0, p.Rate
	for _, step := range p.Steps {
		if step.Rate == 0 || step.At.Std() >= to {
			continue
		}
		if step.At.Std() > from {
			bits += float64(rate) * (step.At.Std() - from).Seconds()
			from = step.At.Std()
		}
		rate = step.Rate
	}
	return bits + float64(rate)*(to-from).Seconds()
}
