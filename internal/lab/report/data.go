package report

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"strconv"

	"github.com/tcp-siad/siad/internal/lab/experiment"
)

// JSON returns the findings with every run's scenario and result, but no time series.
func JSON(findings *experiment.Findings) ([]byte, error) {
	text, err := json.MarshalIndent(findings, "", " ")
	return append(text, '\n'), err
}

// encodeCSV has a line for each figure of each run.
func encodeCSV(findings *experiment.Findings) ([]byte, error) {
	lines := [][]string{{"experiment", "case", "algorithm", "run", "seed", "metric", "value"}}
	for _, f := range findings.Experiments {
		for _, cell := range f.Cells {
			for i, r := range cell.Runs {
				for _, m := range f.Metrics {
					if v, ok := r.Values[m.Key]; ok {
						lines = append(lines, []string{
							f.Name, cell.Case, cell.Algorithm.Name, strconv.Itoa(i + 1),
							strconv.FormatUint(r.Scenario.Seed, 10), m.Key, format(v, -1),
						})
					}
				}
			}
		}
	}
	var b bytes.Buffer
	err := csv.NewWriter(&b).WriteAll(lines)
	return b.Bytes(), err
}
