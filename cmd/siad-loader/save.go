package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/config"
	"github.com/tcp-siad/siad/internal/safetext"
	"github.com/tcp-siad/siad/loader"
)

// saveFlags say whether, and where, a change of the rules is also written.
type saveFlags struct {
	save bool
	path string
}

func (s *saveFlags) add(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&s.save, "save", false, "make the same change in the config file, to outlast a reboot")
	wordFlag(cmd, "config", "the `FILE` for --save (default: the one that attach read)", &s.path)
}

func (s *saveFlags) check(cmd *cobra.Command) error {
	switch {
	case s.save && cmd.Flags().Changed("flow"):
		return usageErrorf("a rule for one flow ends with its connection, and cannot be saved: leave out --save")
	case !s.save && cmd.Flags().Changed("config"):
		return usageErrorf("--config names the file for --save: give both or neither")
	}
	return nil
}

// choosePath settles on the file that attach read, unless the user has named one.
func (s *saveFlags) choosePath(cmd *cobra.Command, handle *loader.Handle) error {
	if !s.save {
		return nil
	}
	status, err := handle.Status()
	if err != nil {
		return err
	}
	attached := cmp.Or(status.ConfigFile, config.DefaultPath)
	// Only the default file may have been missing at the attach. Making any other would be in vain.
	if _, err := os.Stat(attached); err != nil && s.path == "" && attached != config.DefaultPath {
		return fmt.Errorf("nothing was changed, as the file that attach read is gone, or in a container: %w; name yours with --config", err)
	}
	if s.path = cmp.Or(s.path, attached); !isSameFile(s.path, attached) {
		warn(cmd.ErrOrStderr(), fmt.Sprintf("SIAD was attached with %s; a reload of that file undoes what is saved to %s", attached, s.path))
	}
	return nil
}

func isSameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return a == b || os.SameFile(first, second)
}

func (s *saveFlags) printChange(cmd *cobra.Command, change string) {
	if s.save {
		change += " (saved to " + s.path + ")"
	}
	fmt.Fprintln(cmd.OutOrStdout(), safetext.Line(change))
}
