package report

import (
	"image/color"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/tcp-siad/siad/internal/lab/experiment"
	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// A look is how one algorithm is drawn in every plot. The colours are from Okabe and Ito's and
// Tol's sets for the colour-blind, and the markers and dashes tell algorithms apart without them.
type look struct {
	color  color.RGBA
	marker draw.GlyphDrawer
	dashes []vg.Length
}

func rgb(hex uint32) color.RGBA {
	return color.RGBA{uint8(hex >> 16), uint8(hex >> 8), uint8(hex), 0xff}
}

var (
	dashed = []vg.Length{5, 2}
	dotted = []vg.Length{1.5, 1.5}

	peerLooks = map[string]look{
		"cubic":     {rgb(0xD55E00), draw.BoxGlyph{}, dashed},
		"bbr":       {rgb(0x009E73), draw.PyramidGlyph{}, dotted},
		"htcp":      {rgb(0xCC79A7), draw.CrossGlyph{}, dashed},
		"reno":      {rgb(0x222222), draw.PlusGlyph{}, dotted},
		"highspeed": {rgb(0xE69F00), draw.SquareGlyph{}, dotted},
		"scalable":  {rgb(0x888888), draw.TriangleGlyph{}, dashed},
	}
	otherPeerLook = look{rgb(0x999933), draw.RingGlyph{}, dashed}

	siadLook = look{rgb(0x0072B2), draw.CircleGlyph{}, nil}
	// siadLooks has the other values of Num_RTT that the suites use.
	siadLooks = map[int]look{
		40: {rgb(0x56B4E9), draw.RingGlyph{}, nil},
		30: {rgb(0x332288), draw.SquareGlyph{}, nil},
		10: {rgb(0x6F4C9B), draw.PyramidGlyph{}, nil},
		5:  {rgb(0xAA3377), draw.BoxGlyph{}, nil},
		2:  {rgb(0x661100), draw.CrossGlyph{}, nil},
	}
)

func lookOf(a experiment.Algorithm) look {
	if a.CC == scenario.SIAD {
		if l, ok := siadLooks[a.NumRTT]; ok {
			return l
		}
		return siadLook
	}
	if l, ok := peerLooks[a.CC]; ok {
		return l
	}
	return otherPeerLook
}

// paler is for the further flows of an algorithm.
func (l look) paler() look {
	lighten := func(c uint8) uint8 { return c + uint8(0.6*float64(0xff-c)) }
	l.color = color.RGBA{lighten(l.color.R), lighten(l.color.G), lighten(l.color.B), 0xff}
	return l
}

// plain is for time series, whose shape markers and dashes would hide.
func (l look) plain() look { return look{color: l.color} }

func (l look) line() draw.LineStyle {
	return draw.LineStyle{Color: l.color, Width: 1.1, Dashes: l.dashes}
}

func (l look) glyph() draw.GlyphStyle {
	return draw.GlyphStyle{Color: l.color, Radius: 3, Shape: l.marker}
}
