package main

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/tcp-siad/siad/internal/policy"
	"github.com/tcp-siad/siad/internal/textfile"
	"github.com/tcp-siad/siad/loader"
)

// A part is one thing that a rule gives, as its flag would.
type part struct{ flag, value string }

// partsOf lists all that a rule gives but its name.
func partsOf(rule loader.Rule) (parts []part) {
	if rule.Use != "" {
		parts = append(parts, part{"use", rule.Use})
	}
	if rule.Percent != 0 {
		parts = append(parts, part{"percent", strconv.FormatFloat(rule.Percent, 'f', -1, 64)})
	}
	if rule.Measure {
		parts = append(parts, part{"measure", "on"})
	}
	for v := range policy.Settings(rule.Settings).Given() {
		parts = append(parts, part{v.Flag(), v.String()})
	}
	return parts
}

// droppedParts lists what the earlier rules gave, and of which their successor says nothing.
func droppedParts(successor loader.Rule, earlier ...loader.Rule) (dropped []part) {
	for _, old := range earlier {
		for _, p := range partsOf(old) {
			if !slices.ContainsFunc(append(partsOf(successor), dropped...), func(q part) bool { return q.flag == p.flag }) {
				dropped = append(dropped, p)
			}
		}
		if name := (part{"name", old.Name}); old.Name != "" && successor.Name == "" && !slices.Contains(dropped, name) {
			dropped = append(dropped, name)
		}
	}
	return dropped
}

func joinParts(parts []part) string {
	texts := make([]string, len(parts))
	for i, p := range parts {
		texts[i] = p.flag + " " + p.value
	}
	return strings.Join(texts, ", ")
}

func describeRule(rule loader.Rule) string {
	if parts := partsOf(rule); parts != nil {
		return joinParts(parts)
	}
	return "as the default"
}

// describeSettings takes settings that are in force. It names a delay target that is off, as auto is built in.
func describeSettings(s loader.Settings) string {
	s.MaxDelay = cmp.Or(s.MaxDelay, loader.NoMaxDelay)
	return describeRule(loader.Rule{Settings: s})
}

// maxSelectorWidth keeps one long list from widening every row of a table.
const maxSelectorWidth = 200

func describeSelector(s loader.Selector) string {
	text := s.String()
	if cut := strings.LastIndex(text[:min(len(text), maxSelectorWidth)], ","); len(text) > maxSelectorWidth && cut > 0 {
		return text[:cut] + ",... (see --json)"
	}
	return text
}

// settingsJSON leaves out what is not set.
type settingsJSON = textfile.Joined

func newSettingsJSON(s loader.Settings) settingsJSON { return policy.Settings(s).AsReported() }

// ruleJSON is one object, to which a command appends structs with fields of its own.
type ruleJSON = textfile.Joined

func newRuleJSON(rule loader.Rule) ruleJSON {
	type choice struct {
		Selector string       `json:"selector"`
		Value    string       `json:"value,omitempty"`
		Match    loader.Match `json:"match,omitzero"`
		Use      string       `json:"use,omitempty"`
		Percent  float64      `json:"percent,omitempty"`
		Measure  bool         `json:"measure,omitempty"`
	}
	type owner struct {
		Name   string        `json:"name,omitempty"`
		Origin loader.Origin `json:"origin,omitempty"`
	}
	kind, value, _ := strings.Cut(rule.Selector.String(), " ")
	if rule.Selector.Kind == loader.KindMatch {
		kind, value = string(loader.KindMatch), rule.Selector.String()
	}
	return ruleJSON{choice{kind, value, rule.Selector.Match, rule.Use, rule.Percent, rule.Measure}, newSettingsJSON(rule.Settings), owner{rule.Name, rule.Origin}}
}
