package report

import (
	"bytes"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/tcp-siad/siad/internal/lab/experiment"
	"github.com/tcp-siad/siad/internal/safetext"
)

// Print writes the findings' tables for a terminal. What went wrong comes last, where it is seen.
func Print(w io.Writer, findings *experiment.Findings) {
	doc := layOut(findings)
	for _, s := range doc.Sections {
		fmt.Fprintf(w, "== %s ==\n%s\n\n", s.Title, safetext.Line(s.About))
		for _, t := range s.Tables {
			if !t.Detail {
				t.print(w)
			}
		}
	}
	if len(doc.Problems.Rows) > 0 {
		fmt.Fprintln(w, "== Summary ==")
		doc.Problems.print(w)
	}
	if doc.Tally != "" {
		fmt.Fprintln(w, doc.Tally)
	}
}

// List writes the suite's cases and what they cost, for a terminal.
func List(w io.Writer, suite experiment.Suite) {
	t := table{Header: []string{"Experiment", "Case", "Runs", "Packets", ""}}
	for _, e := range suite.Experiments {
		for _, c := range e.Cases {
			cost := experiment.CostOf(c)
			t.add(e.Name, c.Name, fmt.Sprint(cost.Runs), fmt.Sprintf("%.0fk", (cost.SIADPackets+cost.PeerPackets)/1e3), about(c))
		}
	}
	t.print(w)
	cost := suite.Cost()
	fmt.Fprintf(w, "%d different runs in virtual time: up to %.1f million packets with SIAD, and %.1f million without.\n",
		cost.Runs, cost.SIADPackets/1e6, cost.PeerPackets/1e6)
}

func (t table) print(w io.Writer) {
	if t.Caption != "" {
		fmt.Fprintln(w, t.Caption)
	}
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, strings.Join(t.Header, "\t"))
	for _, r := range t.Rows {
		fmt.Fprintln(columns, strings.Join(r.Cells, "\t"))
	}
	columns.Flush()
	fmt.Fprintln(w)
}

var escapeMarkdown = strings.NewReplacer(`\`, `\\`, "|", `\|`, "*", `\*`, "`", "\\`", "[", `\[`, "]", `\]`, "<", "&lt;", "\n", " ").Replace

func (d document) markdown() []byte {
	var b bytes.Buffer
	paragraph := func(prefix, text string) {
		if text != "" {
			fmt.Fprintf(&b, "%s%s\n\n", prefix, escapeMarkdown(text))
		}
	}
	line := func(cells []string) {
		for _, cell := range cells {
			fmt.Fprintf(&b, "| %s ", escapeMarkdown(cell))
		}
		b.WriteString("|\n")
	}
	grid := func(t table) {
		paragraph("", t.Caption)
		line(t.Header)
		line(slices.Repeat([]string{"---"}, len(t.Header)))
		for _, r := range t.Rows {
			line(r.Cells)
		}
		b.WriteString("\n")
	}

	paragraph("# ", d.Title)
	for _, text := range d.Method {
		paragraph("", text)
	}
	paragraph("", d.Tally)
	for _, t := range []table{d.Problems, d.Published} {
		if len(t.Rows) > 0 {
			grid(t)
		}
	}
	for _, s := range d.Sections {
		paragraph("## ", s.Title)
		paragraph("", s.About)
		for _, t := range s.Tables {
			grid(t)
		}
		for _, fig := range slices.Concat(s.Charts, s.Timelines) {
			fmt.Fprintf(&b, "![%s](%s)\n\n", escapeMarkdown(fig.Caption), path.Join(PlotFolder, fig.File))
		}
	}
	return b.Bytes()
}
