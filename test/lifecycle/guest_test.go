// Package lifecycle tests attach, upgrade and detach with the real binary, under traffic.
//
// The scenarios run twice: here under a private name, and as the host's one "siad" in guests, for
// which this test binary copies itself into each.
package lifecycle

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcp-siad/siad/internal/lab/vm"
	"github.com/tcp-siad/siad/internal/lab/vm/vmtest"
	"github.com/tcp-siad/siad/internal/testenv"
)

// On emulated CPUs, Go's collector and its idle threads cost more than the work. One thread a
// process still leaves commands and traffic to meet in the kernel, on two CPUs that take turns.
const (
	fewCollections = "GOGC=off GOMEMLIMIT=200MiB"
	oneThread      = fewCollections + " GOMAXPROCS=1"
)

// onEachKernel runs the tests of a test binary that match a pattern, in a guest for each kernel.
func onEachKernel(t *testing.T, env, binary, pattern string, timeout time.Duration) {
	testenv.OnlyOnHost(t)
	for _, version := range vm.Kernels[:pick(1, len(vm.Kernels))] {
		t.Run(version, func(t *testing.T) {
			output := vmtest.Run(t, vm.Guest{
				Kernel: vmtest.Kernel(t, version), CPUs: 2, MemoryMB: 1024, Timeout: timeout,
				Modules:  []string{"veth", "tcp_diag"},
				Programs: []string{testenv.Binary(t, "siad-loader")},
				Files:    map[string]string{"/scenario": binary},
				Script: fmt.Sprintf("%s CI=true SIAD_LONG_TESTS=%q /scenario -test.v -test.timeout %v -test.run '%s' -test.skip Snippets",
					env, os.Getenv("SIAD_LONG_TESTS"), timeout, pattern),
			})
			if !strings.Contains(output, "--- PASS") {
				t.Error("no test ran in the guest")
			}
		})
	}
}

func self(t *testing.T) string {
	path, err := os.Executable()
	must(t, err)
	return path
}

func TestGuests(t *testing.T) {
	onEachKernel(t, oneThread, self(t), "^TestLifeOfAHost$", 5*time.Minute)
}

func TestGuestsUnderStress(t *testing.T) {
	testenv.Long(t)
	onEachKernel(t, oneThread, self(t), "^TestStress", 2*time.Hour)
}

// The verifier and the fields of a socket differ between kernels, so loading alone proves little.
func TestGuestsRunThePackageTests(t *testing.T) {
	testenv.Long(t)
	for _, name := range []string{"loader", "sockopt"} {
		t.Run(name, func(t *testing.T) {
			binary := filepath.Join(t.TempDir(), name)
			if out, err := exec.CommandContext(t.Context(), "go", "test", "-c", "-o", binary, "../../"+name).CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
			onEachKernel(t, fewCollections, binary, "^Test", 30*time.Minute)
		})
	}
}
