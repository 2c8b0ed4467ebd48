// Package emulator joins real kernel sockets, in two private network namespaces, by a
// bottleneck in user space, and measures what happens at that bottleneck.
//
// The path and the applications at its ends are one thread that sleeps in ppoll. So the
// same code runs on a host and in a guest whose clock skips idle time.
package emulator

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// Version changes whenever the same scenario would give another result. It voids cached results.
const Version = 3

// SIAD is the copy of SIAD that a scenario's flows use. A flow is known by its receiver's port.
type SIAD interface {
	// Name is what the kernel calls it.
	Name() string
	Steer(port uint16, settings scenario.Settings) error
	// Tune works towards the flows' minimum rates. It returns the Num_RTT in force
	// for each port, and the time of the run at which to call it again.
	Tune(at time.Duration) (numRTT map[uint16]uint32, next time.Duration, err error)
}

// Options are what Run needs beside a scenario.
type Options struct {
	// SIAD is needed only if a flow's CC is scenario.SIAD. Any other CC is the kernel's name.
	SIAD SIAD
	// VirtualTime says that this is a guest that package vm runs in virtual time.
	VirtualTime bool
	// Progress, if not nil, is told now and then how much of the run has passed.
	Progress func(time.Duration)
}

// Run runs a scenario on this kernel, by this kernel's clock.
func Run(ctx context.Context, s scenario.Scenario, opts Options) (scenario.Result, error) {
	if err := s.Check(); err != nil {
		return scenario.Result{}, err
	}
	network, err := NewNetwork(s.Path)
	if err != nil {
		return scenario.Result{}, err
	}
	defer network.Close()
	e := newEmulator(network, s, headersBytes)
	e.Options, e.traffic.siad = opts, opts.SIAD
	defer e.traffic.close()
	if err := e.traffic.prepare(s, network.Receiver); err != nil {
		return scenario.Result{}, err
	}
	if err := e.run(ctx); err != nil {
		return scenario.Result{}, err
	}
	return e.result(), nil
}

// Carry passes packets between the hosts, for applications that the caller runs on them,
// until the context ends. The result covers that whole time, and has no flows and no series.
func (n *Network) Carry(ctx context.Context, seed uint64) (scenario.Result, error) {
	const forever = 24 * 3600 * scenario.Second
	e := newEmulator(n, scenario.Scenario{Path: n.path, Seed: seed, Duration: forever, SampleInterval: forever}, frameBytes)
	if err := e.run(ctx); err != nil && ctx.Err() == nil {
		return scenario.Result{}, err
	}
	e.path.meter.to = min(e.clock.now(), forever.Std())
	return e.result().WithoutSeries(), nil
}

const (
	// heartbeat is how often the emulator reports progress and looks for a cancellation.
	heartbeat = 500 * time.Millisecond
	// maxReceiverLag is far below the time for which a receiver delays an ACK.
	maxReceiverLag = 3 * time.Millisecond
)

type emulator struct {
	Options
	path             *path
	traffic          *traffic
	sender, receiver *port
	clock            *clock

	// receiverLag is how long a packet for the receiver may wait for the next wake-up.
	// Its ACK is dated back, and so still reaches the sender on time.
	receiverLag time.Duration
	lateness    lateness
}

func newEmulator(n *Network, s scenario.Scenario, keepBytes int) *emulator {
	pl, m := &pool{frameBytes: keepBytes}, newMeter(s)
	e := &emulator{
		path:     newPath(s.Path, s.Seed, m, pl),
		traffic:  &traffic{sender: n.Sender, meter: m, backlog: backlogBytes(s.Path)},
		sender:   newPort(n.Sender, pl),
		receiver: newPort(n.Receiver, pl),
		lateness: newLateness(s),
	}
	if len(s.Flows) > 0 { // other applications would notice
		e.receiverLag = min(maxReceiverLag, s.ShortestRTT()/4)
	}
	return e
}

func (e *emulator) run(ctx context.Context) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("ask for exact timers: %w", err)
	}
	defer unix.Prctl(unix.PR_SET_TIMERSLACK, 0, 0, 0, 0) //nolint:errcheck // it worked above

	agenda, end := &e.traffic.agenda, e.path.meter.to
	var beat action
	beat = func(at time.Duration) error {
		agenda.add(at+heartbeat, beat)
		if e.Progress != nil {
			e.Progress(at)
		}
		return ctx.Err()
	}
	agenda.add(0, beat)

	e.clock = newClock(e.VirtualTime, e.sender.fd, e.receiver.fd)
	for now := time.Duration(0); now < end; {
		wake := min(e.path.toSender.next(), e.path.nextArrival()+e.receiverLag, agenda.next(), end)
		senderReady, receiverReady, err := e.clock.wait(wake)
		if err != nil {
			return err
		}
		now = e.clock.now()
		if err := e.serve(now, senderReady, receiverReady); err != nil {
			return err
		}
	}
	return nil
}

// serve does all that is due. A host answers a packet before write returns, nearly always
// with one frame or none, so one read follows each write and ppoll finds the rest.
func (e *emulator) serve(now time.Duration, senderReady, receiverReady bool) (err error) {
	if senderReady {
		err = e.readSender(now)
	}
	if receiverReady && err == nil {
		err = e.readReceiver(now)
	}
	for err == nil && e.path.toSender.next() <= now {
		err = e.serveSender(now)
	}
	e.path.advance(now)
	for err == nil && e.path.toReceiver.next() <= now {
		err = e.serveReceiver(now)
	}
	for agenda := &e.traffic.agenda; err == nil && agenda.next() <= min(now, e.path.meter.to); {
		at, act := agenda.pop()
		err = act(at)
	}
	return err
}

func (e *emulator) serveSender(now time.Duration) error {
	due, p := e.path.toSender.pop()
	defer e.path.pool.put(p)
	if e.path.meter.measures(due) {
		e.lateness.add(now - due)
	}
	if err := e.sender.write(p); err != nil {
		return err
	}
	if p.conn != nil {
		if err := e.traffic.acknowledged(now, p); err != nil {
			return err
		}
	}
	return e.readSender(e.clock.now())
}

func (e *emulator) readSender(now time.Duration) error {
	packets, err := e.sender.read()
	for _, p := range packets {
		err = cmp.Or(err, e.traffic.sent(now, p))
		e.path.send(now, p)
	}
	return err
}

func (e *emulator) serveReceiver(now time.Duration) error {
	due, p := e.path.arrive(now)
	defer e.path.pool.put(p)
	if err := e.receiver.write(p); err != nil {
		return err
	}
	if p.conn != nil {
		p.conn.lag = now - due
		if err := e.traffic.delivered(p); err != nil {
			return err
		}
	}
	return e.readReceiver(now)
}

func (e *emulator) readReceiver(now time.Duration) error {
	packets, err := e.receiver.read()
	for _, p := range packets {
		e.path.reply(e.traffic.replied(now, p), p)
	}
	return err
}

func (e *emulator) result() scenario.Result {
	m := e.path.meter
	r := m.result(e.path.Path)
	for _, f := range e.traffic.flows {
		r.Flows = append(r.Flows, m.flowResult(f))
	}
	r.VirtualTime = e.VirtualTime
	e.lateness.judge(&r)

	var host unix.Utsname
	if unix.Uname(&host) == nil {
		r.Kernel = unix.ByteSliceToString(host.Release[:])
	}
	return r
}
