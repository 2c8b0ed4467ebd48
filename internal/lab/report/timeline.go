package report

import (
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tcp-siad/siad/internal/lab/experiment"
	"github.com/tcp-siad/siad/internal/lab/scenario"
)

const (
	timelineHeight = 4.6 * vg.Inch
	// More lines than this only hide each other.
	maxPlottedFlows = 10
)

// timelines plots the runs that the experiment asks for over time.
func timelines(f *experiment.Finding) ([]figure, error) {
	cases := f.Cases
	if f.Chart == experiment.Distribution {
		cases = worstOf(f)
	}
	var figures []figure
	for _, c := range cases {
		groups := timelineGroups(f, c)
		var sheets []sheet
		for _, cells := range groups {
			sheets = append(sheets, timeline(cells))
		}
		shareScales(sheets)
		for i, cells := range groups {
			file, caption := c.Name, c.Name
			if f.Timelines != experiment.Overlaid {
				file += "-" + strings.ReplaceAll(strings.ToLower(cells[0].Algorithm.Name), " ", "-")
				caption += ", " + cells[0].Algorithm.Name
			}
			if c.About != "" {
				caption += ": " + c.About
			}
			if n := len(cells[0].Runs); n > 1 {
				caption += fmt.Sprintf(" (of %d runs, the one with the lowest utilization)", n)
			}
			fig, err := sheets[i].figure(file, caption)
			if err != nil {
				return nil, err
			}
			figures = append(figures, fig)
		}
	}
	return figures, nil
}

// shareScales lets the plots of one case be compared by eye.
func shareScales(sheets []sheet) {
	for _, s := range sheets {
		for _, other := range sheets {
			for i, p := range s.panels {
				p.Y.Min, p.Y.Max = min(p.Y.Min, other.panels[i].Y.Min), max(p.Y.Max, other.panels[i].Y.Max)
			}
		}
	}
}

// warmUp shades a panel up to this many seconds.
type warmUp float64

var warmUpLook = look{color: rgb(0xEEEEEE)}

// Plot implements plot.Plotter.
func (w warmUp) Plot(c draw.Canvas, p *plot.Plot) {
	x, _ := p.Transforms(&c)
	left, right := x(0), x(float64(w))
	c.FillPolygon(warmUpLook.color, []vg.Point{{X: left, Y: c.Min.Y}, {X: right, Y: c.Min.Y}, {X: right, Y: c.Max.Y}, {X: left, Y: c.Max.Y}})
}

// timelineGroups returns the cells of each plot of the case.
func timelineGroups(f *experiment.Finding, c experiment.Case) [][]*experiment.Cell {
	cells := slices.DeleteFunc(slices.Clone(f.Cells), func(cell *experiment.Cell) bool {
		return cell.Case != c.Name || f.Timelines == experiment.NoTimelines ||
			f.Timelines == experiment.SIADOnly && cell.Algorithm.CC != scenario.SIAD
	})
	if f.Timelines == experiment.Overlaid {
		return slices.Collect(slices.Chunk(cells, max(len(cells), 1)))
	}
	return slices.Collect(slices.Chunk(cells, 1))
}

// timeline draws a run of each cell into the same panels. Of several cells, it draws only the first flows.
func timeline(cells []*experiment.Cell) sheet {
	cwnd, queue, rtt := newPanel("", "cwnd (packets)"), newPanel("", "Queue (ms)"), newPanel("Time (s)", "RTT (ms)")
	s := sheet{panels: []*plot.Plot{cwnd, queue, rtt}, height: timelineHeight}
	if warmup := cells[0].Emptiest().Scenario.Warmup; warmup > 0 {
		s.legend = []legendEntry{{"Warm-up, not measured", warmUpLook}}
		for _, p := range s.panels {
			p.Add(warmUp(warmup.Std().Seconds()))
		}
	}
	var seconds float64
	// Backward, so that the first cell and the first flow lie on top.
	for _, cell := range slices.Backward(cells) {
		run := cell.Emptiest()
		seconds = max(seconds, run.Scenario.Duration.Std().Seconds())
		entries := flowEntries(cell.Algorithm, run.Scenario.Flows[:min(len(run.Scenario.Flows), maxPlottedFlows)])
		if len(cells) > 1 {
			entries = []legendEntry{{cell.Algorithm.Name, lookOf(cell.Algorithm).plain()}}
			if len(run.Scenario.Flows) > 1 {
				entries[0].name += ", first flow"
			}
		}
		for i, e := range slices.Backward(entries) {
			addSeries(cwnd, e.look, run, run.Result.Flows[i].Series.Cwnd, true)
			addSeries(rtt, e.look, run, run.Result.Flows[i].Series.RTTMS, true)
		}
		addSeries(queue, entries[0].look, run, run.Result.Series.QueueMeanMS, false)
		s.legend = append(slices.CompactFunc(entries, func(a, b legendEntry) bool { return a.name == b.name }), s.legend...)
	}
	cwnd.Y.Min, queue.Y.Min = 0, 0
	for _, p := range s.panels {
		p.X.Min, p.X.Max, p.Y.Max = 0, seconds, max(1.03*p.Y.Max, 1)
		p.Y.Min = min(0.97*p.Y.Min, p.Y.Max-1) // also for a panel without data
	}
	return s
}

// flowEntries gives the first flow of each algorithm its colour, and the others a paler one.
func flowEntries(tested experiment.Algorithm, flows []scenario.Flow) []legendEntry {
	var entries []legendEntry
	seen := map[experiment.Algorithm]bool{}
	for _, f := range flows {
		a := experiment.AlgorithmOf(f)
		if a.CC == tested.CC && a.Settings == tested.Settings {
			a.Name = tested.Name
		}
		e := legendEntry{a.Name, lookOf(a).plain()}
		switch {
		case len(f.Changes) > 0:
			e.name += " at first"
		case seen[a] && len(flows) == 2:
			e = legendEntry{a.Name + ", second flow", e.look.paler()}
		case seen[a]:
			e = legendEntry{a.Name + ", other flows", e.look.paler()}
		}
		entries, seen[a] = append(entries, e), true
	}
	return entries
}

// addSeries draws samples over time. With gaps, a zero means that there was no connection, and breaks the line.
func addSeries[T float32 | int32](p *plot.Plot, l look, run experiment.Run, samples []T, gaps bool) {
	var points plotter.XYs
	for i, v := range samples {
		if gaps && v == 0 {
			addLine(p, l.line(), points)
			points = nil
			continue
		}
		points = append(points, plotter.XY{X: float64(i+1) * run.Scenario.Interval().Seconds(), Y: float64(v)})
	}
	addLine(p, l.line(), points)
}
