package experiment

import (
	"cmp"
	"math"
)

// Relation says on which side of its limit a figure must lie.
type Relation string

// The relations that a check can ask for.
const (
	AtLeast Relation = "≥"
	AtMost  Relation = "≤"
	Above   Relation = ">"
	Below   Relation = "<"
)

// A Check holds the mean of a metric against a limit.
type Check struct {
	Metric    Metric
	Algorithm string // whose figure; the case's first algorithm if empty
	Relation  Relation

	// The limit is Limit, plus Factor times the largest of the figures in Against.
	Limit   float64
	Factor  float64
	Against []Ref

	// MinNoise, if set, forgives a miss within the noise of the seeds: two
	// standard errors of the difference, and at least this much.
	MinNoise float64
}

// A Ref names another cell of the same experiment. An empty field means the checked cell's own.
type Ref struct{ Case, Algorithm string }

func atLeast(m Metric, limit float64) Check { return Check{Metric: m, Relation: AtLeast, Limit: limit} }
func atMost(m Metric, limit float64) Check  { return Check{Metric: m, Relation: AtMost, Limit: limit} }
func below(m Metric, limit float64) Check   { return Check{Metric: m, Relation: Below, Limit: limit} }

// versusCubic holds a figure against factor times CUBIC's, plus offset.
func versusCubic(m Metric, r Relation, factor, offset float64) Check {
	return Check{Metric: m, Relation: r, Factor: factor, Limit: offset, Against: []Ref{{Algorithm: cubic.Name}}}
}

// Status is the outcome of a check.
type Status string

// A check is skipped when a cell that it needs was not run.
const (
	Met     Status = "met"
	Missed  Status = "missed"
	Skipped Status = "skipped"
)

// A Verdict is a check with its outcome.
type Verdict struct {
	Case      string   `json:"case"`
	Algorithm string   `json:"algorithm"`
	Metric    Metric   `json:"metric"`
	Status    Status   `json:"status"`
	Reason    string   `json:"reason,omitempty"`   // why there is no figure
	Measured  Stat     `json:"measured,omitzero"`  // zero if there is a Reason
	Relation  Relation `json:"relation"`           // between Measured.Mean and Limit
	Limit     float64  `json:"limit"`              // in the metric's unit
	LimitFrom string   `json:"limit_of,omitempty"` // the cell that the limit derives from
	Margin    float64  `json:"margin"`             // room to spare; negative for a miss
}

// subject names the algorithm whose figure the check is about.
func (c Case) subject(k Check) string {
	if k.Algorithm != "" {
		return k.Algorithm
	}
	return c.Algorithms[0].Name
}

// judge applies the check to the cells of c, which is a case of f.
func (k Check) judge(f *Finding, c Case) Verdict {
	v := Verdict{
		Case: c.Name, Algorithm: c.subject(k),
		Metric: k.Metric, Relation: k.Relation, Limit: k.Limit,
	}
	figure := func(r Ref) (Stat, bool) {
		algorithm := cmp.Or(r.Algorithm, v.Algorithm)
		cell := f.Cell(cmp.Or(r.Case, c.Name), algorithm)
		if cell == nil {
			v.Status, v.Reason = Skipped, cmp.Or(c.Skip, algorithm+" was not run on "+cmp.Or(r.Case, c.Name))
			return Stat{}, false
		}
		// A run without the figure must not drop out of the mean: it may be the bad one.
		stat := cell.Stats[k.Metric.Key]
		if stat.Runs < len(cell.Runs) {
			v.Status, v.Reason = Missed, "a run of "+algorithm+" gave no such figure"
			return Stat{}, false
		}
		return stat, true
	}

	measured, ok := figure(Ref{})
	if !ok {
		return v
	}
	var other Stat
	for i, r := range k.Against {
		stat, ok := figure(r)
		if !ok {
			return v
		}
		if i == 0 || stat.Mean > other.Mean {
			other, v.LimitFrom = stat, cmp.Or(r.Algorithm, r.Case)
		}
	}

	side := 1.0
	if k.Relation == AtMost || k.Relation == Below {
		side = -1
	}
	v.Measured = measured
	v.Limit += k.Factor * other.Mean
	if k.MinNoise > 0 {
		v.Limit -= side * max(k.MinNoise, 2*math.Hypot(measured.StdErr, other.StdErr))
	}
	v.Margin = side * (measured.Mean - v.Limit)
	v.Status = Missed
	if v.Margin > 0 || v.Margin == 0 && (k.Relation == AtLeast || k.Relation == AtMost) {
		v.Status = Met
	}
	return v
}
