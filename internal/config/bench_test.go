package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcp-siad/siad/loader"
)

func BenchmarkParseTheMostRules(b *testing.B) {
	var text strings.Builder
	text.WriteString("version: 1\nrules:\n")
	for i := range loader.MaxPrefixRules {
		fmt.Fprintf(&text, "  - dst: 10.%d.%d.0/24\n    num_rtt: 30\n", i>>8, i&255)
	}
	for b.Loop() {
		if _, err := parse("f", text.String()); err != nil {
			b.Fatal(err)
		}
	}
}
