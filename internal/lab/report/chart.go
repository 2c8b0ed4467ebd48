package report

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tcp-siad/siad/internal/lab/experiment"
)

const (
	panelHeight = 2.4 * vg.Inch
	margins     = 0.6 * vg.Inch // for the legend and the last axis
	// An axis whose values span more than this factor is logarithmic.
	logRange = 50
	logRoom  = 1.2 // beyond the values, at both ends
)

// charts plots each metric of the experiment over its cases.
func charts(f *experiment.Finding) ([]figure, error) {
	metrics := slices.DeleteFunc(slices.Clone(f.Metrics), func(m experiment.Metric) bool {
		return !slices.ContainsFunc(f.Cells, func(c *experiment.Cell) bool { return c.Stats[m.Key].Runs > 0 })
	})
	if f.Chart == experiment.NoChart || len(metrics) == 0 {
		return nil, nil
	}
	s := sheet{height: margins}
	for _, a := range f.Algorithms() {
		s.legend = append(s.legend, legendEntry{a.Name, lookOf(a)})
	}
	if f.Chart == experiment.Dots {
		// A long list of cases needs a whole picture for each metric.
		s.height += max(panelHeight, vg.Length(20*len(f.Cases)))
		var figures []figure
		for _, m := range metrics {
			s.panels = []*plot.Plot{dots(f, m)}
			fig, err := s.figure(f.Name+"-"+m.Key, f.Title+": "+m.Heading())
			if err != nil {
				return nil, err
			}
			figures = append(figures, fig)
		}
		return figures, nil
	}

	panel := sweep
	if f.Chart == experiment.Distribution {
		panel = distribution
	}
	caption := f.Title
	for _, m := range metrics {
		s.panels, s.height = append(s.panels, panel(f, m)), s.height+panelHeight
		if f.Chart == experiment.Sweep && spansDecades(f, m) {
			caption += ". " + m.Label + " is on a logarithmic axis, which leaves out zeros"
		}
	}
	fig, err := s.figure(f.Name, caption)
	return []figure{fig}, err
}

// eachStat visits the cases in which the algorithm has the metric.
func eachStat(f *experiment.Finding, a experiment.Algorithm, m experiment.Metric, visit func(index int, s experiment.Stat)) {
	for i, c := range f.Cases {
		if cell := f.Cell(c.Name, a.Name); cell != nil && cell.Stats[m.Key].Runs > 0 {
			visit(i, cell.Stats[m.Key])
		}
	}
}

func dots(f *experiment.Finding, m experiment.Metric) *plot.Plot {
	p := newPanel(m.Heading(), "")
	algorithms := f.Algorithms()
	for n, a := range slices.Backward(algorithms) {
		// Each algorithm keeps its own height within a case's line, so that equal values stay visible.
		offset := 0.7 * (0.5 - (float64(n)+0.5)/float64(len(algorithms)))
		eachStat(f, a, m, func(i int, s experiment.Stat) {
			y := offset - float64(i)
			addLine(p, lookOf(a).plain().line(), plotter.XYs{{X: s.Min, Y: y}, {X: s.Max, Y: y}})
			addPoint(p, lookOf(a), plotter.XY{X: s.Mean, Y: y})
		})
	}
	widen(&p.X)
	var names plot.ConstantTicks
	for i, c := range f.Cases {
		names = append(names, plot.Tick{Value: -float64(i), Label: c.Name})
		if top := 0.5 - float64(i); i%2 == 0 {
			band := plotter.XYs{{X: p.X.Min, Y: top}, {X: p.X.Max, Y: top}, {X: p.X.Max, Y: top - 1}, {X: p.X.Min, Y: top - 1}}
			p.Add(&plotter.Polygon{XYs: []plotter.XYs{band}, Color: color.NRGBA{A: 0x10}})
		}
	}
	p.Y.Tick.Marker, p.Y.Min, p.Y.Max = names, 0.5-float64(len(f.Cases)), 0.5
	return p
}

