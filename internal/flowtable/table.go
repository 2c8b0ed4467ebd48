package flowtable

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/width"
)

const gap = "  "

// Lines lays the sample out as a table: the titles, then a line for each flow.
func (s *Sample) Lines(q Query) []string {
	return s.fit(q, math.MaxInt, columnWidths{})
}

// columnWidths only grow, so that a table drawn again and again holds still.
type columnWidths map[string]int

// A filledColumn has its title as the first cell.
type filledColumn struct {
	column
	cells []string
	width int
}

// fit is Lines for a screen of limited width.
func (s *Sample) fit(q Query, screenWidth int, widths columnWidths) []string {
	rows := s.pick(q)
	var columns []filledColumn
	for _, c := range columnsFor(rows, q.Wide, s.HasRates) {
		filled := fill(c, rows)
		filled.width = max(filled.width, widths[c.title])
		widths[c.title] = filled.width
		columns = append(columns, filled)
	}
	for len(columns) > 1 && totalWidth(columns) > screenWidth {
		least := slices.MinFunc(columns, func(a, b filledColumn) int { return cmp.Compare(a.keep, b.keep) })
		columns = slices.DeleteFunc(columns, func(c filledColumn) bool { return c.title == least.title })
	}

	lines := make([]string, 1+len(rows))
	cells := make([]string, len(columns))
	for i := range lines {
		for j, c := range columns {
			cells[j] = c.padded(i)
		}
		lines[i] = strings.TrimRight(strings.Join(cells, gap), " ")
	}
	return lines
}

func fill(c column, rows []*Row) filledColumn {
	filled := filledColumn{column: c, cells: append(make([]string, 0, 1+len(rows)), c.title), width: len(c.title)}
	for _, row := range rows {
		cell := c.cell(row)
		filled.cells = append(filled.cells, cell)
		filled.width = max(filled.width, screenCells(cell))
	}
	return filled
}

func (c *filledColumn) padded(i int) string {
	padding := strings.Repeat(" ", c.width-screenCells(c.cells[i]))
	if c.align == right {
		return padding + c.cells[i]
	}
	return c.cells[i] + padding
}

func totalWidth(columns []filledColumn) int {
	total := len(gap) * (len(columns) - 1)
	for _, c := range columns {
		total += c.width
	}
	return total
}

// screenCells is how wide text is on a terminal, where a rule's name may hold characters of double width.
func screenCells(text string) int {
	cells := 0
	for _, r := range text {
		cells++
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			cells++
		}
	}
	return cells
}
