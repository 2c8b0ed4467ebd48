// Package vmtest boots guests for tests.
package vmtest

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/tcp-siad/siad/internal/lab/vm"
	"github.com/tcp-siad/siad/internal/testenv"
)

// Kernel returns one of [vm.Kernels], or skips the test if this machine cannot get it or is a guest.
func Kernel(t testing.TB, name string) vm.Kernel {
	t.Helper()
	testenv.OnlyOnHost(t)
	kernel, err := vm.FindKernel(t.Context(), name)
	Check(t, err)
	return kernel
}

// Check skips the test if err says that no guest can run here, and ends it on any other error.
func Check(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, vm.ErrUnavailable) {
		testenv.Skip(t, "%v", err)
	}
	if err != nil {
		t.Fatal(err)
	}
}

var kernelTrouble = regexp.MustCompile(`WARNING:|BUG:|Oops|Call [Tt]race|refcount_t|rcu.* stall`)

var testMark = regexp.MustCompile(`^ *(=== RUN|=== NAME|=== CONT|--- FAIL:|--- PASS:|--- SKIP:) +(\S+)`)

// failuresIn repeats the Go tests that failed, with their last lines. CI may cut a long log short.
func failuresIn(output string) string {
	const mostLines = 10
	var running string
	var failures []string
	lines := map[string][]string{}
	for line := range strings.Lines(output) {
		switch mark := testMark.FindStringSubmatch(line); {
		case mark == nil:
			lines[running] = append(lines[running], line)
		case mark[1] == "--- FAIL:":
			own := lines[mark[2]]
			failures = append(append(failures, line), own[max(len(own)-mostLines, 0):]...)
		case strings.HasPrefix(mark[1], "==="):
			running = mark[2]
		}
	}
	return strings.Join(failures, "")
}

// Run boots a guest and returns its output. The test fails if the script does, or if the kernel complains.
// A guest has all that its tests need, so a skip for want of something fails there as it does in CI.
func Run(t testing.TB, guest vm.Guest) string {
	t.Helper()
	guest.Script = "export CI=true " + testenv.GuestVariable + "=1\n" + guest.Script
	outcome, err := vm.Run(t.Context(), guest)
	t.Logf("Linux %s:\n%s", guest.Kernel.Release, outcome.Output)
	Check(t, err)
	if outcome.ExitCode != 0 {
		t.Errorf("the guest's script ended with %d\n%s", outcome.ExitCode, failuresIn(outcome.Output))
	}
	if at := kernelTrouble.FindStringIndex(outcome.KernelLog); at != nil {
		const contextBytes = 1000
		t.Errorf("the kernel complained:\n%s", outcome.KernelLog[max(at[0]-contextBytes, 0):])
	}
	return outcome.Output
}
