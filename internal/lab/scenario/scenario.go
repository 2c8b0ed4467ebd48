// Package scenario describes one run of the lab: a path, the flows on it, and
// what was measured. It is plain data, read from YAML and stored as JSON.
package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tcp-siad/siad/internal/units"
)

// SIAD is the Flow.CC that selects the lab's private copy of TCP SIAD.
const SIAD = "siad"

// PacketBytes is the MTU, and the size of the packet that buffers are counted in.
const PacketBytes = 1500

// Duration is spelled "100ms" in YAML and JSON.
type Duration = units.Duration

// Units of Duration.
const (
	Microsecond = Duration(time.Microsecond)
	Millisecond = Duration(time.Millisecond)
	Second      = Duration(time.Second)
)

// Scenario is one run. All times in it count from the start of the run.
type Scenario struct {
	// Name labels the run in messages. It has no effect on the result.
	Name  string `json:"name,omitempty" yaml:"name,omitempty"`
	Path  Path   `json:"path"           yaml:"path"`
	Flows []Flow `json:"flows"          yaml:"flows"`
	// Duration is the whole run. Results cover the time from Warmup to Duration.
	Duration Duration `json:"duration"         yaml:"duration"`
	Warmup   Duration `json:"warmup,omitempty" yaml:"warmup,omitempty"`
	// Seed drives all randomness. It also delays each flow by up to a round trip,
	// so that runs of a path without random parts still differ.
	Seed uint64 `json:"seed,omitempty" yaml:"seed,omitempty"`
	// SampleInterval is the step of Result.Series; 100 ms if zero.
	SampleInterval Duration `json:"sample_interval,omitempty" yaml:"sample_interval,omitempty"`
}

// Queue is the discipline of the bottleneck's buffer.
type Queue string

// The queue disciplines. The zero value means DropTail.
const (
	DropTail Queue = "droptail"
	FQCoDel  Queue = "fq_codel"
)

// Path is a bottleneck and what else happens to packets on their way.
// The way back is never congested and loses nothing, except in an outage.
type Path struct {
	// Rate counts whole IP packets. With a Trace it is zero.
	Rate units.Rate `json:"rate,omitempty" yaml:"rate,omitempty"`
	// Trace replaces Rate with a recorded link. Read fills it from TraceFile.
	Trace     Trace  `json:"trace_ms,omitempty" yaml:"-"`
	TraceFile string `json:"-"                  yaml:"trace,omitempty"`
	// RTT is the round-trip time without any queue.
	RTT Duration `json:"rtt" yaml:"rtt"`

	// The buffer is given in multiples of the initial Rate × RTT, or in packets.
	BufferBDP     float64 `json:"buffer,omitempty"         yaml:"buffer,omitempty"`
	BufferPackets int     `json:"buffer_packets,omitempty" yaml:"buffer_packets,omitempty"`
	Queue         Queue   `json:"queue,omitempty"          yaml:"queue,omitempty"`
	// ECNThreshold makes flows negotiate ECN, and marks packets that find more queue than this.
	ECNThreshold Duration `json:"ecn_threshold,omitempty" yaml:"ecn_threshold,omitempty"`
	// Policer replaces the buffer with a token bucket that holds this much time at Rate.
	Policer Duration `json:"policer,omitempty" yaml:"policer,omitempty"`

	// LossPercent of the packets are lost at random before they reach the bottleneck.
	LossPercent float64 `json:"loss_percent,omitempty" yaml:"loss_percent,omitempty"`
	// Jitter adds a uniform delay from zero to this to each packet, and keeps their order.
	Jitter Duration `json:"jitter,omitempty" yaml:"jitter,omitempty"`
	// ReorderPercent of the packets are held back by ReorderDelay (a tenth of RTT if zero).
	ReorderPercent float64  `json:"reorder_percent,omitempty" yaml:"reorder_percent,omitempty"`
	ReorderDelay   Duration `json:"reorder_delay,omitempty"   yaml:"reorder_delay,omitempty"`
	// ACKBatch holds ACKs and releases them together at this interval.
	ACKBatch Duration `json:"ack_batch,omitempty" yaml:"ack_batch,omitempty"`

	// Outages lose every packet, in both directions.
	Outages []Period `json:"outages,omitempty" yaml:"outages,omitempty"`
	// Steps change the rate or the RTT. The buffer keeps its size in packets.
	Steps []Step `json:"steps,omitempty" yaml:"steps,omitempty"`
}

// Step changes the path at a time. What is zero stays as it was.
type Step struct {
	At   Duration   `json:"at"             yaml:"at"`
	Rate units.Rate `json:"rate,omitempty" yaml:"rate,omitempty"`
	// RTT applies to the flows that have no RTT of their own.
	RTT Duration `json:"rtt,omitempty" yaml:"rtt,omitempty"`
}

