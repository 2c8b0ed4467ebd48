package experiment

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

func TestSelection(t *testing.T) {
	suite := suiteOf(
		target("loss-1", "", standard, withRivals, full(1)).once(),
		target("loss-10", "", standard, withRivals, nearCubic).once(),
		target("short", "", standard.beside(scenario.Flow{CC: scenario.SIAD}), withCubic, full(1)).once(),
	)
	for _, test := range []struct {
		selection Selection
		ran       string
		skipped   int
	}{
		{Selection{Only: []string{"loss-1"}}, "[loss-1, SIAD][loss-1, CUBIC][loss-1, H-TCP][loss-1, BBR]", 0},
		{Selection{Only: []string{"loss"}, NoPeers: true}, "[loss-1, SIAD][loss-10, SIAD][loss-10, CUBIC]", 0},
		{Selection{Only: []string{"test"}, Skip: []string{"loss"}}, "[short, SIAD][short, CUBIC]", 2},
		{Selection{Algorithms: []string{"cubic"}}, "[loss-1, CUBIC][loss-10, CUBIC]", 3},
		{Selection{Algorithms: []string{"siad"}}, "[loss-1, SIAD][loss-10, SIAD][short, SIAD]", 1},
		{Selection{Only: []string{"short"}, NoPeers: true, Seeds: 2}, "[short, SIAD][short, SIAD]", 0},
	} {
		runner := fakeRunner{utilization: func(scenario.Scenario) float64 { return 50 }}
		findings := runner.findings(t, suite, test.selection)
		var ran strings.Builder
		for _, s := range runner.ran {
			fmt.Fprintf(&ran, "[%s]", s.Name)
		}
		if ran.String() != test.ran || findings.Count(Skipped) != test.skipped {
			t.Errorf("%+v ran %s and skipped %d checks, want %s and %d", test.selection, &ran, findings.Count(Skipped), test.ran, test.skipped)
		}
	}

	for want, selection := range map[string]Selection{
		`"los"`:                       {Only: []string{"loss", "los"}},
		`""`:                          {Skip: []string{""}},
		"from siad, cubic, htcp, bbr": {Algorithms: []string{"vegas"}},
		"none of the chosen":          {Only: []string{"short"}, Algorithms: []string{"bbr"}},
	} {
		if _, err := suite.Select(selection); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want an error with %s", selection, err, want)
		}
	}
}
