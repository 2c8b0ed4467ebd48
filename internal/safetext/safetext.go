// Package safetext keeps text from users, files and other processes from
// acting on the terminal that shows it.
package safetext

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Line escapes, in Go's notation, all that is not a visible character or a
// space: control codes, line breaks, direction overrides and invalid UTF-8.
func Line(text string) string {
	var safe strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r != utf8.RuneError && strconv.IsGraphic(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return safe.String()
}

// Lines is Line for a message of several lines: it keeps the line breaks.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Line(strings.ReplaceAll(line, "\t", "    "))
	}
	return strings.Join(lines, "\n")
}
