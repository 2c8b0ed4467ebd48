package main

import (
	"cmp"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/loader"
)

func newUnsetCommand(g *globals) *cobra.Command {
	var (
		flags     config.Selector
		isDefault bool
		file      saveFlags
	)
	cmd := &cobra.Command{
		Use:   "unset SELECTOR",
		Short: "Remove a rule",
		Long: `Unset removes the rule with exactly this selector. A rule from the config file
returns at the next reload, unless --save removes it there too.`,
		Example: `  siad-loader unset --dport 443
  siad-loader unset --dst 10.0.0.0/8 --save
  siad-loader unset --default`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := cmp.Or(atMostOne(cmd, append(slices.Clip(selectorFlags), "default")...), file.check(cmd)); err != nil {
				return err
			}
			if flags == (config.Selector{}) && !isDefault {
				return usageErrorf("name the rule with one of --flow, --cgroup, --dport, --sport, --dst, --dev or --default")
			}
			selector, err := flags.Loader()
			if err != nil {
				return err
			}
			handle, err := g.open()
			if err != nil {
				return err
			}
			if err := file.choosePath(cmd, handle); err != nil {
				return err
			}
			if err := unset(handle, selector, file); err != nil {
				return err
			}
			return reportUnset(cmd, handle, selector, file)
		},
	}
	cmd.Flags().SortFlags = false
	addSelectorFlags(cmd, &flags)
	cmd.Flags().BoolVar(&isDefault, "default", false, "take back what set gave the default")
	file.add(cmd)
	return cmd
}

func unset(handle *loader.Handle, selector loader.Selector, file saveFlags) error {
	if !file.save {
		return handle.Unset(selector)
	}
	return config.RemoveRule(file.path, selector, func(inFile bool) error {
		err := handle.Unset(selector)
		if inFile && errors.Is(err, loader.ErrNoRule) {
			return nil
		}
		if inFile && err == nil && selector.Kind == loader.KindDefault {
			return clearFileDefault(handle)
		}
		return err
	})
}

// clearFileDefault applies what came from the file again, without its default.
func clearFileDefault(handle *loader.Handle) error {
	status, statusErr := handle.Status()
	rules, err := handle.Rules()
	if err := cmp.Or(statusErr, err); err != nil {
		return err
	}
	rules = slices.DeleteFunc(rules, func(rule loader.Rule) bool {
		return rule.Origin != loader.OriginFile || rule.Selector.Kind == loader.KindDefault
	})
	return handle.Apply(loader.Config{Floor: status.Floor, Rules: rules})
}

func reportUnset(cmd *cobra.Command, handle *loader.Handle, selector loader.Selector, file saveFlags) error {
	if selector.Kind != loader.KindDefault {
		file.printChange(cmd, selector.String()+": removed")
		return nil
	}
	status, err := handle.Status()
	if err == nil {
		file.printChange(cmd, "default: "+describeSettings(status.Default))
	}
	return err
}