func sweep(f *experiment.Finding, m experiment.Metric) *plot.Plot {
	p, logarithmic := newPanel(f.Axis.Label, m.Heading()), spansDecades(f, m)
	for _, a := range slices.Backward(f.Algorithms()) {
		var means plotter.XYs
		eachStat(f, a, m, func(i int, s experiment.Stat) {
			if logarithmic && s.Min <= 0 {
				return
			}
			x := f.Cases[i].X
			means = append(means, plotter.XY{X: x, Y: s.Mean})
			if s.Max > s.Min {
				// The bars of all algorithms lie on one another, and only their caps tell them apart.
				p.Add(&plotter.YErrorBars{
					XYs: plotter.XYs{{X: x, Y: s.Mean}}, YErrors: plotter.YErrors{{Low: s.Mean - s.Min, High: s.Max - s.Mean}},
					LineStyle: lookOf(a).plain().line(), CapWidth: 7,
				})
			}
			addPoint(p, lookOf(a), plotter.XY{X: x, Y: s.Mean})
		})
		addLine(p, lookOf(a).line(), means)
	}
	var swept plot.ConstantTicks
	for _, c := range f.Cases {
		swept = append(swept, plot.Tick{Value: c.X, Label: format(c.X, -1)})
	}
	p.X.Tick.Marker = swept
	if f.Axis.Log && p.X.Max > p.X.Min {
		p.X.Scale = plot.LogScale{}
	}
	if logarithmic {
		p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
		p.Y.Min, p.Y.Max = p.Y.Min/logRoom, p.Y.Max*logRoom
		return p
	}
	if p.Y.Min < p.Y.Max/2 {
		p.Y.Min = 0
	}
	widen(&p.Y)
	return p
}

// spansDecades reports whether the metric's values above zero need a logarithmic axis.
func spansDecades(f *experiment.Finding, m experiment.Metric) bool {
	low, high := math.Inf(1), 0.0
	for _, c := range f.Cells {
		if s := c.Stats[m.Key]; s.Min > 0 {
			low, high = min(low, s.Min), max(high, s.Max)
		}
	}
	return high > logRange*low
}

func distribution(f *experiment.Finding, m experiment.Metric) *plot.Plot {
	p := newPanel(m.Heading(), "Cases at or below (%)")
	for _, a := range slices.Backward(f.Algorithms()) {
		means := slices.Sorted(slices.Values(f.Means(a.Name, m)))
		var stairs plotter.XYs
		for i, v := range means {
			step := 100 / float64(len(means))
			stairs = append(stairs, plotter.XY{X: v, Y: float64(i) * step}, plotter.XY{X: v, Y: float64(i+1) * step})
		}
		addLine(p, lookOf(a).line(), stairs)
	}
	widen(&p.X)
	return p
}

// widen leaves room at both ends of a linear axis, so that 99.9 has the tick of 100 beside it.
func widen(axis *plot.Axis) {
	room := (axis.Max - axis.Min) / 50
	axis.Min, axis.Max = axis.Min-room, axis.Max+room
}

// logTicks puts ticks at 1, 3, 10, 30 and so on.
func logTicks(low, high float64) []plot.Tick {
	var ticks []plot.Tick
	for power := math.Floor(math.Log10(low)); math.Pow(10, power) <= high; power++ {
		for _, v := range []float64{math.Pow(10, power), 3 * math.Pow(10, power)} {
			if v >= low && v <= high {
				ticks = append(ticks, plot.Tick{Value: v, Label: format(v, max(0, -int(power)))})
			}
		}
	}
	return ticks
}

func addLine(p *plot.Plot, style draw.LineStyle, points plotter.XYs) {
	if len(points) > 1 {
		p.Add(&plotter.Line{XYs: points, LineStyle: style})
	}
}

func addPoint(p *plot.Plot, l look, mean plotter.XY) {
	p.Add(&plotter.Scatter{XYs: plotter.XYs{mean}, GlyphStyle: l.glyph()})
}
