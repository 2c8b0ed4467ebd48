package emulator

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

const (
	firstFlowPort   = 5000
	firstSenderPort = 10_000
	senderPorts     = 50_000
	maxConnections  = 4096 // open at once

	// An application with a rate writes at this interval, or a packet at a time if that is slower.
	writeInterval = 10 * time.Millisecond
)

// action is something that is planned for a time, which it is given.
type action func(at time.Duration) error

// traffic runs a scenario's flows.
type traffic struct {
	sender  *Host
	siad    SIAD
	meter   *meter
	backlog int
	agenda  timeline[action]

	flows  []*flow
	byPort [1 << 16]*connection
	dialed int
}

// prepare opens the listeners and plans all that the flows will do.
func (t *traffic) prepare(s scenario.Scenario, receiver *Host) error {
	for i := range s.Flows {
		f := newFlow(s, i, len(t.meter.intervals))
		t.flows = append(t.flows, f)
		if f.CC == scenario.SIAD {
			f.algorithm = t.siad.Name()
			if err := t.siad.Steer(f.port, f.Settings); err != nil {
				return err
			}
		}
		if err := receiver.Do(f.listen); err != nil {
			return fmt.Errorf("flow %d: %w", i+1, err)
		}
		t.plan(f, f.Start.Std()+f.between(0, min(cmp.Or(f.RTT, s.Path.RTT), (s.Duration-f.Start)/10)))
	}
	if len(t.flows) > 0 {
		t.agenda.add(min(t.meter.interval, t.meter.to), t.sample)
	}
	if slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.Tuned() }) {
		t.agenda.add(0, t.tune)
	}
	return nil
}

func (t *traffic) plan(f *flow, start time.Duration) {
	t.agenda.add(start, func(at time.Duration) error { return t.connect(at, f) })
	t.agenda.add(f.stop, func(time.Duration) error {
		for _, c := range f.open {
			abort(&c.sender)
		}
		f.open = nil
		return nil
	})
	for _, idle := range f.Idle {
		t.agenda.add(idle.To.Std(), f.writeAll)
	}
	if f.AppRate > 0 {
		t.agenda.add(start, func(at time.Duration) error { return t.produce(at, f) })
	}
	for _, change := range f.Changes {
		t.agenda.add(change.At.Std(), func(time.Duration) error { return t.siad.Steer(f.port, change.Settings) })
	}
}

func (t *traffic) connect(at time.Duration, f *flow) error {
	if at >= f.stop {
		return nil
	}
	port := uint16(firstSenderPort + t.dialed%senderPorts)
	t.dialed++
	if old := t.byPort[port]; old != nil {
		if old.sender != closed {
			return t.connect(at, f)
		}
		abort(&old.receiver)
	}
	if t.openConnections() == maxConnections {
		return fmt.Errorf("transfers begin faster than the path carries them, and %d are open: raise every, or lower size", maxConnections)
	}
	if f.Every.Max > 0 {
		t.agenda.add(at+f.between(f.Every.Min, f.Every.Max), func(at time.Duration) error { return t.connect(at, f) })
	}
	if f.Size > 0 && t.meter.measures(at) {
		f.transfers++
	}
	return t.sender.Do(func() error {
		c, err := f.dial(port)
		if err == nil {
			c.began, t.byPort[port], f.open = at, c, append(f.open, c)
		}
		return err
	})
}

func (t *traffic) openConnections() (n int) {
	for _, f := range t.flows {
		n += len(f.open)
	}
	return n
}

// produce is an application with a rate. What it cannot write, it keeps for up to a second.
func (t *traffic) produce(at time.Duration, f *flow) error {
	if f.limited(at) && at < f.stop {
		perSecond := int64(f.AppRate / 8)
		chunk := max(scenario.PacketBytes, perSecond/int64(time.Second/writeInterval))
		t.agenda.add(at+time.Duration(chunk*int64(time.Second)/perSecond), func(at time.Duration) error { return t.produce(at, f) })
		for _, c := range f.open {
			if !within(f.Idle, at) {
				c.allowance = min(c.allowance+chunk, max(chunk, perSecond))
			}
		}
	}
	return f.writeAll(at)
}

func (f *flow) writeAll(now time.Duration) error {
	for _, c := range f.open {
		if err := c.write(now); err != nil {
			return err
		}
	}
	return nil
}

func (t *traffic) sample(at time.Duration) error {
	if at < t.meter.to {
		t.agenda.add(min(at+t.meter.interval, t.meter.to), t.sample)
	}
	for _, f := range t.flows {
		interval := int((at - 1) / t.meter.interval)
		if err := f.sample(interval, at > t.meter.from); err != nil {
			return err
		}
		if f.series.NumRTT != nil {
			f.series.NumRTT[interval] = f.numRTT
		}
	}
	return nil
}

func (t *traffic) tune(at time.Duration) error {
	numRTT, next, err := t.siad.Tune(at)
	for _, f := range t.flows {
		f.numRTT = int32(numRTT[f.port])
	}
	t.agenda.add(next, t.tune)
	return err
}

// sent is told of each packet that leaves the sender.
func (t *traffic) sent(now time.Duration, p *packet) error {
	if p.tcp == nil {
		return nil
	}
	c := t.byPort[p.sourcePort()]
	if p.conn = c; c == nil {
		return nil
	}
	if c.sent += p.size; c.sent < t.backlog/4 {
		return nil
	}
	return c.write(now)
}

// delivered is told of each packet that the receiver has got.
func (t *traffic) delivered(p *packet) error {
	c := p.conn
	c.finished = c.finished || p.has(flagFIN|flagRST)
	if c.unread += p.size; c.unread < drainBytes && !c.finished {
		return nil
	}
	if c.receiver == closed {
		if err := c.flow.accept(&t.byPort); err != nil {
			return err
		}
	}
	return c.read()
}

// replied is told of each packet that leaves the receiver, and returns when it would
// have left if the receiver had been served on time.
func (t *traffic) replied(now time.Duration, p *packet) time.Duration {
	if p.tcp == nil {
		return now
	}
	c := t.byPort[p.destinationPort()]
	if p.conn = c; c == nil {
		return now
	}
	now -= c.lag
	more := c.noteACK(p)
	t.meter.countFlow(now, c, func(tally *flowTally) {
		tally.acks++
		tally.payloadBytes += more
	})
	return now
}

// acknowledged is told of each packet that the sender has got.
func (t *traffic) acknowledged(now time.Duration, p *packet) error {
	c := p.conn
	switch {
	case c.sender == closed:
	case p.has(flagSYN):
		return c.write(now)
	case c.completes(p):
		if t.meter.measures(c.began) {
			c.flow.completionMS = append(c.flow.completionMS, ms(now-c.began))
		}
		abort(&c.sender)
		c.flow.open = slices.DeleteFunc(c.flow.open, func(other *connection) bool { return other == c })
	}
	return nil
}

func (t *traffic) close() {
	for _, c := range t.byPort[firstSenderPort:][:min(t.dialed, senderPorts)] {
		if c != nil {
			abort(&c.sender)
			abort(&c.receiver)
		}
	}
	for _, f := range t.flows {
		abort(&f.listener)
	}
}
