package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/daemon"
	"github.com/tcp-siad/siad/internal/safetext"
	"github.com/tcp-siad/siad/loader"
)

func newDetachCommand(g *globals) *cobra.Command {
	return &cobra.Command{
		Use:   "detach",
		Short: "Remove SIAD and restore the previous default",
		Long: `Detach gives every network namespace that defaults to SIAD the algorithm that
was the default before, unregisters SIAD, and removes its rules, counters and
hooks. A running daemon stops. Open connections go on with SIAD until they close.`,
		Example: "  siad-loader detach",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var result loader.DetachResult
			stopped, err := daemon.WaitAfter(g.options().Dir(), func() (err error) {
				result, err = loader.Detach(g.options())
				return err
			})
			if errors.Is(err, loader.ErrNotAttached) {
				fmt.Fprintln(cmd.OutOrStdout(), "SIAD is not attached; there is nothing to remove.")
				return nil
			} else if err != nil {
				return err
			}
			printDetached(cmd.OutOrStdout(), result, stopped)
			warn(cmd.ErrOrStderr(), result.Draining.Warnings...)
			return nil
		},
	}
}

func printDetached(out io.Writer, result loader.DetachResult, daemonStopped bool) {
	fmt.Fprintln(out, "Detached.")
	if daemonStopped {
		fmt.Fprintln(out, "The daemon has stopped.")
	}
	if result.Restored > 0 {
		fmt.Fprintf(out, "The default is %s again in %s.\n", result.Default, count(result.Restored, "network namespace"))
	}
	fmt.Fprintf(out, "%s still draining.\n", count(result.Draining.Connections, "connection"))
	if len(result.Draining.Listeners) > 0 {
		fmt.Fprintln(out, "These listeners chose SIAD themselves, and give it to new connections until they restart:")
	}
	for _, listener := range result.Draining.Listeners {
		fmt.Fprintln(out, " ", safetext.Line(describeListener(listener)))
	}
}
