package loader_test

import (
	"testing"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

// A few more branches can multiply the paths that the verifier walks, and with them the time that
// attach takes: 300,000 instructions are several seconds on Linux 6.1.
func TestTheVerifierHasLittleToDo(t *testing.T) {
	const limit = 50_000
	testenv.Root(t)
	counts, err := loader.VerifiedInstructions()
	must(t, err)
	if len(counts) == 0 {
		t.Fatal("no callback was loaded")
	}
	for callback, count := range counts {
		t.Logf("%s: %d", callback, count)
		if count == 0 || count > limit {
			t.Errorf("%s took %d verified instructions, want 1 to %d", callback, count, limit)
		}
	}
}
