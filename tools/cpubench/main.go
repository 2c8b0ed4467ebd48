// Command cpubench measures what SIAD costs beside the kernel's CUBIC and BBR, and prints
// the table of docs/performance.md. It needs root, and leaves the host's network alone.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/loader"
)

func main() {
	repetitions := flag.Int("repetitions", 31, "how often to repeat each comparison, on new sockets")
	only := flag.String("only", "", "measure only the rows whose title contains this text")
	flag.Parse()
	if *repetitions < 1 || flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "cpubench: takes no arguments, and -repetitions must be at least 1")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, unix.SIGTERM, unix.SIGHUP, unix.SIGPIPE)
	err := run(ctx, os.Stdout, *repetitions, *only)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "cpubench:", err)
		os.Exit(1)
	}
}

// run takes the calling thread into a new network namespace for good.
func run(ctx context.Context, out io.Writer, repetitions int, only string) (err error) {
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("make a network namespace (this needs root): %w", err)
	}
	bpffs, err := os.MkdirTemp("", "cpubench")
	if err != nil {
		return err
	}
	defer os.Remove(bpffs)
	if err := unix.Mount("bpf", bpffs, "bpf", 0, "mode=0700"); err != nil {
		return fmt.Errorf("mount a bpffs: %w", err)
	}
	defer func() { err = errors.Join(err, unix.Unmount(bpffs, unix.MNT_DETACH)) }()

	b := bench{repetitions: repetitions, copies: map[int]*privateSIAD{}}
	defer func() {
		for _, s := range b.copies {
			err = errors.Join(err, s.detach())
		}
	}()
	for column, rules := range map[int]int{siad: 0, siadWithRules: loader.MaxPrefixRules} {
		s, err := attach(bpffs, rules)
		if err != nil {
			return err
		}
		b.copies[column] = s
	}
	return printTable(ctx, out, b.measurements(), only)
}

type measurement struct {
	title   string
	measure func(context.Context) (row, error)
}

func (b bench) measurements() []measurement {
	var cpu, inside []measurement
	for _, w := range workloads {
		on := func(measure func(context.Context, workload) (row, error)) func(context.Context) (row, error) {
			return func(ctx context.Context) (row, error) {
				if err := w.configureLoopback(); err != nil {
					return row{}, err
				}
				return measure(ctx, w)
			}
		}
		cpuUnit, insideUnit := "ms per GB", "ns per ACK"
		if w.flows == 0 {
			cpuUnit, insideUnit = "µs each", "ns each"
		}
		cpu = append(cpu, measurement{"CPU, " + w.name + ", " + cpuUnit, on(b.cpu)})
		inside = append(inside, measurement{"In BPF, " + w.name + ", " + insideUnit, on(b.insideLoopback)})
	}
	return append(append(cpu, inside...),
		measurement{"In BPF, 500 Mbit/s bottleneck, ns per ACK", b.insideBottleneck},
		measurement{"Memory at rest, MB", b.memoryAtRest},
		measurement{"Memory per flow, bytes", b.memoryPerFlow})
}

func printTable(ctx context.Context, out io.Writer, measurements []measurement, only string) error {
	fmt.Fprintln(out, "| | CUBIC | CUBIC again | BBR | SIAD | SIAD, 65,536 rules |")
	fmt.Fprintln(out, "| --- | --- | --- | --- | --- | --- |")
	matched := false
	for _, m := range measurements {
		if !strings.Contains(m.title, only) {
			continue
		}
		matched = true
		r, err := m.measure(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", m.title, err)
		}
		fmt.Fprintf(out, "| %s | %s |\n", m.title, strings.Join(r[:], " | "))
	}
	if !matched {
		return fmt.Errorf("no row's title contains %q", only)
	}
	fmt.Fprintf(out, "\nMeasured on %s.\n", describeMachine())
	return nil
}

func describeMachine() string {
	var name unix.Utsname
	_ = unix.Uname(&name) // fails only for a bad pointer
	model := unix.ByteSliceToString(name.Machine[:])
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo") // arm64 has no model name there
	if _, rest, ok := strings.Cut(string(cpuinfo), "model name\t: "); ok {
		model, _, _ = strings.Cut(rest, "\n")
	}
	version, _, _ := strings.Cut(unix.ByteSliceToString(name.Release[:]), "-")
	return fmt.Sprintf("Linux %s, %d cores of %s", version, runtime.NumCPU(), model)
}
