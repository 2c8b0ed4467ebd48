package report

import (
	"bytes"
	"cmp"
	"image"
	"image/color"
	"image/png"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

const (
	figureWidth  = 7 * vg.Inch
	dotsPerInch  = 130
	legendHeight = vg.Length(14)
)

var sans = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 9.5}

// A sheet is panels above one another, under a legend.
type sheet struct {
	legend []legendEntry
	panels []*plot.Plot
	height vg.Length
}

type legendEntry struct {
	name string
	look look
}

func newPanel(xLabel, yLabel string) *plot.Plot {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = xLabel, yLabel
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans, sans
		axis.Label.Padding, axis.Padding = 3, 2
		axis.Tick.Marker, axis.Tick.Length = plot.TickerFunc(roundTicks), 4
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 0xe4}, color.Gray{Y: 0xe4}
	p.Add(grid)
	return p
}

// roundTicks puts three to eight ticks at multiples of 1, 2 or 5.
func roundTicks(low, high float64) []plot.Tick {
	power := math.Floor(math.Log10((high - low) / 8))
	step := math.Pow(10, power)
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 7 {
			step *= factor
		}
	}
	var ticks []plot.Tick
	for i := math.Ceil(low / step); i*step <= high+step/1e6; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: trimZeros(format(i*step+0, max(1, -int(power))))})
	}
	return ticks
}

func (s sheet) figure(file, caption string) (figure, error) {
	picture := vgimg.NewWith(vgimg.UseWH(figureWidth, s.height), vgimg.UseDPI(dotsPerInch))
	canvas := draw.New(picture)
	tiles := draw.Tiles{Rows: len(s.panels), Cols: 1, PadTop: s.drawLegend(canvas) + 6, PadY: 8, PadLeft: 3, PadRight: 10, PadBottom: 3}
	places := plot.Align(slices.Collect(slices.Chunk(s.panels, 1)), tiles, canvas)
	for i, p := range s.panels {
		p.Draw(places[i][0])
	}
	var b bytes.Buffer
	err := png.Encode(&b, withPalette(picture.Image(), s.legend))
	return figure{File: file + ".png", Caption: caption, PNG: b.Bytes()}, err
}

// drawLegend writes the entries in lines along the top, where they hide no data, and returns their height.
func (s sheet) drawLegend(c draw.Canvas) vg.Length {
	const left, sample, gap = 16, 17, 3
	style := text.Style{Color: color.Black, Font: sans, YAlign: draw.YCenter, Handler: plot.DefaultTextHandler}
	at := vg.Point{X: left, Y: c.Max.Y - legendHeight*0.7}
	for _, e := range s.legend {
		width := sample + gap + style.Width(e.name)
		if at.X+width > c.Max.X {
			at = vg.Point{X: left, Y: at.Y - legendHeight}
		}
		line := e.look.line()
		switch {
		case e.look.color == warmUpLook.color:
			line.Width = 9
		case e.look.marker == nil:
			line.Width = 2.5
		default:
			c.DrawGlyph(e.look.glyph(), at.Add(vg.Point{X: sample / 2}))
		}
		c.StrokeLine2(line, at.X, at.Y, at.X+sample, at.Y)
		c.FillText(style, at.Add(vg.Point{X: sample + gap, Y: 1}), e.name)
		at.X += width + 3*gap
	}
	return c.Max.Y - at.Y + legendHeight/2
}

// withPalette keeps 256 colours, which makes the picture's file a third the size: those of the
// legend, however little of them is drawn, and then the most frequent.
func withPalette(picture image.Image, legend []legendEntry) *image.Paletted {
	rgba, bounds := picture.(*image.RGBA), picture.Bounds()
	runs := map[color.RGBA]int{} // stretches of one colour are counted once, for speed
	eachPixel := func(visit func(x, y int, c color.RGBA, changed bool)) {
		var last color.RGBA
		for y := range bounds.Dy() {
			for x := range bounds.Dx() {
				c := rgba.RGBAAt(x, y)
				visit(x, y, c, c != last)
				last = c
			}
		}
	}
	eachPixel(func(_, _ int, c color.RGBA, changed bool) {
		if changed {
			runs[c]++
		}
	})
	colors := slices.SortedFunc(maps.Keys(runs), func(a, b color.RGBA) int {
		return cmp.Or(cmp.Compare(runs[b], runs[a]), cmp.Compare(a.R, b.R), cmp.Compare(a.G, b.G), cmp.Compare(a.B, b.B))
	})
	var palette color.Palette
	for _, e := range legend {
		for _, whiteness := range []float64{0, 0.25, 0.5, 0.75} { // the edges of a line
			palette = append(palette, lighten(e.look.color, whiteness))
		}
	}
	for _, c := range colors[:min(len(colors), 256-len(palette))] {
		palette = append(palette, c)
	}
	nearest := map[color.RGBA]uint8{}
	for _, c := range colors {
		nearest[c] = uint8(palette.Index(c))
	}
	out := image.NewPaletted(bounds, palette)
	var index uint8
	eachPixel(func(x, y int, c color.RGBA, changed bool) {
		if changed {
			index = nearest[c]
		}
		out.SetColorIndex(x, y, index)
	})
	return out
}
