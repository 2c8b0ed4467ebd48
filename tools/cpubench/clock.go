package main

import (
	"time"

	"golang.org/x/sys/unix"
)

// A gap this long between two readings of the clock was an interrupt or another task.
const interruption = 300 * time.Nanosecond

// workClock counts the CPU time of the calling thread, less the time it spent in wait.
//
// On loopback the kernel does all of TCP's work in the thread that asked for it, except for what
// timers start: that is charged to whoever runs when they fire. A thread that slept would get its
// paced packets sent for free, so this one spins, and discounts only the spinning.
type workClock struct {
	spun time.Duration
}

func (c *workClock) now() time.Duration {
	var ts unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &ts) // every Linux has this clock
	return time.Duration(ts.Nano()) - c.spun
}

func (c *workClock) wait(d time.Duration) {
	start := time.Now()
	for last := time.Duration(0); last < d; {
		elapsed := time.Since(start)
		if step := elapsed - last; step < interruption {
			c.spun += step
		}
		last = elapsed
	}
}
