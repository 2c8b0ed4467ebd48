package trial

import (
	"strings"
	"testing"
)

// withGoodput is a result of siad against cubic and bbr, with a verdict on its goodput beside each.
func withGoodput(verdicts ...Verdict) (Plan, Result) {
	p := Plan{Arms: []Arm{{Algorithm: "siad"}, {Algorithm: "cubic"}, {Algorithm: "bbr"}}, Command: "siad-loader"}
	r := Result{Connections: 100, Arms: []ArmResult{{Name: "siad"}, {Name: "cubic"}, {Name: "bbr"}}}
	for i, v := range verdicts {
		ratio := map[Verdict]float64{Better: 1.5, Worse: 0.5, Same: 1, Undecided: 1}[v]
		r.Comparisons = append(r.Comparisons, Comparison{
			Arm: i + 1, Metric: Goodput, Group: Overall, Verdict: v, Ratio: &ratio, Low: new(0.99 * ratio), High: new(1.01 * ratio),
		})
	}
	return p, r
}

func TestTheAdviceNeverNamesAnArmThatDidHarm(t *testing.T) {
	for name, c := range map[string]struct {
		cubic, bbr Verdict
		harm       *Harm
		want       Verdict
		advised    string
	}{
		"no harm":                      {Better, Same, nil, Better, "siad"},
		"one rival wins":               {Better, Worse, nil, Worse, "bbr"},
		"the candidate is fast":        {Better, Better, &Harm{Arm: 0, Other: 1}, Worse, "cubic"},
		"a rival is fast":              {Same, Worse, &Harm{Arm: 2, Other: 0}, Better, "siad"},
		"it harms beside another one":  {Better, Worse, &Harm{Arm: 2, Other: 1}, Better, "siad"},
		"and that one beats them both": {Worse, Worse, &Harm{Arm: 1, Other: 2}, Worse, "bbr"},
	} {
		p, r := withGoodput(c.cubic, c.bbr)
		if got := conclude(p, r, c.harm); got.Verdict != c.want || !strings.HasSuffix(got.Command, "--use "+c.advised) {
			t.Errorf("%s: got %+v, want %s and %s", name, got, c.want, c.advised)
		}
	}
}

func TestAnIntervalShowsOnWhichSideOfOneItEnds(t *testing.T) {
	for want, ends := range map[string][2]float64{
		"1.004 to 1.53": {1.0041, 1.534}, "0.5 to 0.9998": {0.5, 0.99981}, "1 to 2": {1, 2},
	} {
		if got := (Comparison{Ratio: &ends[0], Low: &ends[0], High: &ends[1]}).Interval(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestATrialOnTheReceiverPointsToTheSender(t *testing.T) {
	for name, c := range map[string]struct {
		connections, transfers, bytes uint64
		want                          bool
	}{
		"a request on each connection":     {100, 100, 20_000, true},
		"many requests on few connections": {2, 1_000, 200_000, true},
		"connections that only receive":    {100, 0, 0, true},
		"an upload":                        {1, 1, 1e9, false},
		"downloads among idle connections": {100_000, 10, 1e8, false},
	} {
		p, r := withGoodput(Undecided, Undecided)
		r.Connections, r.Arms[0].Transfers, r.Arms[0].Bytes = c.connections, c.transfers, c.bytes
		if got := strings.Join(conclude(p, r, nil).Findings, " "); strings.Contains(got, "where the data comes from") != c.want {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