// Period is the time from From up to To.
type Period struct {
	From Duration `json:"from" yaml:"from"`
	To   Duration `json:"to"   yaml:"to"`
}

// Flow is one TCP connection or, with Every, a series of them.
type Flow struct {
	// CC is SIAD or the kernel's name for an algorithm: reno, cubic, bbr, htcp, highspeed, scalable.
	CC       string `json:"cc" yaml:"cc"`
	Settings `yaml:",inline"`
	// RTT replaces the path's RTT for this flow.
	RTT Duration `json:"rtt,omitempty" yaml:"rtt,omitempty"`
	// The flow sends from Start until Stop; a zero Stop is the end of the run.
	Start Duration `json:"start,omitempty" yaml:"start,omitempty"`
	Stop  Duration `json:"stop,omitempty"  yaml:"stop,omitempty"`

	// Size makes the flow a finite transfer, whose completion time is measured.
	Size units.Bytes `json:"size,omitempty" yaml:"size,omitempty"`
	// Every starts the transfer again and again, each time on a new connection.
	Every Interval `json:"every,omitzero" yaml:"every,omitempty"`

	// AppRate limits how fast the application writes, and it writes nothing while Idle.
	AppRate units.Rate `json:"app_rate,omitempty" yaml:"app_rate,omitempty"`
	Idle    []Period   `json:"idle,omitempty"     yaml:"idle,omitempty"`
	// AppRateUntil lifts AppRate at this time, if it is not zero.
	AppRateUntil Duration `json:"app_rate_until,omitempty" yaml:"app_rate_until,omitempty"`

	// NoDelayedACK makes the receiver acknowledge every segment.
	NoDelayedACK bool `json:"no_delayed_ack,omitempty" yaml:"no_delayed_ack,omitempty"`
	IPv6         bool `json:"ipv6,omitempty"           yaml:"ipv6,omitempty"`

	// Changes replace the flow's Settings while it runs.
	Changes []Change `json:"changes,omitempty" yaml:"changes,omitempty"`
}

// Settings steer a SIAD flow. The zero value is SIAD's default.
type Settings struct {
	NumRTT   int      `json:"num_rtt,omitempty"   yaml:"num_rtt,omitempty"`
	NumMS    int      `json:"num_ms,omitempty"    yaml:"num_ms,omitempty"`
	MaxDelay Duration `json:"max_delay,omitempty" yaml:"max_delay,omitempty"`
	// MinRate has the daemon's tuner lower Num_RTT as far as the flow needs to keep this rate.
	MinRate units.Rate `json:"min_rate,omitempty" yaml:"min_rate,omitempty"`
}

// Change replaces all of a flow's Settings at a time.
type Change struct {
	At       Duration `json:"at" yaml:"at"`
	Settings `yaml:",inline"`
}

// Interval is a time between two starts, drawn uniformly from Min to Max.
type Interval struct {
	Min Duration `json:"min" yaml:"min"`
	Max Duration `json:"max" yaml:"max"`
}

// Key is equal for scenarios that differ only in their names.
func (s Scenario) Key() string {
	s.Name = ""
	return fmt.Sprintf("%#v", s)
}

// UsesSIAD reports whether any flow runs SIAD.
func (s Scenario) UsesSIAD() bool {
	return slices.ContainsFunc(s.Flows, func(f Flow) bool { return f.CC == SIAD })
}

// Tuned reports whether the flow ever has a MinRate.
func (f Flow) Tuned() bool {
	return f.MinRate > 0 || slices.ContainsFunc(f.Changes, func(c Change) bool { return c.MinRate > 0 })
}

// ShortestRTT returns the least RTT that the path or a flow ever has.
func (s Scenario) ShortestRTT() time.Duration {
	rtt := s.Path.RTT
	for _, step := range s.Path.Steps {
		rtt = min(rtt, cmp.Or(step.RTT, rtt))
	}
	for _, f := range s.Flows {
		rtt = min(rtt, cmp.Or(f.RTT, rtt))
	}
	return rtt.Std()
}

// Interval returns the step of the time series.
func (s Scenario) Interval() time.Duration {
	if s.SampleInterval == 0 {
		return 100 * time.Millisecond
	}
	return s.SampleInterval.Std()
}

// Packets returns how many full packets the link can carry in the run, which is
// what the run costs in virtual time.
func (s Scenario) Packets() float64 {
	return s.Path.CapacityBits(0, s.Duration.Std()) / (8 * PacketBytes)
}
