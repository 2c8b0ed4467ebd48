package safetext_test

import (
	"testing"

	"github.com/tcp-siad/siad/internal/safetext"
)

func TestLine(t *testing.T) {
	for text, want := range map[string]string{
		`vidéo "東京" a\x2db`: `vidéo "東京" a\x2db`,
		"\x1b[2Jred":        `\x1b[2Jred`,
		"a\r\nb\tc":         `a\r\nb\tc`,
		"\u202eabc\u009b":   `\u202eabc\u009b`,
		"bad\xff":           `bad\xff`,
	} {
		if got := safetext.Line(text); got != want {
			t.Errorf("Line(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestLinesKeepsLineBreaks(t *testing.T) {
	if got, want := safetext.Lines("a\n\tb\r"), "a\n    b\\r"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
