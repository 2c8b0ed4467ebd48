package scenario

import (
	"cmp"
	"fmt"
	"regexp"

	"github.com/tcp-siad/siad/internal/units"
)

// The limits of a scenario.
const (
	MaxFlows = 250

	minRate          = units.Rate(10e3)
	maxRate          = units.Rate(10e9)
	minRTT           = 100 * Microsecond
	maxDelay         = 10 * Second
	maxDuration      = 24 * 3600 * Second
	maxBufferPackets = 250_000
	maxSamples       = 5_000_000 // over all flows
	maxSizeBytes     = 1000 * units.GB
	maxListLength    = 10_000
	maxFileBytes     = units.MB
	maxTraceBytes    = 64 * units.MB
)

var algorithmName = regexp.MustCompile(`^[a-z0-9_]{1,15}$`)

// Check returns the first reason why the scenario cannot be run, or nil.
func (s Scenario) Check() error {
	if err := cmp.Or(
		within("duration", s.Duration, 10*Millisecond, maxDuration),
		check(s.Warmup >= 0 && s.Warmup < s.Duration, "warmup is %v: it must be at least 0 and less than the duration, %v", s.Warmup, s.Duration),
		optional("sample_interval", s.SampleInterval, Millisecond, maxDuration),
		within("the number of flows", len(s.Flows), 1, MaxFlows),
		s.Path.Check(),
		beginBefore(s.Duration, "step", s.Path.Steps, func(step Step) Duration { return step.At }),
		beginBefore(s.Duration, "outage", s.Path.Outages, Period.start),
	); err != nil {
		return err
	}
	if samples := int64(s.Duration.Std()/s.Interval()) * int64(len(s.Flows)); samples > maxSamples {
		return fmt.Errorf("the time series would have %d samples, and the limit is %d: raise sample_interval", samples, maxSamples)
	}
	for i, f := range s.Flows {
		if err := f.validate(s.Duration); err != nil {
			return fmt.Errorf("flow %d: %w", i+1, err)
		}
	}
	return nil
}

// Check returns the first reason why the path cannot be emulated, or nil.
func (p Path) Check() error {
	return cmp.Or(
		p.validateLink(),
		within("rtt", p.RTT, minRTT, maxDelay),
		within("loss_percent", p.LossPercent, 0, 100),
		within("jitter", p.Jitter, 0, maxDelay),
		within("reorder_percent", p.ReorderPercent, 0, 100),
		within("reorder_delay", p.ReorderDelay, 0, maxDelay),
		check(p.ReorderDelay == 0 || p.ReorderPercent > 0, "reorder_delay has no effect without reorder_percent"),
		within("ack_batch", p.ACKBatch, 0, maxDelay),
		within("ecn_threshold", p.ECNThreshold, 0, maxDelay),
		within("policer", p.Policer, 0, maxDelay),
		validatePeriods("outages", p.Outages),
		p.validateSteps(),
		p.validateBuffer(),
	)
}

func (p Path) validateLink() error {
	if p.Trace == nil {
		return cmp.Or(
			check(p.TraceFile == "", "the trace %q has not been read", p.TraceFile),
			check(p.Rate != 0, "the path has no rate: give one, such as 10M, or a trace"),
			within("rate", p.Rate, minRate, maxRate),
		)
	}
	return cmp.Or(
		check(p.Rate == 0, "the path has both a rate and a trace: remove one"),
		check(p.Policer == 0, "a policer needs a rate, not a trace"),
		p.Trace.validate(),
	)
}

// validateBuffer may be called on a path whose link is invalid.
func (p Path) validateBuffer() error {
	switch {
	case p.validateLink() != nil:
		return nil
	case p.Policer > 0:
		return check(p.BufferBDP == 0 && p.BufferPackets == 0 && p.Queue == "" && p.ECNThreshold == 0,
			"a policer has no queue: remove buffer, buffer_packets, queue and ecn_threshold")
	}
	return cmp.Or(
		within("buffer", p.BufferBDP, 0, 1000),
		within("buffer_packets", p.BufferPackets, 0, maxBufferPackets),
		check(p.BufferBDP > 0 || p.BufferPackets > 0, "the path has no buffer: give buffer (in BDP, such as 0.5) or buffer_packets"),
		check(p.BufferBDP == 0 || p.BufferPackets == 0, "the path has both buffer and buffer_packets: remove one"),
		within("the buffer in packets", p.Buffer(), 1, maxBufferPackets),
		check(p.Queue == "" || p.Queue == DropTail || p.Queue == FQCoDel, "queue is %q: it must be %s or %s", p.Queue, DropTail, FQCoDel),
	)
}

