package monitoring

import (
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

type scrape struct {
	t        testing.TB
	text     string
	families map[string]*dto.MetricFamily
}

// scrape fails the test unless the answer is whole, and has no series twice.
func (h *host) scrape() scrape {
	h.t.Helper()
	status, text := h.daemon.get(h.t, "/metrics")
	if status != http.StatusOK {
		h.t.Fatalf("scrape: status %d: %s", status, text)
	}
	seen := map[string]bool{}
	for line := range strings.Lines(text) {
		series := line[:strings.LastIndexByte(line, ' ')]
		if seen[series] {
			h.t.Fatalf("scrape has %s twice", series)
		}
		seen[series] = true
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	check(h.t, err)
	s := scrape{h.t, text, families}
	s.want(1, "siad_scrape_success")
	return s
}

// value is that of the one series which has all the labels, each given as name=value.
func (s scrape) value(name string, labels ...string) float64 {
	s.t.Helper()
	var values []float64
	for _, m := range s.families[name].GetMetric() {
		missing := slices.Clone(labels)
		for _, pair := range m.GetLabel() {
			missing = slices.DeleteFunc(missing, func(l string) bool { return l == pair.GetName()+"="+pair.GetValue() })
		}
		if len(missing) == 0 {
			values = append(values, m.GetGauge().GetValue()+m.GetCounter().GetValue())
		}
	}
	if len(values) != 1 {
		s.t.Fatalf("%d series of %s have the labels %q, want 1 among:\n%v", len(values), name, labels, s.families[name])
	}
	return values[0]
}

func (s scrape) want(want float64, name string, labels ...string) {
	s.t.Helper()
	if got := s.value(name, labels...); math.Abs(got-want) > 1e-9 {
		s.t.Errorf("%s%q is %v, want %v", name, labels, got, want)
	}
}

func (s scrape) wantBetween(low, high float64, name string, labels ...string) {
	s.t.Helper()
	if got := s.value(name, labels...); got < low || got > high {
		s.t.Errorf("%s%q is %.0f, want %.0f to %.0f", name, labels, got, low, high)
	}
}
