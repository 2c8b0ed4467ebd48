package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/loader"
)

func newDisableCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:        "disable",
		SuggestFor: []string{"stop", "off"},
		Short:      "Emergency stop: give SIAD to no new connection",
		Long: `Disable is the emergency stop. No new connection gets SIAD from a default, a rule
or a trial; an application that asks for it by name still does. Rules and counters
stay. It holds through reloads and restarts of the daemon, until enable, attach
--default or a reboot. "disabled: true" in the config file is a stop of its own, and
neither ends the other.`,
		Example: "  siad-loader disable\n  siad-loader disable --existing   # open connections leave SIAD too",
	}
	return asSwitch(cmd, g, (*loader.Handle).Disable, "Disabled. To end that, run: siad-loader enable",
		"also move open connections off SIAD")
}

func newEnableCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "enable",
		Short: "End the emergency stop",
		Long: `Enable undoes disable: rules choose SIAD again, and it is the default again where
disable took that from it. It refuses while the config file has "disabled: true".`,
		Example: "  siad-loader enable",
	}
	return asSwitch(cmd, g, (*loader.Handle).Enable, "Enabled.",
		"also give SIAD to the open connections that would get it now")
}

type switchFunc func(*loader.Handle, loader.SwitchOptions) (loader.SwitchResult, error)

func asSwitch(cmd *cobra.Command, g *globals, flip switchFunc, done, existingUsage string) *cobra.Command {
	var opts loader.SwitchOptions
	cmd.Flags().BoolVar(&opts.MoveExisting, "existing", false, existingUsage)
	cmd.Args = noArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		handle, err := g.open()
		if err != nil {
			return err
		}
		result, err := flip(handle, opts)
		printDefaults(cmd.OutOrStdout(), result.Defaults)
		warn(cmd.ErrOrStderr(), result.Warnings...)
		if err != nil {
			return err
		}
		if opts.MoveExisting {
			printMoved(cmd, result.Moved)
		}
		fmt.Fprintln(cmd.OutOrStdout(), g.advise(done))
		return nil
	}
	return cmd
}

func printDefaults(out io.Writer, changes []loader.DefaultChange) {
	for _, change := range changes {
		fmt.Fprintf(out, "Changed the default from %s to %s in network namespace %d.\n", change.From, change.To, change.Netns)
	}
}

func printMoved(cmd *cobra.Command, moved loader.Moved) {
	out := cmd.OutOrStdout()
	fmt.Fprintf(out, "Moved %s.\n", count(moved.Connections, "open connection"))
	if moved.Kept > 0 {
		fmt.Fprintf(out, "Left %s\n", describeKept(moved))
	}
	if moved.Failed > 0 {
		warn(cmd.ErrOrStderr(), fmt.Sprintf("the kernel would not move %s", count(moved.Failed, "connection")))
	}
	warn(cmd.ErrOrStderr(), moved.Warnings...)
}

func describeKept(moved loader.Moved) string {
	return count(moved.Kept, "connection") + " to the choice of an application, a locked route or a trial. A choice from before a detach counts as the application's."
}
