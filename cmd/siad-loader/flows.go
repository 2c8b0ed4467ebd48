package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/flowtable"
	"github.com/tcp-siad/siad/internal/policy"
	"github.com/tcp-siad/siad/internal/units"
	"github.com/tcp-siad/siad/loader"
)

const minInterval = 100 * time.Millisecond

type flowsFlags struct {
	query       flowtable.Query
	ends        config.Selector
	json, watch bool
	interval    units.Duration
}

func newFlowsCommand(g *globals) *cobra.Command {
	f := flowsFlags{interval: units.Duration(time.Second)}
	cmd := &cobra.Command{
		Use:   "flows",
		Short: "List the connections that use SIAD",
		Long: `Flows lists the live SIAD connections of every network namespace, each with the
id that "set --flow" takes, its setting, and the rules that gave it that and SIAD.
A flow is listed if it matches all of the filters given. SOURCE is the local end.

LIMITED_BY says why a connection does not send faster just now: application,
send_buffer, receiver, network or silent_path. SIAD governs only what this host
sends, and only network is its concern. A download shows only_receiving: its
speed is up to the peer's congestion control.

With --watch the table refreshes like top and shows rates. Its keys are q to
quit, s for the next sort key, r to reverse, and w for all columns that fit.`,
		Example: `  siad-loader flows --watch
  siad-loader flows --dport 443 --sort queue --limit 10
  siad-loader flows --json | jq '.[] | select(.ceiling == "competing") | .dst'`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.complete(cmd); err != nil {
				return err
			}
			handle, err := g.open()
			if err != nil {
				return err
			}
			if f.watch {
				return f.follow(cmd, handle)
			}
			return f.list(cmd, handle)
		},
	}
	f.add(cmd)
	return cmd
}

func (f *flowsFlags) add(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.Flags().BoolVarP(&f.watch, "watch", "w", false, "keep refreshing, and show rates")
	cmd.Flags().Var(&f.interval, "interval", "the `DURATION` between refreshes of --watch")
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON; with --watch, one array a line")
	cmd.Flags().BoolVar(&f.query.Wide, "wide", false, "show all columns")
	cmd.Flags().Var(&f.query.Order, "sort", "sort by `KEY`: "+strings.Join(flowtable.Orders(), ", ")+" (default id, or rate with --watch)")
	cmd.Flags().BoolVar(&f.query.Reverse, "reverse", false, "reverse the order")
	funcFlag(cmd, "limit", "show the first `N` flows only", func(text string) (err error) {
		if f.query.Limit, err = strconv.Atoi(text); err != nil || f.query.Limit < 1 {
			return errors.New("give a whole number from 1 up")
		}
		return nil
	})

	filter := &f.query.Filter
	flowIDFlag(cmd, "only the connection with this `ID`", &filter.ID)
	listFlag(cmd, "src", "only these local `ADDRESSES`, prefixes or ranges", &f.ends.Src)
	listFlag(cmd, "dst", "only these remote `ADDRESSES`, prefixes or ranges", &f.ends.Dst)
	listFlag(cmd, "sport", "only these local `PORTS`, such as 80,https,8000-8100", &f.ends.Sport)
	listFlag(cmd, "dport", "only these remote `PORTS`", &f.ends.Dport)
	funcFlag(cmd, "limited-by", "only those with this `LIMIT`, such as network or receiver", func(text string) (err error) {
		filter.LimitedBy, err = flowtable.ParseLimit(text)
		return err
	})
	wordFlag(cmd, "rule", "only this `RULE`: a name, a kind such as dport, or \"dport 443\"", &filter.Rule)
}

func (f *flowsFlags) complete(cmd *cobra.Command) (err error) {
	switch {
	case cmd.Flags().Changed("interval") && !f.watch:
		return usageErrorf("--interval is the pace of --watch: give both or neither")
	case f.interval.Std() < minInterval:
		return usageErrorf("--interval is at least %v, not %v", minInterval, f.interval)
	case f.query.Order == "" && f.watch:
		f.query.Order = flowtable.ByRate
	case f.query.Order == "":
		f.query.Order = flowtable.ByID
	}
	f.query.Filter.Ends, err = policy.NewSelector(policy.Lists{
		policy.Src: string(f.ends.Src), policy.Dst: string(f.ends.Dst), policy.Sport: string(f.ends.Sport), policy.Dport: string(f.ends.Dport),
	})
	return err
}

func (f *flowsFlags) list(cmd *cobra.Command, handle *loader.Handle) error {
	var sample *flowtable.Sample
	var err error
	if f.query.Order == flowtable.ByRate {
		for sample, err = range flowtable.Follow(cmd.Context(), handle, f.query.Filter, f.interval.Std()) {
			break
		}
	} else {
		sample, err = flowtable.Take(handle, f.query.Filter, time.Now(), nil)
	}
	switch {
	case err != nil:
		return err
	case f.json:
		return sample.WriteJSON(cmd.OutOrStdout(), f.query, flowtable.Indented)
	case sample.Total == 0:
		fmt.Fprintln(cmd.ErrOrStderr(), "No connection uses SIAD. A rule moves open ones only with --existing. To see whether new ones will, run: siad-loader status")
	case len(sample.Rows) == 0:
		fmt.Fprintf(cmd.ErrOrStderr(), "No match among %s.\n", count(sample.Total, "flow"))
	}
	if err := printLines(cmd.OutOrStdout(), sample.Lines(f.query)); err != nil {
		return err
	}
	if sample.ShowsDownload(f.query) {
		fmt.Fprintln(cmd.ErrOrStderr(), "SIAD governs only what this host sends. The speed of an only_receiving connection is up to its peer.")
	}
	return nil
}

func (f *flowsFlags) follow(cmd *cobra.Command, handle *loader.Handle) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	samples := flowtable.Follow(ctx, handle, f.query.Filter, f.interval.Std())

	out := cmd.OutOrStdout()
	if screen, ok := out.(*os.File); ok && !f.json && flowtable.HasScreen(screen) {
		return flowtable.Watch(ctx, os.Stdin, screen, f.query, samples)
	}
	for sample, err := range samples {
		switch {
		case err != nil:
		case f.json:
			err = sample.WriteJSON(out, f.query, flowtable.OneLine)
		default:
			err = printLines(out, append([]string{"", sample.Summary(f.query)}, sample.Lines(f.query)...))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func printLines(out io.Writer, lines []string) error {
	_, err := fmt.Fprintln(out, strings.Join(lines, "\n"))
	return err
}
