package loader

import (
	"errors"
	"iter"
	"net/netip"
	"time"
)

type (
	pinDir  string
	catalog struct{}
)

// Outcome is what [Attach] did to the registration.
type Outcome string

// The outcomes of [Attach].
const (
	Registered Outcome = "registered"
	Upgraded   Outcome = "upgraded"
	Unchanged  Outcome = "unchanged" // the same code was already registered
)

// AttachResult is the report of [Attach].
type AttachResult struct {
	Outcome Outcome
	// Warnings say what could not be done, such as visiting other network namespaces.
	Warnings []string
}

// Attach registers SIAD, or upgrades it in place and keeps rules and counters. It repairs what
// an interrupted command left. If it fails, what worked before goes on working.
func Attach(opts Options) (*Handle, AttachResult, error) {
	return nil, AttachResult{}, errors.ErrUnsupported
}

// DetachResult is the report of [Detach].
type DetachResult struct {
	// Default is the algorithm that took SIAD's place, in Restored network namespaces.
	Default  string
	Restored int
	// Draining are the sockets that go on using SIAD until they close.
	Draining Sockets
}

// Detach restores the defaults, unregisters SIAD and removes every pin and hook. It returns
// [ErrNotAttached] if there was nothing to remove.
func Detach(opts Options) (DetachResult, error) { return DetachResult{}, errors.ErrUnsupported }

// A Finding is the result of one test of [Check].
type Finding struct {
	Name   string // what was tested, such as "privileges"
	Detail string // what was found, if Err is nil
	Err    error  // why SIAD cannot run, and what to change
}

// Check tests whether this host can run SIAD, and leaves nothing behind. It can if no finding
// has an error.
func Check(opts Options) []Finding { return []Finding{{Name: "loader", Err: errors.ErrUnsupported}} }

// Hash identifies the instructions and constants of a BPF object, whatever its comments and
// line numbers. Nil stands for the built-in algorithm.
func Hash(object []byte) (string, error) { return "", errors.ErrUnsupported }

// Status describes an attached SIAD.
type Status struct {
	Name       string
	Registered bool   // false only after an interrupted command; Attach repairs that
	Hash       string // of the registered code, as by [Hash]
	Format     int    // version of the pinned state
	AttachedAt time.Time

	IsDefault       bool   // in the caller's network namespace
	PreviousDefault string // what Detach restores
	SockoptCgroup   string // empty if the socket options are off

	Default  Settings // in force, with nothing left out
	Floor    uint32
	Rules    int
	Flows    uint64 // connections using SIAD now
	MaxFlows int
}

// Status is cheap enough to call on every scrape.
func (h *Handle) Status() (Status, error) { return Status{}, errors.ErrUnsupported }

// Sockets is a census of the sockets that use SIAD, in every network namespace.
type Sockets struct {
	Connections int
	OldCode     int // those of Connections that run code which is no longer registered
	// Listeners chose SIAD with TCP_CONGESTION. Each hands the code it got then to every new
	// connection, until it is restarted.
	Listeners []Listener
	// Warnings say which namespaces could not be visited.
	Warnings []string
}

// A Listener is a listening socket that chose SIAD itself.
type Listener struct {
	Addr    netip.AddrPort
	Netns   uint32 // inode number of its network namespace
	PID     int    // a process that holds it, or 0 if none was found
	Command string
	OldCode bool
}

// Sockets walks every TCP socket of the host: use it for a command, not for a scrape.
func (h *Handle) Sockets() (Sockets, error) { return Sockets{}, errors.ErrUnsupported }

// Set adds a rule, or replaces the one with the same selector. The zero selector changes the
// default, and keeps those of its settings that the rule leaves out. A rule with OriginFile,
// which the caller has also saved to the file, displaces a manual one.
func (h *Handle) Set(rule Rule) error { return errors.ErrUnsupported }

// Unset removes the rule with this selector, of either origin, or returns [ErrNoRule].
// The zero selector takes back what Set gave the default.
func (h *Handle) Unset(selector Selector) error { return errors.ErrUnsupported }

// Apply replaces all that came from the file, in one step or not at all. Manual rules stay.
func (h *Handle) Apply(config Config) error { return errors.ErrUnsupported }

