package main

import (
	"context"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/lab/runner"
	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/units"
)

// The columns of the table.
const (
	cubic = iota
	cubicAgain
	bbr
	siad
	siadWithRules
	columns
)

// A row is one line of the table. A column that does not apply is empty.
type row [columns]string

type bench struct {
	repetitions int
	copies      map[int]*privateSIAD // by column
}

// cpu measures CUBIC's cost for a workload, and the others' as multiples of it.
func (b bench) cpu(ctx context.Context, w workload) (row, error) {
	algorithms := []string{
		cubic: "cubic", cubicAgain: "cubic", bbr: "bbr",
		siad: b.copies[siad].options.Name, siadWithRules: b.copies[siadWithRules].options.Name,
	}
	var samples [columns]sample
	for range b.repetitions {
		if ctx.Err() != nil {
			return row{}, context.Cause(ctx)
		}
		times, err := w.race(algorithms)
		if err != nil {
			return row{}, err
		}
		samples[cubic] = append(samples[cubic], w.cost(times[cubic]))
		for column := cubicAgain; column < columns; column++ {
			samples[column] = append(samples[column], float64(times[column])/float64(times[cubic]))
		}
	}
	r := row{cubic: samples[cubic].format(0)}
	for column := cubicAgain; column < columns; column++ {
		r[column] = "×" + samples[column].format(3)
	}
	return r, nil
}

// eachCopy repeats a measurement that applies to SIAD alone, taking the copies in turn.
func (b bench) eachCopy(ctx context.Context, repetitions, decimals int, measure func(*privateSIAD) (float64, error)) (row, error) {
	var samples [columns]sample
	for range repetitions {
		for column, s := range b.copies {
			if ctx.Err() != nil {
				return row{}, context.Cause(ctx)
			}
			value, err := measure(s)
			if err != nil {
				return row{}, err
			}
			samples[column] = append(samples[column], value)
		}
	}
	return row{siad: samples[siad].format(decimals), siadWithRules: samples[siadWithRules].format(decimals)}, nil
}

// withStats has the kernel time BPF programs while f runs. That slows them, so cpu runs without.
func withStats(f func() (row, error)) (row, error) {
	stats, err := ebpf.EnableStats(unix.BPF_STATS_RUN_TIME)
	if err != nil {
		return row{}, fmt.Errorf("enable BPF statistics: %w", err)
	}
	defer stats.Close()
	return f()
}

// insideLoopback measures the time in SIAD's programs, per ACK or per short connection.
func (b bench) insideLoopback(ctx context.Context, w workload) (row, error) {
	return withStats(func() (row, error) {
		return b.eachCopy(ctx, max(b.repetitions/3, 1), 0, func(s *privateSIAD) (float64, error) {
			session, err := w.open(s.options.Name)
			if err != nil {
				return 0, err
			}
			defer session.close()
			ns, acks, err := s.programs.during(func() error { return session.takeTurns(w.turns) })
			if w.flows == 0 {
				return ns / float64(w.turns*connectionsPerTurn), err
			}
			return ns / acks, err
		})
	})
}

// insideBottleneck measures the time per ACK where, unlike on loopback, the window limits the
// flow, packets are lost, and nearly all ACKs are plain ones in the middle of a round trip.
func (b bench) insideBottleneck(ctx context.Context) (row, error) {
	return withStats(func() (row, error) {
		return b.eachCopy(ctx, max(b.repetitions/6, 1), 0, func(s *privateSIAD) (float64, error) {
			ns, acks, err := s.programs.during(func() error {
				_, err := runner.Run(ctx, []scenario.Scenario{{
					Path:     scenario.Path{Rate: 500 * units.Mbit, RTT: 10 * scenario.Millisecond, BufferBDP: 1},
					Flows:    []scenario.Flow{{CC: s.options.Name}},
					Duration: 1500 * scenario.Millisecond,
				}}, runner.Options{RealTime: true})
				return err
			})
			return ns / acks, err
		})
	})
}

// memoryPerFlow measures how much the maps grow with each open connection.
func (b bench) memoryPerFlow(ctx context.Context) (row, error) {
	w := workload{flows: 1000, bytes: 10_000, maxSegments: offload}
	if err := w.configureLoopback(); err != nil {
		return row{}, err
	}
	return b.eachCopy(ctx, 3, 0, func(s *privateSIAD) (float64, error) {
		before, err := s.mapBytes()
		if err != nil {
			return 0, err
		}
		session, err := w.open(s.options.Name)
		if err != nil {
			return 0, err
		}
		defer session.close()
		after, err := s.mapBytes()
		return (after - before) / float64(w.flows), err
	})
}

func (b bench) memoryAtRest(ctx context.Context) (row, error) {
	return b.eachCopy(ctx, 3, 1, func(s *privateSIAD) (float64, error) {
		bytes, err := s.mapBytes()
		return bytes / 1e6, err
	})
}
