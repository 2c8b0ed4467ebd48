package experiment

import (
	"math"
	"slices"
)

// Stat summarises one metric over the runs of a cell.
type Stat struct {
	Mean   float64 `json:"mean"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
	StdErr float64 `json:"standard_error"`
	Runs   int     `json:"runs"`
}

// summarise needs at least one value.
func summarise(values []float64) Stat {
	s := Stat{Mean: mean(values), Min: slices.Min(values), Max: slices.Max(values), Runs: len(values)}
	if s.Runs > 1 {
		var squares float64
		for _, v := range values {
			squares += (v - s.Mean) * (v - s.Mean)
		}
		s.StdErr = math.Sqrt(squares / float64(s.Runs*(s.Runs-1)))
	}
	return s
}

func sum(values []float64) float64 {
	var total float64
	for _, v := range values {
		total += v
	}
	return total
}

// mean is NaN for no values.
func mean(values []float64) float64 {
	return sum(values) / float64(len(values))
}

// Quantile interpolates the q-th quantile, 0 ≤ q ≤ 1. It is NaN for no values.
func Quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	whole, part := math.Modf(q * float64(len(sorted)-1))
	below := int(whole)
	above := min(below+1, len(sorted)-1)
	return sorted[below] + part*(sorted[above]-sorted[below])
}
