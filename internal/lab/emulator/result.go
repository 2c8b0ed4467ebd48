package emulator

import (
	"math"
	"time"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// result sums up the bottleneck. The path must have been advanced to the end of the run.
func (m *meter) result(p scenario.Path) scenario.Result {
	m.queued(m.to, 0)
	gaps := float64(max(0, m.lossEvents-1))
	r := scenario.Result{
		// The packet on the wire at the end, or a policer's saved tokens, can exceed the capacity.
		UtilizationPercent: min(100, 100*ratio(8*float64(m.total.bytes), p.CapacityBits(m.from, m.to))),
		QueueDelayMeanMS:   ratio(ms(m.total.delaySum), float64(m.total.packets)),
		QueueDelayP1MS:     ms(m.delays.percentile(1)),
		QueueDelayP50MS:    ms(m.delays.percentile(50)),
		QueueDelayP95MS:    ms(m.delays.percentile(95)),
		QueueDelayP99MS:    ms(m.delays.percentile(99)),
		QueueFillPercent:   100 * ratio(ms(m.total.queueIntegral), ms(m.to-m.from)*float64(p.Buffer())),
		BufferPackets:      p.Buffer(),
		Packets:            m.packets,
		Drops:              m.total.drops,
		LossPercent:        100 * ratio(float64(m.total.drops), float64(m.packets)),
		PathLosses:         m.pathLosses,
		ECNMarks:           m.marks,
		LossEvents:         m.lossEvents,
		LossDistanceS:      ratio(m.quietTime.Seconds(), gaps),
		LossEpochS:         ratio((m.lastEvent - m.firstEvent).Seconds(), gaps),
	}
	s := &r.Series
	s.IntervalMS = ms(m.interval)
	for i, t := range m.intervals {
		from, to := m.bounds(i)
		s.LinkMbps = append(s.LinkMbps, short(p.CapacityBits(from, to)/1e6/(to-from).Seconds()))
		s.QueueMinMS = append(s.QueueMinMS, short(ms(t.delayMin)))
		s.QueueMeanMS = append(s.QueueMeanMS, short(ratio(ms(t.delaySum), float64(t.packets))))
		s.QueueMaxMS = append(s.QueueMaxMS, short(ms(t.delayMax)))
		s.QueuePackets = append(s.QueuePackets, short(ms(t.queueIntegral)/ms(to-from)))
		s.Drops = append(s.Drops, int32(t.drops))
	}
	return r
}

func (m *meter) flowResult(f *flow) scenario.FlowResult {
	r := scenario.FlowResult{
		CC:           f.CC,
		GoodputMbps:  mbps(f.total.payloadBytes, min(f.stop, m.to)-max(f.Start.Std(), m.from)),
		SharePercent: 100 * ratio(float64(f.total.crossedBytes), float64(m.total.bytes)),
		RTTMeanMS:    ratio(ms(f.rttSum), float64(f.rttSamples)),
		Packets:      f.total.packets,
		Drops:        f.total.drops,
		ACKs:         f.total.acks,
		CompletionMS: f.completionMS,
		Unfinished:   f.transfers - len(f.completionMS),
		Series:       f.series,
	}
	s := &r.Series
	for i, t := range f.intervals {
		from, to := m.bounds(i)
		s.OfferedMbps = append(s.OfferedMbps, short(mbps(t.offeredBytes, to-from)))
		s.DeliveredMbps = append(s.DeliveredMbps, short(mbps(t.crossedBytes, to-from)))
		s.GoodputMbps = append(s.GoodputMbps, short(mbps(t.payloadBytes, to-from)))
	}
	return r
}

func (m *meter) bounds(interval int) (from, to time.Duration) {
	from = time.Duration(interval) * m.interval
	return from, min(from+m.interval, m.to)
}

func ms(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func mbps(bytes int64, d time.Duration) float64 { return ratio(8*float64(bytes)/1e6, d.Seconds()) }

func ratio(a, b float64) float64 {
	if b <= 0 {
		return 0
	}
	return a / b
}

// short keeps three decimals, which halves the size of a stored series.
func short(v float64) float32 { return float32(math.Round(v*1000) / 1000) }
