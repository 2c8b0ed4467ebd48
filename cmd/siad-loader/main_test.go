package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/tcp-siad/siad/internal/cli"
)

// runIn gives the command a pin folder in which nothing is attached.
func runIn(t *testing.T, args ...string) (code int, stdout, stderr string) {
	t.Helper()
	var out, errOut strings.Builder
	code = run(append([]string{"--pin-dir", filepath.Join(t.TempDir(), "pins")}, args...), &out, &errOut)
	return code, out.String(), errOut.String()
}

func TestBadUsageExitsWithTwo(t *testing.T) {
	for line, want := range map[string]string{
		"atach":                               "attach",
		"stop":                                "disable",
		"attach now":                          `only flags, not "now"`,
		"attach --num-rtt 1":                  "from 2 to 65535",
		"attach --num-rtt 0":                  "from 2 to 65535",
		"attach --num-ms 600001":              "from 1 to 600000",
		"attach --num-rtt 5 --num-ms 5":       "--num-rtt and --num-ms cannot be combined",
		"attach --max-delay 10":               "needs a unit",
		"attach --web.listen-address 9100":    "not host:port",
		"attach --log.format xml":             "logfmt or json",
		"attach --oneshot --watch-config":     "cannot be combined",
		"set":                                 "nothing to set",
		"set --dport 443":                     "nothing to set",
		"set --dport 0 --num-rtt 5":           "from 1 to 65535",
		"set --num-rtt 5 --num-rtt 6":         "only once",
		"set --flow 1 --dev lo --num-rtt 5":   "--flow and --dev cannot be combined",
		"set --dport 90-80 --use siad":        "backwards",
		"set --use siad":                      "needs a selector",
		"set --dport 1 --use=":                "must not be empty",
		"set --dport 1 --use a/b":             "not the name of an algorithm",
		"set --dport 1 --percent 5":           "give both",
		"set --dport 1 --use bbr --percent 0": "remove the rule",
		"set --dev lo --resume --existing":    "needs --use",
		"set --max-loss 21":                   "from 0 to 20%",
		"set --resume off":                    "as in --resume=off",
		"set --sport 80, 443 --use siad":      "commas and no spaces",
		"set --sport 80 siad":                 "give --use siad",
		"trial --sport 1 --against cubic bbr": "commas and no spaces",
		"set --resume=maybe":                  "maybe",
		"unset --default --src ::1":           "--default and --src cannot be combined",
		"which":                               "describe a connection",
		"which --dport 80,443":                "one port",
		"which --dst 10.0.0.0/8":              "one address",
		"set --cgroup= --num-rtt 5":           "is not a cgroup path",
		"set --flow 0 --num-rtt 5":            "siad-loader flows",
		"set --flow 1 --num-rtt 5 --save":     "cannot be saved",
		"set --num-rtt 5 --config f":          "--save",
		"set --num-rtt 5 --min-rate 6M":       "cannot be combined",
		"set --min-rate 6":                    "needs a unit",
		"set --dst 10.0.0.0/33 --num-rtt 5":   "not an address or a prefix",
		"set --dev a/b --num-rtt 5":           "not a device name",
		"set --name all --num-rtt 5":          "default cannot have a name",
		"status --algorithm-name=":            "must not be empty",
		"unset":                               "name the rule",
		"status --\x1b[2J":                    `\x1b[2J`,
	} {
		code, stdout, stderr := runIn(t, strings.Fields(line)...)
		if code != cli.ExitUsage || stdout != "" || !strings.Contains(stderr, want) || !strings.Contains(stderr, "--help") {
			t.Errorf("%q: exit %d, stdout %q, stderr %q; want %q", line, code, stdout, stderr, want)
		}
	}
}

func TestCheckConfig(t *testing.T) {
	path := filepath.Join(t.TempDir(), "siad.yaml")
	for text, want := range map[string]struct {
		code   int
		output string
	}{
		"version: 1\nrules: [{dport: 1, num_rtt: 9}]":                       {0, "is valid, with 1 rule\n"},
		"version: 1\nrules: [{dport: 1, use: sida}]":                        {0, `no congestion control "sida"`},
		"version: 1\nrules: [{dport: 1, use: yeah}, {dport: 2, use: siad}]": {0, "2 rules\n"},
		"version: 1\nrules: [{dev: a/b, num_rtt: 9}]":                       {cli.ExitFailure, "siad.yaml:2: "},
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		code, stdout, stderr := runIn(t, "check", "--config-only", "--config", path)
		if code != want.code || !strings.Contains(stdout+stderr, want.output) || stderr != "" && strings.HasSuffix(want.output, "\n") {
			t.Errorf("%q: exit %d with %q; want %+v", text, code, stdout+stderr, want)
		}
	}
}

func TestEveryExampleParses(t *testing.T) {
	root := newRootCommand(new(globals))
	for _, owner := range append([]*cobra.Command{root}, root.Commands()...) {
		if owner.Example == "" && !owner.Hidden {
			t.Errorf("%s has no example", owner.Name())
		}
		for line := range strings.Lines(owner.Example) {
			line = line[:strings.IndexAny(line+"#", "#|")]
			if words := strings.Fields(line); len(words) > 0 {
				cmd, flags, err := newRootCommand(new(globals)).Find(words[1:])
				if err != nil || cmd.ParseFlags(flags) != nil || cmd.ValidateArgs(cmd.Flags().Args()) != nil {
					t.Errorf("the example %q does not parse", line)
				}
			}
		}
	}
}

func TestManPages(t *testing.T) {
	dir := t.TempDir()
	if code, _, stderr := runIn(t, "man", dir); code != 0 {
		t.Fatal(stderr)
	}
	if page, err := os.ReadFile(filepath.Join(dir, "siad-loader-set.8")); err != nil || !strings.Contains(string(page), "min-rate") {
		t.Errorf("got %q, %v", page, err)
	}
}
