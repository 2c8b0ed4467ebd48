// Package runner runs batches of scenarios, in virtual time or in real time.
package runner

import (
	"context"
	"errors"
	"io"

	"github.com/spf13/pflag"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// Options say how to run. The zero value is virtual time on all cores, with the cache.
type Options struct {
	// RealTime runs on this machine's kernel, one scenario at a time. It needs root, and is never cached.
	RealTime bool
	// Jobs is the number of guests at once; zero is one per core.
	Jobs int
	// Kernel is the guest's: "6.1", "6.12" (the default) or the path of an image.
	Kernel string
	// BPFObject is a build of SIAD to run in place of the embedded one.
	BPFObject string
	// NoCache runs scenarios again even if their results are known.
	NoCache bool
	// Progress, if not nil, is told how far the batch is and how long it will take.
	Progress io.Writer
}

// AddFlags defines the command-line flags that set o, all but RealTime and Progress.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.IntVar(&o.Jobs, "jobs", 0, "guests to run at once (default one per core)")
	flags.StringVar(&o.Kernel, "kernel", "", "the guest's kernel: 6.1, 6.12 or the path of an image (default 6.12)")
	flags.StringVar(&o.BPFObject, "bpf-object", "", "run this build of SIAD in place of the embedded one")
	flags.BoolVar(&o.NoCache, "no-cache", false, "run again even if the result is cached")
}

// Run validates all scenarios, runs them and returns their results in the same order.
// Equal scenarios run once. What finished before an error or a cancellation stays cached.
func Run(ctx context.Context, scenarios []scenario.Scenario, opts Options) ([]scenario.Result, error) {
	return nil, errors.ErrUnsupported
}
