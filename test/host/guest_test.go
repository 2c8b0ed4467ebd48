// Package host tests the sender's own host as a path: its qdiscs, its routes and its kernel.
//
// TestGuests copies this test binary into a guest of each kernel, in virtual time. The other tests
// run only there, each beside CUBIC, and their figures go to out/test/host-KERNEL.md.
package host

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcp-siad/siad/internal/lab/vm"
	"github.com/tcp-siad/siad/internal/lab/vm/vmtest"
	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

var (
	cases  = flag.String("cases", "", "run only the tests in the guest that match this pattern")
	times  = flag.Int("times", 1, "run each test in the guest so many times")
	object = flag.String("object", "", "a BPF object to test in place of the built-in one")
)

const (
	guestObject = "/siad.o"
	rowPrefix   = "| "
	us, ms      = time.Microsecond, time.Millisecond
)

// testCommand runs the matching tests in a guest.
func testCommand(pattern string) string {
	return fmt.Sprintf("GOGC=off GOMEMLIMIT=400MiB GODEBUG=asyncpreemptoff=1 SIAD_LONG_TESTS=%q host.test -test.v -test.timeout 0 -test.count %d -test.run '%s'",
		os.Getenv("SIAD_LONG_TESTS"), *times, pattern)
}

func TestGuests(t *testing.T) {
	testenv.OnlyOnHost(t)
	self, err := os.Executable()
	must(t, err)
	files := map[string]string{"/usr/local/bin/host.test": self}
	if *object != "" {
		files[guestObject] = *object
	}
	for _, name := range vm.Kernels {
		t.Run(name, func(t *testing.T) {
			if name != vm.NewestKernel {
				testenv.Long(t)
			}
			t.Parallel()
			guest := vm.Guest{
				Kernel: vmtest.Kernel(t, name), VirtualTime: true, MemoryMB: 1024, Timeout: 2 * time.Hour,
				Modules:  []string{"veth", "sch_tbf", "sch_netem", "sch_fq", "sch_fq_codel", "sch_red", "tcp_bbr"},
				Programs: []string{"ip", "tc"},
				Files:    files,
				Script:   testCommand(cmp.Or(*cases, ".")),
			}
			if testenv.IsLong() {
				lacks := func(module string) bool { return guest.Kernel.HasModule(module) != nil }
				guest.Modules = append(guest.Modules, slices.DeleteFunc(slices.Clone(featureModules), lacks)...)
				guest.Programs = append(guest.Programs, "wg")
			}
			saveTables(t, name, vmtest.Run(t, guest))
		})
	}
}

// guestCode is nil without -object, and then the built-in one is attached.
func guestCode() []byte {
	code, _ := os.ReadFile(guestObject)
	return code
}

var attach = sync.OnceValues(func() (*loader.Handle, error) {
	handle, _, err := loader.Attach(loader.Options{Object: guestCode()})
	return handle, err
})

func attached(t *testing.T) *loader.Handle {
	handle, err := attach()
	must(t, err)
	return handle
}

// inGuest skips the test outside a guest. In one, SIAD is attached when it returns.
func inGuest(t *testing.T) {
	testenv.OnlyInGuest(t)
	attached(t)
}

// both measures with SIAD and with CUBIC, and clears each network away afterwards.
func both[Result any](t *testing.T, measure func(t *testing.T, algorithm string) Result) (siad, cubic Result) {
	if !t.Run("siad", func(t *testing.T) { siad = measure(t, "siad") }) ||
		!t.Run("cubic", func(t *testing.T) { cubic = measure(t, "cubic") }) {
		t.FailNow()
	}
	return siad, cubic
}

// A ratios collects SIAD's figures over CUBIC's. One case is a matter of luck, and all together are not.
type ratios []float64

func (r ratios) wantAtMost(t *testing.T, what string, limit float64) {
	t.Helper()
	const harm = 2
	var logSum float64
	for _, ratio := range r {
		logSum += math.Log(ratio)
	}
	if mean := math.Exp(logSum / float64(len(r))); len(r) > 0 && (mean > limit || slices.Max(r) > harm) {
		t.Errorf("%s over CUBIC's: a geometric mean of %.3f, want at most %v and no case above %v: %.2f", what, mean, limit, harm, r)
	}
}

// missed names those of a case's targets that it has not met, for its row in the table.
func missed(met map[string]bool) string {
	maps.DeleteFunc(met, func(_ string, met bool) bool { return met })
	return strings.Join(slices.Sorted(maps.Keys(met)), ", ")
}

func printHeader(columns ...string) {
	printRow("%s", strings.Join(columns, " | "))
	printRow("---%s", strings.Repeat(" | ---", len(columns)-1))
}

func printRow(format string, args ...any) { fmt.Printf(rowPrefix+format+" |\n", args...) }

func saveTables(t *testing.T, kernel, output string) {
	var rows []string
	for line := range strings.Lines(output) {
		if strings.HasPrefix(line, rowPrefix+"---") && len(rows) > 1 {
			rows[len(rows)-2] += "\n"
		}
		if strings.HasPrefix(line, rowPrefix) {
			rows = append(rows, line)
		}
	}
	const folder = "../../out/test"
	must(t, os.MkdirAll(folder, 0o755))
	must(t, os.WriteFile(filepath.Join(folder, "host-"+kernel+".md"), []byte(strings.Join(rows, "")), 0o644))
}

func inMS(d time.Duration) float64 { return float64(d) / float64(ms) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
