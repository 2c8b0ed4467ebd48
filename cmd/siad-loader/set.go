package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/daemon"
	"github.com/tcp-siad/siad/internal/policy"
	"github.com/tcp-siad/siad/internal/safetext"
	"github.com/tcp-siad/siad/loader"
)

// A setting is one run of set.
type setting struct {
	flags           config.Rule
	merge, existing bool
	file            saveFlags
	measure         measureFlag

	rule       loader.Rule // what the flags say
	dropped    []part      // what the rule that it replaced had besides
	restorable []part      // those of them that do not contradict the flags
}

func newSetCommand(g *globals) *cobra.Command {
	var s setting
	cmd := &cobra.Command{
		Use:   "set [SELECTOR...]",
		Short: "Change the default, or add or replace a rule",
		Long: `Set gives an algorithm, settings or both to the connections that match all of the
selectors. Each selector takes a list. An algorithm holds for new connections;
settings reach open ones too, if they use SIAD.

It replaces the rule with exactly these selectors. With no selector it changes the
given settings of the default, from which a rule takes what it leaves out.

A rule with more selectors comes first; then cgroup, dport, sport, dst, src, dev;
then the narrower. "siad-loader which" says what a given connection gets.
A low Num_RTT takes capacity from others on the path.`,
		Example: `  siad-loader set --sport 80,443 --use siad
  siad-loader set --cgroup nginx.service --use siad --percent 5 --save
  siad-loader set --cgroup nginx.service --percent 50 --merge --save
  siad-loader set --dport 873 --dst 2001:db8::/32 --use siad --max-delay 20ms --existing
  siad-loader set --sport 80,443 --min-rate 6M --name video --merge
  siad-loader set --cgroup backup.service --use siad --background
  siad-loader set --sport 443 --use siad --percent 5 --name web --measure
  siad-loader set --num-rtt 30`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return s.run(cmd, g) },
	}
	cmd.Flags().SortFlags = false
	addSelectorFlags(cmd, &s.flags.Selector)
	wordFlag(cmd, "use", "give new connections this `ALGORITHM`: siad, cubic, bbr or another of the kernel's", &s.flags.Use)
	textFlag(cmd, "percent", "give it to only `N` in a hundred; the rest keep the host's default", &s.flags.Percent)
	cmd.Flags().BoolVar(&s.existing, "existing", false, "give it to open connections too")
	s.measure.on = &s.flags.Measure
	switchFlag(cmd, "measure", "have the daemon measure all that match, whatever their algorithm, for the metrics and history", &s.measure)
	for _, d := range policy.Definitions {
		addSettingFlag(cmd, d, &s.flags.Settings)
	}
	wordFlag(cmd, "name", "give the rule totals of its own in the metrics, under this `NAME`", &s.flags.Name)
	cmd.Flags().BoolVar(&s.merge, "merge", false, "keep what the rule has and these flags leave out")
	s.file.add(cmd)
	g.addDryRunFlag(cmd)
	return cmd
}

func (s *setting) run(cmd *cobra.Command, g *globals) error {
	if err := cmp.Or(s.parse(cmd), s.file.check(cmd)); err != nil && s.flags.Selector.Flow != 0 && s.flags.Use != "" {
		return cmp.Or(g.checkFlowExists(s.flags.Selector.Flow), err)
	} else if err != nil {
		return err
	}
	handle, err := g.open()
	if err != nil {
		return err
	}
	if err := cmp.Or(s.file.choosePath(cmd, g, handle, s.rule.Selector), canMove(s.existing)); err != nil {
		return err
	}
	earlier, flowWarnings := ruleIn(handle, s.rule.Selector), g.flowRuleWarnings(handle, s.rule)
	if err := s.measure.checkRemainder(s.rule, earlier); err != nil {
		return err
	}
	if err := s.apply(handle); err != nil {
		return err
	}
	warn(cmd.ErrOrStderr(), flowWarnings...)
	if err := s.report(cmd, g, handle, earlier); err != nil {
		return err
	}
	return g.moveExisting(cmd, handle, s.rule.Selector, s.existing)
}

func (s *setting) parse(cmd *cobra.Command) (err error) {
	if err := cmp.Or(withNoSelector(cmd, "flow"), checkSettingsFlags(s.flags.Settings)); err != nil {
		return err
	}
	flags := s.flags
	switch {
	case flags == config.Rule{Selector: flags.Selector} && (!s.measure.isOff || !s.merge):
		return usageErrorf("there is nothing to set: give --use, --measure, or a setting such as --max-delay")
	case s.existing && flags.Use == "" && flags.Percent == 0:
		return usageErrorf("--existing moves connections to an algorithm, and needs --use; settings reach open connections without it")
	case s.merge && flags.Use == "":
		flags.Percent = 0 // its algorithm comes from the earlier rule
	}
	s.rule, err = flags.Loader()
	s.rule.Percent = float64(s.flags.Percent)
	return err
}