func (p Path) validateSteps() error {
	last := Duration(0)
	for i, step := range p.Steps {
		if err := cmp.Or(
			check(step.At > last, "at is %v: it must be later than %v", step.At, last),
			check(step.Rate != 0 || step.RTT != 0, "it changes nothing: give a rate or an rtt"),
			check(step.Rate == 0 || p.Trace == nil, "the rate of a trace cannot be changed"),
			optional("rate", step.Rate, minRate, maxRate),
			optional("rtt", step.RTT, minRTT, maxDelay),
		); err != nil {
			return fmt.Errorf("step %d: %w", i+1, err)
		}
		last = step.At
	}
	return within("the number of steps", len(p.Steps), 0, maxListLength)
}

func (f Flow) validate(duration Duration) error {
	if err := cmp.Or(
		check(algorithmName.MatchString(f.CC), "cc is %q: name an algorithm, such as siad, cubic or bbr", f.CC),
		check(f.CC == SIAD || f.Settings == Settings{} && len(f.Changes) == 0, "num_rtt, num_ms, max_delay, min_rate and changes are for siad, not %s", f.CC),
		f.Settings.validate(),
		optional("rtt", f.RTT, minRTT, maxDelay),
		check(f.Start >= 0 && f.Start < duration, "start is %v: it must be at least 0 and less than the duration, %v", f.Start, duration),
		check(f.Stop == 0 || f.Stop > f.Start, "stop is %v: it must be later than start, %v", f.Stop, f.Start),
		within("size", f.Size, 0, maxSizeBytes),
		optional("app_rate", f.AppRate, minRate, maxRate),
		within("app_rate_until", f.AppRateUntil, 0, maxDuration),
		check(f.AppRateUntil == 0 || f.AppRate != 0, "app_rate_until has no effect without app_rate"),
		validatePeriods("idle", f.Idle),
		beginBefore(duration, "idle period", f.Idle, Period.start),
		beginBefore(duration, "change", f.Changes, func(c Change) Duration { return c.At }),
		f.validateEvery(),
	); err != nil {
		return err
	}
	last := Duration(0)
	for i, c := range f.Changes {
		if err := cmp.Or(check(c.At > last, "at is %v: it must be later than %v", c.At, last), c.validate()); err != nil {
			return fmt.Errorf("change %d: %w", i+1, err)
		}
		last = c.At
	}
	return nil
}

func (f Flow) validateEvery() error {
	if f.Every == (Interval{}) {
		return nil
	}
	return cmp.Or(
		check(f.Size > 0, "every repeats a transfer: give its size"),
		within("every.min", f.Every.Min, Millisecond, maxDuration),
		within("every.max", f.Every.Max, f.Every.Min, maxDuration),
	)
}

func (s Settings) validate() error {
	return cmp.Or(
		check(s.NumRTT == 0 || s.NumMS == 0, "num_rtt and num_ms both set the epoch: remove one"),
		check(s.MinRate == 0 || s.NumRTT == 0 && s.NumMS == 0, "min_rate chooses the epoch: remove num_rtt and num_ms"),
		optional("min_rate", s.MinRate, minRate, maxRate),
		optional("num_rtt", s.NumRTT, 2, 65_535),
		optional("num_ms", s.NumMS, 1, 600_000),
		optional("max_delay", s.MaxDelay, Microsecond, maxDelay),
	)
}

func validatePeriods(name string, periods []Period) error {
	last := Duration(0)
	for i, p := range periods {
		if p.From < last || p.To <= p.From {
			return fmt.Errorf("%s: period %d is from %v to %v: periods must end after they begin, be in order and not overlap", name, i+1, p.From, p.To)
		}
		last = p.To
	}
	return within("the number of "+name, len(periods), 0, maxListLength)
}

func (p Period) start() Duration { return p.From }

// beginBefore refuses an event that the run would never reach.
func beginBefore[T any](end Duration, name string, events []T, start func(T) Duration) error {
	for i, event := range events {
		if at := start(event); at >= end {
			return fmt.Errorf("%s %d is at %v, and the run ends at %v: raise the duration", name, i+1, at, end)
		}
	}
	return nil
}

func check(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

// within also refuses NaN.
func within[T cmp.Ordered](name string, v, low, high T) error {
	return check(v >= low && v <= high, "%s is %v: it must be from %v to %v", name, v, low, high)
}

func optional[T cmp.Ordered](name string, v, low, high T) error {
	var zero T
	if v == zero {
		return nil
	}
	return within(name, v, low, high)
}