// Rules lists the rules in force in order of precedence. The last is the default.
func (h *Handle) Rules() ([]Rule, error) { return nil, errors.ErrUnsupported }

// Refresh looks up the cgroups and devices again, for those that have appeared or were made
// anew, and reports whether any had. It is cheap enough to call every second.
func (h *Handle) Refresh() (changed bool, err error) { return false, errors.ErrUnsupported }

// Boost lowers the Num_RTT of flows, given by id, but not below the floor. It ends all earlier
// boosts; nil ends them all. The kernel ends them itself after the lease, of at most a minute.
func (h *Handle) Boost(numRTT map[uint64]uint32, lease time.Duration) error {
	return errors.ErrUnsupported
}

// Phase is the part of an epoch that a flow is in.
type Phase string

// The phases.
const (
	PhaseSlowStart       Phase = "slow_start"
	PhaseLinearIncrement Phase = "linear_increment"
	PhaseFastIncrease    Phase = "fast_increase"
	PhaseDrain           Phase = "drain" // after a decrease, until the queue is seen empty
)

// Ceiling says what a flow does about its MaxDelay.
type Ceiling string

// The states of the ceiling.
const (
	CeilingOff       Ceiling = "off"
	CeilingHolding   Ceiling = "holding"
	CeilingCompeting Ceiling = "competing" // the queue is someone else's: only loss and ECN count
)

// Counters count what happened to one flow, or to many.
type Counters struct {
	BytesAcked  uint64
	Retransmits uint64 // segments

	// Congestion events, by cause.
	LossEvents, ECNEvents, DelayEvents, RTOEvents uint64

	AdditionalDecreases uint64
	Undos               uint64
}

// A Flow is a live connection. Cwnd, SRTT, AppLimited, bytes and retransmissions are read from the
// socket; the rest is as of its last round trip or event. Windows are in segments.
type Flow struct {
	ID       uint64 // never reused while SIAD stays attached
	Src, Dst netip.AddrPort
	Netns    uint32 // inode number of its network namespace
	Age      time.Duration

	// Rule gave the flow its Settings, here with nothing left out and no ceiling as zero. An idle flow
	// keeps them until it sends again; if the rule is gone by then, only its Kind is set.
	Rule     Selector
	RuleName string
	Settings Settings
	Boosted  bool
	NumRTT   uint32 // in force: set, derived from Num_ms, or boosted

	Phase       Phase
	Ceiling     Ceiling
	Cwnd        uint32
	Ssthresh    uint32 // 0 until the first decrease
	Incthresh   uint32
	Alpha       float64 // segments per round trip
	MSS         uint32
	EpochRounds uint32 // round trips in the last whole epoch

	MinRTT, SRTT, QueueDelay time.Duration

	// AppLimited says that right now the application or the receiver holds the flow back.
	AppLimited bool
	// NetworkLimited is the total time for which neither did. It grows once per round trip.
	NetworkLimited time.Duration

	Counters
}

// Flows streams the flow table, in no order and in constant memory. No id comes twice.
// An error is the last item.
func (h *Handle) Flows() iter.Seq2[Flow, error] {
	return func(yield func(Flow, error) bool) { yield(Flow{}, errors.ErrUnsupported) }
}

// A Histogram counts samples in buckets.
type Histogram struct {
	Bounds []float64 // inclusive upper bounds
	Counts []uint64  // not cumulative; one more than Bounds, for what lies above
	Sum    float64
}

// Stats sum up a group of flows, closed ones included.
type Stats struct {
	Opened uint64 // flows ever
	Active uint64 // flows now
	Counters
	// QueueDelay is in seconds. A flow adds a sample per round trip, at most about every 30 ms.
	QueueDelay Histogram
	// EpochRatio is the length of each epoch over its target, Num_RTT.
	EpochRatio Histogram
}

// Totals are counted in the kernel, from the first attach.
type Totals struct {
	Stats
	// FailedInserts counts flows that found no room in the flow table.
	FailedInserts uint64
	// ByName holds the share of each rule name.
	ByName map[string]Stats
}

// Totals reads the totals, with every byte acknowledged so far.
func (h *Handle) Totals() (Totals, error) { return Totals{}, errors.ErrUnsupported }