// successorOf returns the rule that takes the place of the one in force and of the file's. Either may be zero.
func (s *setting) successorOf(inForce, inFile loader.Rule) loader.Rule {
	rule := s.rule
	if inForce.Origin == loader.OriginFile && inFile != (loader.Rule{}) && s.merge {
		inForce = inFile // which may have been edited since it was read
	}
	if s.merge {
		rule = rule.Over(cmp.Or(inForce, inFile))
	}
	if s.measure.isOff {
		rule.Measure, inForce.Measure, inFile.Measure = false, false, false
	}
	s.dropped, s.restorable = droppedParts(rule, inForce, inFile), droppedParts(rule, rule.Over(inForce).Over(inFile))
	return rule
}

func (s *setting) apply(handle *loader.Handle) error {
	selector := s.rule.Selector
	switch {
	case selector.Kind == loader.KindDefault:
		return s.applyToDefault(handle)
	case !s.file.save:
		return handle.Update(selector, func(inForce loader.Rule) loader.Rule { return s.successorOf(inForce, loader.Rule{}) })
	}
	// The rule in force is read under the file's lock, so that two saves do not start from the same.
	var readErr error
	return config.SaveRule(s.file.to, selector, func(inFile loader.Rule, _ bool) loader.Rule {
		var inForce loader.RuleState
		inForce, readErr = handle.RuleState(selector)
		return s.successorOf(inForce.Rule, inFile)
	}, func(rule loader.Rule) error {
		if readErr != nil && !errors.Is(readErr, loader.ErrNoRule) {
			return readErr
		}
		return handle.Set(rule)
	})
}

// applyToDefault sets only the given settings: the file's others must stay below the flags of attach.
func (s *setting) applyToDefault(handle *loader.Handle) error {
	noteLoss := func(earlier loader.Rule) {
		// One length of an epoch in place of the other is no loss.
		earlier = loader.Rule{Settings: earlier.Settings}
		earlier.Settings.NumRTT, earlier.Settings.NumMS = 0, 0
		if dropped := droppedParts(s.rule.Over(earlier), earlier); dropped != nil {
			s.dropped = dropped
		}
	}
	inForce, err := handle.RuleState(loader.Selector{})
	if err != nil {
		return err
	}
	noteLoss(inForce.Rule)
	if !s.file.save {
		return handle.Set(s.rule)
	}
	s.rule.Origin = loader.OriginFile
	return config.SaveRule(s.file.to, loader.Selector{}, func(inFile loader.Rule, _ bool) loader.Rule {
		noteLoss(inFile)
		return s.rule.Over(inFile)
	}, func(loader.Rule) error { return handle.Set(s.rule) })
}

// report prints the rule as it now stands, and what keeps it from doing what was meant.
func (s *setting) report(cmd *cobra.Command, g *globals, handle *loader.Handle, earlier *loader.Rule) error {
	state, err := handle.RuleState(s.rule.Selector)
	if errors.Is(err, loader.ErrNoRule) {
		state.Rule = s.rule // its flow has ended, or another command was quicker
	} else if err != nil {
		return err
	}
	description := describeRule(state.Rule)
	if state.Selector.Kind == loader.KindDefault {
		description = describeSettings(state.Settings)
	}
	s.file.printChange(cmd, g, describeSelector(state.Selector)+": "+description, daemon.RuleChange{From: earlier, To: &state.Rule})
	if s.dropped != nil && state.Selector.Kind == loader.KindDefault {
		warn(cmd.ErrOrStderr(), "this ends the default's "+joinParts(s.dropped)+", which cannot be combined with it")
	} else if s.dropped != nil {
		warn(cmd.ErrOrStderr(), "this drops the earlier rule's "+joinParts(s.dropped)+s.adviseOnRestoring(g))
	}
	if earlier != nil && earlier.Origin == loader.OriginFile && !s.file.save && state.Selector.Kind != loader.KindDefault {
		warn(cmd.ErrOrStderr(), "this overrides the file's rule, so editing the file no longer changes it; to keep it in the file, add --save")
	}
	awaitMeasuring(cmd, g, state.Rule)
	warnings, err := obstacles(handle, state, daemon.PID(g.options().Dir()) != 0)
	if errors.Is(err, loader.ErrDamaged) { // the rule has been set all the same
		warnings, err = append(warnings, err.Error()), nil
	}
	warn(cmd.ErrOrStderr(), warnings...)
	return err
}

func (s *setting) adviseOnRestoring(g *globals) string {
	if s.restorable != nil && g.dryRun {
		return "; --merge keeps what is not given"
	}
	if s.restorable == nil {
		return ""
	}
	command := fmt.Sprintf("%s set %s %s --merge", g.commandLine(), selectorAsFlags(s.rule.Selector), asFlags(s.restorable))
	if s.file.save {
		command += " --save --config " + safetext.ShellWord(s.file.to.Path())
	}
	return "; --merge keeps what is not given; to restore it, run: " + command
}

func canMove(wanted bool) error {
	if !wanted {
		return nil
	}
	return loader.CanMove()
}

func (g *globals) moveExisting(cmd *cobra.Command, handle *loader.Handle, selector loader.Selector, existing bool) error {
	return g.finishChange(cmd, existing, func() (loader.Moved, error) {
		if selector.Kind == loader.KindDefault {
			return loader.Moved{}, nil // it chooses no algorithm
		}
		return handle.MoveExisting(selector)
	})
}
