package main

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tcp-siad/siad/internal/testenv"
)

func TestSampleGivesMedianAndQuartiles(t *testing.T) {
	for want, s := range map[string]sample{
		"7.00 (7.00–7.00)": {7},
		"3.00 (2.00–4.00)": {100, 1, 4, 2, 3},
		"2.50 (1.75–3.25)": {4, 3, 2, 1},
	} {
		if got := s.format(2); got != want {
			t.Errorf("%v: got %s, want %s", s, got, want)
		}
	}
}

func TestCostUnits(t *testing.T) {
	if got := (workload{flows: 10, bytes: 50e6}).cost(time.Second); got != 2000 {
		t.Errorf("half a gigabyte in a second costs %v ms per GB, want 2000", got)
	}
	if got := (workload{}).cost(connectionsPerTurn * time.Second); got != 1e6 {
		t.Errorf("a second for each connection costs %v µs, want 1e6", got)
	}
}

// The figures depend on the machine, but each contender must have run and been counted.
func TestEveryContenderIsMeasured(t *testing.T) {
	testenv.Root(t)
	var out strings.Builder
	if err := run(t.Context(), &out, 1, "10 kB connections"); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		`\| CPU, 10 kB connections, µs each \| [1-9]\d* \S+( \| ×\d+\.\d+ \S+){4} \|`,
		`\| In BPF, 10 kB connections, ns each \|  \|  \| ( \| [1-9]\d* \S+){2} \|`,
	} {
		if !regexp.MustCompile(want).MatchString(out.String()) {
			t.Errorf("no row matches %s in:\n%s", want, &out)
		}
	}
}
