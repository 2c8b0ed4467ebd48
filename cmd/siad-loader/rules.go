package main

import (
	"cmp"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/loader"
)

func newRulesCommand(g *globals) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "rules",
		Short: "List the rules in order of precedence",
		Long: `Rules lists the rules in force. A connection gets the first that matches it.
The origin is "file" for what the config file and the flags of attach gave, and
"manual" for what set gave.`,
		Example: "  siad-loader rules\n  siad-loader rules --json | jq '.[] | select(.pending)'",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			handle, err := g.open()
			if err != nil {
				return err
			}
			rules, err := handle.Rules()
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), newRulesJSON(rules))
			}
			return printRules(cmd.OutOrStdout(), rules)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printRules(out io.Writer, rules []loader.Rule) error {
	t := newTable(out)
	t.row("SELECTOR", "SETTINGS", "NAME", "ORIGIN", "STATE")
	for _, rule := range rules {
		t.row(rule.Selector.String(), describeSettings(rule.Settings), cmp.Or(rule.Name, "-"),
			cmp.Or(string(rule.Origin), "-"), choose(rule.Pending, "pending", "active"))
	}
	return t.Flush()
}

type ruleJSON struct {
	Selector string `json:"selector"`
	Value    string `json:"value,omitempty"`
	settingsJSON
	Name    string        `json:"name,omitempty"`
	Origin  loader.Origin `json:"origin,omitempty"`
	Pending bool          `json:"pending"`
}

func newRulesJSON(rules []loader.Rule) []ruleJSON {
	out := make([]ruleJSON, len(rules))
	for i, rule := range rules {
		kind, value, _ := strings.Cut(rule.Selector.String(), " ")
		out[i] = ruleJSON{kind, value, newSettingsJSON(rule.Settings), rule.Name, rule.Origin, rule.Pending}
	}
	return out
}
