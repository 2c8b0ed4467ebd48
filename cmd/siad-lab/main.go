// Command siad-lab measures SIAD and other congestion controls on emulated paths,
// without touching this machine's network.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/safetext"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, stop) // a second Ctrl-C does not wait
	os.Exit(execute(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// Whatever fails before a command starts is a fault in the command line.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmd.ValidateFlagGroups()
		started = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		fmt.Fprintln(stderr, "siad-lab: interrupted; finished runs in virtual time are cached")
		return exitFailure
	}
	fmt.Fprintln(stderr, "siad-lab:", safetext.Lines(err.Error()))
	if !started || errors.As(err, new(badUsageError)) {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailure
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "siad-lab",
		Short: "Measure TCP SIAD and its peers on emulated paths",
		Long: `siad-lab sends real Linux TCP through an emulated bottleneck and measures it.
By default it runs in a QEMU guest in virtual time, which needs no root and
does not depend on this machine's load.`,
		Example:           `  siad-lab run --cc siad --cc cubic --rate 20M --rtt 50ms --buffer 1`,
		SilenceErrors:     true,
		SilenceUsage:      true,
		DisableAutoGenTag: true,
	}
	root.AddCommand(
		newRunCommand(),
		newCompareCommand(),
		newTargetsCommand(),
		newRandomCommand(),
		newPaperCommand(),
	)
	return root
}

type badUsageError struct{ error }

// usageError marks err as a fault in the command line.
func usageError(err error) error { return badUsageError{err} }
