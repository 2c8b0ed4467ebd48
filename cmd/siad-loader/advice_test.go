package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcp-siad/siad/internal/pinfs"
	"github.com/tcp-siad/siad/loader"
)

func TestTheServiceIsOfferedOnlyWhereItWouldHelp(t *testing.T) {
	unit := filepath.Join(t.TempDir(), "siad.service")
	if err := os.WriteFile(unit, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	text := pinfs.Dir("/sys/fs/bpf/siad").Explain(fs.ErrNotExist).Error() + "\n2 connections are still draining"
	for name, c := range map[string]struct {
		g    globals
		err  error
		unit string
		want bool
	}{
		"installed":     {globals{}, loader.ErrNotAttached, unit, true},
		"not installed": {globals{}, loader.ErrNotAttached, unit + ".missing", false},
		"another name":  {globals{name: "other"}, loader.ErrNotAttached, unit, false},
		"other pins":    {globals{pinDir: "/mnt/bpf"}, loader.ErrNotAttached, unit, false},
		"damaged":       {globals{}, errors.Join(loader.ErrDamaged, loader.ErrNotAttached), unit, false},
		"another error": {globals{}, loader.ErrInvalid, unit, false},
	} {
		if got := c.g.offerService(text, c.err, c.unit); strings.Contains(got, "systemctl enable --now siad\n2 connections") != c.want {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
