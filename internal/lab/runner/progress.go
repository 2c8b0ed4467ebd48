package runner

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Passing a second of virtual time costs about as much as this many packets, so slow links are not free.
const packetsPerIdleSecond = 1000

// progress tells how far a batch is: on one line of a terminal, or now and then in a log.
type progress struct {
	out      io.Writer
	terminal bool
	realTime bool
	runs     int
	cached   int
	total    float64

	mu       sync.Mutex
	done     map[*job]float64
	sum      float64
	finished int
	began    time.Time // when the first guest had booted
	printed  time.Time
	dirty    bool
}

func newProgress(out io.Writer, pending []*job, cached int, realTime bool) *progress {
	p := &progress{out: out, realTime: realTime, runs: len(pending), cached: cached, done: map[*job]float64{}, printed: time.Now()}
	if file, ok := out.(*os.File); ok {
		_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
		p.terminal = err == nil
	}
	for _, j := range pending {
		p.total += p.cost(j)
	}
	return p
}

func (p *progress) cost(j *job) float64 {
	if p.realTime {
		return j.scenario.Duration.Std().Seconds()
	}
	return j.scenario.Packets() + packetsPerIdleSecond*j.scenario.Duration.Std().Seconds()
}

func (p *progress) finish(j *job) {
	p.mu.Lock()
	p.finished++
	p.mu.Unlock()
	p.advance(j, j.scenario.Duration.Std())
}

func (p *progress) advance(j *job, at time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.began.IsZero() {
		p.began = time.Now()
	}
	done := p.cost(j) * at.Seconds() / j.scenario.Duration.Std().Seconds()
	p.sum += done - p.done[j]
	p.done[j] = done

	every, format := 30*time.Second, "%s\n"
	if p.terminal {
		every, format = 250*time.Millisecond, "\r%s\x1b[K"
	}
	if p.out == nil || p.sum <= 0 || time.Since(p.printed) < every {
		return
	}
	p.printed, p.dirty = time.Now(), p.terminal
	left := time.Duration(float64(time.Since(p.began)) * max(0, p.total/p.sum-1)).Round(time.Second)
	fmt.Fprintf(p.out, format, fmt.Sprintf("%.0f%%, %d of %d runs done (%d more were cached), about %v left",
		100*p.sum/p.total, p.finished, p.runs, p.cached, left))
}

func (p *progress) close() {
	if p.dirty {
		fmt.Fprint(p.out, "\r\x1b[K")
	}
}
