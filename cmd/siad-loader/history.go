package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/cli"
	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/daemon"
	"github.com/tcp-siad/siad/internal/measure/history"
	"github.com/tcp-siad/siad/internal/policy"
)

// tableRows keeps half a million connections from a terminal that has not asked for them.
const tableRows = 100

type historyFlags struct {
	query    history.Query
	selector config.Selector
	json     bool
}

func newHistoryCommand(g *globals) *cobra.Command {
	var f historyFlags
	cmd := &cobra.Command{
		Use:   "history [SELECTOR...]",
		Short: "List the measured connections that have ended",
		Long: `History lists the connections that a rule with --measure has measured and that have
ended, under any algorithm, the latest first. The daemon writes it. SOURCE is the
local end, and the figures are of what this host sent.

With --by it sums them up: a prefix is the peer's /24 or /48. Sorting by a figure
puts the worst first. A small transfer has a low goodput on any path.`,
		Example: `  siad-loader history --dst 192.0.2.7 --since 14:05 --until 14:15
  siad-loader history --by prefix --sort retransmits --limit 10
  siad-loader history --rule web --since 1h --by algorithm`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.complete(g); err != nil {
				return err
			}
			return f.run(cmd, g)
		},
	}
	f.add(cmd)
	return cmd
}

func (f *historyFlags) add(cmd *cobra.Command) {
	q, now := &f.query, time.Now()
	cmd.Flags().SortFlags = false
	addSelectorFlags(cmd, &f.selector)
	cmd.Flags().Lookup("flow").Hidden = true
	wordFlag(cmd, "rule", "only those of the rules with this `NAME`", &q.Rule)
	wordFlag(cmd, "algorithm", "only those that ran this `ALGORITHM`", &q.Algorithm)
	funcFlag(cmd, "since", "only those still open at this `TIME` or later: 10m ago, 14:05, or \"2026-03-01 14:05\"", func(text string) (err error) {
		q.Since, err = parseMoment(text, now)
		return err
	})
	funcFlag(cmd, "until", "only those already open by this `TIME`", func(text string) (err error) {
		q.Until, err = parseMoment(text, now)
		return err
	})
	oneOfFlag(cmd, "by", "sum them up by `GROUP`", history.Groupings(), &q.By)
	oneOfFlag(cmd, "sort", "sort by `KEY`", history.Orders(), &q.Sort)
	cmd.Flags().BoolVar(&q.Reverse, "reverse", false, "reverse the order")
	funcFlag(cmd, "limit", fmt.Sprintf("show the first `N` rows only (default %d, or all with --json)", tableRows), func(text string) (err error) {
		if q.Limit, err = strconv.Atoi(text); err != nil || q.Limit < 1 {
			return errors.New("give a whole number from 1 up")
		}
		return nil
	})
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
}

func oneOfFlag(cmd *cobra.Command, name, usage string, words []string, target *string) {
	list := strings.Join(words, ", ")
	funcFlag(cmd, name, usage+": "+list, func(text string) error {
		if *target = strings.ToLower(strings.TrimSpace(text)); !slices.Contains(words, *target) {
			return errors.New("give one of " + list)
		}
		return nil
	})
}

// parseMoment takes a time of day for the last one that has passed.
func parseMoment(text string, now time.Time) (time.Time, error) {
	text = strings.TrimSpace(text)
	if ago, err := parseDays(strings.TrimSuffix(text, " ago")); err == nil {
		return now.Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04", "2006-01-02T15:04", time.DateOnly} {
		if moment, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return moment, nil
		}
	}
	for _, layout := range []string{time.TimeOnly, "15:04"} {
		if clock, err := time.Parse(layout, text); err == nil {
			moment := time.Date(now.Year(), now.Month(), now.Day(), clock.Hour(), clock.Minute(), clock.Second(), 0, now.Location())
			if moment.After(now) {
				moment = moment.AddDate(0, 0, -1)
			}
			return moment, nil
		}
	}
	return time.Time{}, errors.New(`write how long ago, such as 10m or 2d, or a time, such as 14:05 or "2026-03-01 14:05"`)
}

func (f *historyFlags) complete(g *globals) error {
	q := &f.query
	// "--since 14:05 --until 14:15", asked at 14:10, does not mean yesterday's 14:15.
	if nextDay := q.Until.AddDate(0, 0, 1); q.Until.Before(q.Since) && nextDay.After(time.Now()) && q.Since.Sub(q.Until) > 12*time.Hour {
		q.Until = nextDay
	}
	switch {
	case f.selector.Flow != 0:
		return usageErrorf("history cannot select by --flow, as an id ends with its connection; give its ports and addresses")
	case !q.Until.IsZero() && q.Until.Before(q.Since):
		return usageErrorf("--until is before --since: %s and %s", q.Until.Format(time.DateTime), q.Since.Format(time.DateTime))
	}
	q.Algorithm, q.Sort = g.armName(q.Algorithm), cmp.Or(q.Sort, choose(q.By == "", "ended", "connections"))
	if q.Limit == 0 && !f.json {
		q.Limit = tableRows
	}
	selector, err := f.selector.Loader()
	if err != nil {
		return cli.Usage(err)
	}
	q.Selector, err = policy.NewSelector(listsOf(selector))
	return err
}

func (f *historyFlags) run(cmd *cobra.Command, g *globals) error {
	handle, err := g.open()
	if err != nil {
		return err
	}
	status, err := handle.Status()
	if err != nil {
		return err
	}
	answer := history.NewAnswer(f.query)
	extent, err := history.Read(g.pins(), answer.Add)
	missing := whatHistoryLacks(g, status.MeasureRules)
	switch hasDaemon := daemon.PID(g.options().Dir()) != 0; {
	case errors.Is(err, history.ErrNone) && !hasDaemon:
		return fmt.Errorf("%w: %s", err, strings.Join(missing, "\n"))
	case errors.Is(err, history.ErrNone) && missing == nil:
		return fmt.Errorf("%w, as the daemon's history_size is off", err)
	case err != nil && !errors.Is(err, history.ErrNone):
		return err
	}
	rows := answer.Rows()
	if f.json {
		err = printHistoryJSON(cmd.OutOrStdout(), f.query.By, rows)
	} else {
		err = printHistory(cmd.OutOrStdout(), f.query.By, rows)
	}
	if len(rows) < answer.Total && !cmd.Flags().Changed("limit") {
		fmt.Fprintf(cmd.ErrOrStderr(), "These are the first %d of %d rows; for more, give --limit.\n", len(rows), answer.Total)
	}
	if !f.json && len(rows) == 0 && extent.Kept > 0 {
		fmt.Fprintln(cmd.ErrOrStderr(), "No match.")
	}
	if !f.json || extent.Forgotten+extent.Lost > 0 {
		fmt.Fprintln(cmd.ErrOrStderr(), describeExtent(extent))
	}
	warn(cmd.ErrOrStderr(), missing...)
	return err
}

// whatHistoryLacks says why connections that end now are not added.
func whatHistoryLacks(g *globals, measureRules int) (missing []string) {
	if daemon.PID(g.options().Dir()) == 0 {
		missing = append(missing, noRecorderWarning)
	} else if report, _ := daemon.ReadReport(g.options().Dir()); measureRules > 0 && (!report.Measuring || report.MeasureError != "") {
		missing = append(missing, "the daemon cannot measure in full: "+cmp.Or(report.MeasureError, "it has not begun"))
	}
	if measureRules == 0 {
		missing = append(missing, "no rule measures connections; to add one, run: siad-loader set SELECTOR --measure --merge")
	}
	return missing
}
