// Package test runs the algorithm's headers, the C that the kernel runs, as host programs.
package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestAlgorithm builds and runs each program in testdata. The sanitizers stop it at any division
// by zero, and at any overflow or truncation, unsigned ones included.
func TestAlgorithm(t *testing.T) {
	sources, err := filepath.Glob("testdata/*.c")
	if err != nil || len(sources) == 0 {
		t.Fatalf("no test programs in testdata: %v", err)
	}
	dependOn(t, "../*.h", "testdata/*")
	for _, source := range sources {
		name := strings.TrimSuffix(filepath.Base(source), ".c")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			program := filepath.Join(t.TempDir(), name)
			run(t, "clang-19", "-O1", "-g", "-Wall", "-Wextra", "-Werror", "-I..",
				"-fsanitize=undefined,unsigned-integer-overflow,implicit-integer-truncation",
				"-fsanitize-trap=all", "-o", program, source)
			run(t, program)
		})
	}
}

// dependOn shows the files to go test, which cannot see what clang reads and would cache a pass.
func dependOn(t *testing.T, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		paths, _ := filepath.Glob(pattern) // fails only on a malformed pattern
		for _, path := range paths {
			if _, err := os.Stat(path); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func run(t *testing.T, name string, args ...string) {
	t.Helper()
	if output, err := exec.CommandContext(t.Context(), name, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", name, err, output)
	}
}
