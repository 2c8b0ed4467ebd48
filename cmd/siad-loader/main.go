// Command siad-loader registers the SIAD congestion control with the running
// kernel, steers it, and shows what it does.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/cli"
	"github.com/tcp-siad/siad/internal/pinfs"
	"github.com/tcp-siad/siad/internal/trial/lease"
	"github.com/tcp-siad/siad/internal/units"
	"github.com/tcp-siad/siad/loader"
)

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	g := &globals{}
	return cli.Run(context.Background(), newRootCommand(g), args, stdout, stderr, g.explain)
}

func newRootCommand(g *globals) *cobra.Command {
	root := &cobra.Command{
		Use:   "siad-loader",
		Short: "Run the SIAD TCP congestion control on this host",
		Long: `siad-loader registers SIAD (Scalable Increase, Adaptive Decrease) with the
running kernel, steers it with rules, and shows what its connections do.
It needs root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN.`,
		Example: `  siad-loader check                         # can this host run it?
  siad-loader attach --oneshot --default    # use it for all new connections
  siad-loader set --dport 443 --num-rtt 10  # give some of them a larger share
  siad-loader detach                        # undo all of it`,
		Version: buildVersion(),
	}
	root.SetGlobalNormalizationFunc(normalizeFlag)
	root.SetVersionTemplate(versionLine())
	root.InitDefaultHelpFlag() // or --help would take the next flag for its value

	root.PersistentFlags().Var(word(&g.name), "algorithm-name",
		"register a private copy under this `NAME` (default \""+loader.DefaultName+"\")")
	root.PersistentFlags().Var(word(&g.pinDir), "pin-dir",
		"`FOLDER` on a bpffs that holds the state (default \"/sys/fs/bpf/NAME\")")
	root.AddCommand(
		newAttachCommand(g),
		newDetachCommand(g),
		newDisableCommand(g),
		newEnableCommand(g),
		newStatusCommand(g),
		newCheckCommand(g),
		newReloadCommand(g),
		newSetCommand(g),
		newUnsetCommand(g),
		newRulesCommand(g),
		newWhichCommand(g),
		newFlowsCommand(g),
		newForgetCommand(g),
		newHistoryCommand(g),
		newTrialCommand(g),
		newReportCommand(),
		newVersionCommand(),
		newManCommand(),
	)
	for _, cmd := range root.Commands() {
		cmd.PreRun = g.prepare
	}
	return root
}

// globals are the flags that say which copy of SIAD is meant.
type globals struct {
	name   string
	pinDir string
	// dryRun is the flag of those commands that have it.
	dryRun bool
}

func (g *globals) options() loader.Options {
	return loader.Options{Name: g.name, PinDir: g.pinDir, DryRun: g.dryRun}
}

func (g *globals) pins() pinfs.Dir { return pinfs.Dir(g.options().Dir()) }

// prepare comes before every command.
func (g *globals) prepare(cmd *cobra.Command, _ []string) {
	cmd.SetErr(adviser{cmd.ErrOrStderr(), g})
	if !g.dryRun && lease.Tidy(g.pins()) {
		warn(cmd.ErrOrStderr(), "a trial was killed; its connections get what the rules give them")
	}
}

func (g *globals) open() (*loader.Handle, error) {
	return loader.Open(g.options())
}

func usageErrorf(format string, args ...any) error { return cli.Usage(fmt.Errorf(format, args...)) }

func noArgs(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var hint string
	if _, err := units.ParseBool(args[0]); err == nil {
		hint = "; a switch takes its value after an equals sign, as in --resume=off or --background=off"
	} else if cmd.Name() == "set" && !cmd.Flags().Changed("use") && slices.Contains([]string{"siad", "cubic", "bbr", "reno"}, args[0]) {
		hint = "; to choose an algorithm, give --use " + args[0]
	} else if slices.ContainsFunc(selectorFlags, cmd.Flags().Changed) {
		hint = "; a list has commas and no spaces, as in 80,443"
	}
	return usageErrorf("%s takes only flags, not %q%s", cmd.Name(), args[0], hint)
}
