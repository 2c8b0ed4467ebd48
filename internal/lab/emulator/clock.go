package emulator

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

const (
	lapInstructions = 502
	// lapsPerLook bounds how long an interrupt goes unnoticed: 16 µs.
	lapsPerLook = 32
	// Any interrupt takes more instructions than this.
	interruptInstructions = 300
	// longWait is where one sleep becomes cheaper than the timer ticks of a busy guest.
	longWait = 20 * time.Millisecond
)

// clock tells the time of a run, and waits for a time or a packet.
//
// In virtual time, an instruction takes a nanosecond. Sleeping is dear there, in the guest's
// scheduler and between QEMU's threads. But QEMU compiles a row of NOPs to nothing and still
// counts them, so running NOPs passes a short time much faster.
type clock struct {
	virtual bool
	devices []unix.PollFd

	began      time.Time
	beganCount int64
	pollCost   int64 // the fewest instructions that a fruitless poll has taken
}

func newClock(virtual bool, sender, receiver int) *clock {
	c := &clock{
		virtual:  virtual,
		devices:  []unix.PollFd{{Fd: int32(sender), Events: unix.POLLIN}, {Fd: int32(receiver), Events: unix.POLLIN}},
		began:    time.Now(),
		pollCost: int64(never),
	}
	if virtual {
		c.beganCount = instructions()
	}
	return c
}

func (c *clock) now() time.Duration {
	if c.virtual {
		return time.Duration(instructions() - c.beganCount)
	}
	return time.Since(c.began)
}

// wait returns at a time, or earlier if a host has a packet.
func (c *clock) wait(until time.Duration) (senderReady, receiverReady bool, err error) {
	for {
		before := c.now()
		spin := c.virtual && until-before < longWait
		var timeout unix.Timespec
		if !spin {
			timeout = unix.NsecToTimespec(int64(max(0, until-before)))
		}
		ready, err := unix.Ppoll(c.devices, &timeout, nil)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return false, false, fmt.Errorf("wait for packets: %w", err)
		}
		if ready != 0 || !spin || c.spin(before, until) {
			return c.devices[0].Revents != 0, c.devices[1].Revents != 0, nil
		}
	}
}

// spin follows a fruitless poll, and reports whether it got to a time undisturbed. A host sends
// unasked only from a timer, whose interrupt shows as instructions that were not ours.
func (c *clock) spin(beforePoll, until time.Duration) bool {
	last, now := beforePoll, c.now()
	c.pollCost = min(c.pollCost, int64(now-last))
	for ours := c.pollCost; now < until; ours *= lapInstructions {
		if int64(now-last) > ours+interruptInstructions {
			return false
		}
		ours = min(lapsPerLook, int64(until-now)/lapInstructions+1)
		idle(ours)
		last, now = now, c.now()
	}
	return true
}
