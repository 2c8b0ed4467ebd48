package main

import (
	"cmp"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/daemon"
	"github.com/tcp-siad/siad/internal/policy"
	"github.com/tcp-siad/siad/internal/rulebook"
	"github.com/tcp-siad/siad/loader"
)

func newUnsetCommand(g *globals) *cobra.Command {
	var (
		flags     config.Selector
		isDefault bool
		existing  bool
		file      saveFlags
	)
	cmd := &cobra.Command{
		Use:   "unset SELECTOR...",
		Short: "Remove a rule",
		Long: `Unset removes the rule with exactly these selectors. A rule from the config file
returns at the next reload, unless --save removes it there too.

With --existing, its open connections get what they would get now. That also works
once the rule has gone.`,
		Example: `  siad-loader unset --dport 443
  siad-loader unset --dst 10.0.0.0/8 --save
  siad-loader unset --sport 80,443 --dev eth0 --existing
  siad-loader unset --default`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := cmp.Or(withNoSelector(cmd, "flow"), withNoSelector(cmd, "default"), atMostOne(cmd, "default", "existing"), file.check(cmd)); err != nil {
				return err
			}
			if flags == (config.Selector{}) && !isDefault {
				return usageErrorf("name the rule with --flow, --cgroup, --dport, --sport, --dst, --src, --dev or --default")
			}
			selector, err := flags.Loader()
			if err != nil {
				return err
			}
			handle, err := g.open()
			if err != nil {
				return err
			}
			if err := cmp.Or(file.choosePath(cmd, g, handle, selector), canMove(existing)); err != nil {
				return err
			}
			earlier := ruleIn(handle, selector) // if there is none, unset says so
			inFile, err := unset(handle, selector, file)
			if errors.Is(err, loader.ErrNoRule) && existing && g.hasChosen(selector) {
				file.save = false
				file.printChange(cmd, g, selector.String()+": already removed", daemon.RuleChange{})
				return g.moveExisting(cmd, handle, selector, existing)
			} else if err != nil {
				return err
			}
			if !isDefault && !file.save && earlier != nil && isInFile(handle, *earlier) {
				warn(cmd.ErrOrStderr(), "this rule is in the config file, and returns at the next reload; --save removes it there too")
			}
			file.save = inFile // or the file has not changed
			if err := reportUnset(cmd, g, handle, selector, file, earlier); err != nil {
				return err
			}
			return g.moveExisting(cmd, handle, selector, existing)
		},
	}
	cmd.Flags().SortFlags = false
	addSelectorFlags(cmd, &flags)
	cmd.Flags().BoolVar(&isDefault, "default", false, "take back what set gave the default")
	cmd.Flags().BoolVar(&existing, "existing", false, "also take back the algorithm that it gave to open connections")
	file.add(cmd)
	g.addDryRunFlag(cmd)
	return cmd
}

// hasChosen reports whether a rule that has gone may have left its algorithm on open connections.
func (g *globals) hasChosen(selector loader.Selector) bool {
	key, err := policy.NewSelector(listsOf(selector))
	if err != nil {
		return false
	}
	rules, err := rulebook.New(g.pins()).Published()
	return err == nil && rules.ChooserID(key) != 0
}

// isInFile also finds a rule of the file that set has overridden.
func isInFile(handle *loader.Handle, rule loader.Rule) bool {
	if rule.Origin == loader.OriginFile {
		return true
	}
	status, err := handle.Status()
	if err != nil || status.ConfigFile == "" {
		return false
	}
	files, err := config.Destination{MainFile: status.ConfigFile}.Load()
	return err == nil && slices.ContainsFunc(files.Rules, func(r loader.Rule) bool { return r.Selector == rule.Selector })
}

// unset reports whether it has removed the rule from the file.
func unset(handle *loader.Handle, selector loader.Selector, file saveFlags) (saved bool, err error) {
	if !file.save {
		return false, handle.Unset(selector)
	}
	err = config.RemoveRule(file.to, selector, func(inFile bool) error {
		saved = inFile
		err := handle.Unset(selector)
		if inFile && errors.Is(err, loader.ErrNoRule) {
			return nil
		}
		if inFile && err == nil && selector.Kind == loader.KindDefault {
			return handle.ResetDefault()
		}
		return err
	})
	return saved, err
}

func reportUnset(cmd *cobra.Command, g *globals, handle *loader.Handle, selector loader.Selector, file saveFlags, earlier *loader.Rule) error {
	if selector.Kind != loader.KindDefault {
		file.printChange(cmd, g, selector.String()+": removed", daemon.RuleChange{From: earlier})
		return nil
	}
	status, err := handle.Status()
	if err == nil {
		file.printChange(cmd, g, "default: "+describeSettings(status.Default), daemon.RuleChange{From: earlier, To: &loader.Rule{Settings: status.Default}})
	}
	return err
}
