// Package cli gives this module's commands the same error messages and exit codes.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/safetext"
)

// The exit codes besides 0.
const (
	ExitFailure = 1
	ExitUsage   = 2
)

type usageError struct{ error }

// Usage marks err as a fault in the command line.
func Usage(err error) error { return usageError{err} }

// Run executes a command line and returns its exit code. An error passes through explain, which
// may reword it or mark it with Usage, before it is printed.
func Run(ctx context.Context, root *cobra.Command, args []string, stdout, stderr io.Writer, explain func(error) error) int {
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.SilenceErrors, root.SilenceUsage, root.DisableAutoGenTag = true, true, true
	// Whatever fails before a command starts is a fault in the command line.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmd.ValidateFlagGroups()
		started = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	err = explain(err)
	fmt.Fprintf(stderr, "%s: %s\n", root.Name(), safetext.Lines(err.Error()))
	if !started || errors.As(err, new(usageError)) {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return ExitUsage
	}
	return ExitFailure
}
