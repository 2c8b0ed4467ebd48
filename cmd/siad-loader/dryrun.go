package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/daemon"
	"github.com/tcp-siad/siad/internal/safetext"
	"github.com/tcp-siad/siad/loader"
)

func (g *globals) addDryRunFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&g.dryRun, "dry-run", false, "print what would change and how many open connections would move, and change nothing")
}

// finishChange moves open connections if that is asked for. A dry run counts them in any case.
func (g *globals) finishChange(cmd *cobra.Command, existing bool, move func() (loader.Moved, error)) error {
	if !g.dryRun && !existing {
		return nil
	}
	moved, err := move()
	switch {
	case !g.dryRun && err != nil:
		return fmt.Errorf("the rules have changed, but open connections were not moved: %w", err)
	case !g.dryRun:
		printMoved(cmd, moved)
		return nil
	case existing && err != nil:
		return err
	}
	out := cmd.OutOrStdout()
	connections := count(moved.Connections, "open connection")
	switch {
	case existing:
		fmt.Fprintf(out, "Would move %s.\n", connections)
		warn(cmd.ErrOrStderr(), moved.Warnings...)
	case moved.Connections > 0:
		fmt.Fprintf(out, "Would move 0 open connections; --existing would move %s.\n", connections)
	default:
		fmt.Fprintln(out, "Would move 0 open connections.")
	}
	if existing && moved.Kept > 0 {
		fmt.Fprintf(out, "Would leave %s\n", describeKept(moved))
	}
	fmt.Fprintln(out, "This was a dry run, and nothing has changed.")
	return nil
}

func printRuleChange(out io.Writer, change daemon.RuleChange) {
	describe := func(rule *loader.Rule) string {
		return describeRule(*rule) + choose(rule.Name != "", ", name "+rule.Name, "") + choose(rule.File != "", " (in "+rule.File+")", "")
	}
	var line string
	switch from, to := change.From, change.To; {
	case from == nil:
		line = fmt.Sprintf("Would add %s: %s", describeSelector(to.Selector), describe(to))
	case to == nil:
		line = fmt.Sprintf("Would remove %s: %s", describeSelector(from.Selector), describe(from))
	case describe(from) == describe(to):
		line = fmt.Sprintf("Would keep %s: %s", describeSelector(to.Selector), describe(to))
	default:
		line = fmt.Sprintf("Would change %s: %s -> %s", describeSelector(to.Selector), describe(from), describe(to))
	}
	fmt.Fprintln(out, safetext.Line(line))
}

// ruleIn returns nil if there is no such rule.
func ruleIn(handle *loader.Handle, selector loader.Selector) *loader.Rule {
	state, err := handle.RuleState(selector)
	if err != nil {
		return nil
	}
	return &state.Rule
}
