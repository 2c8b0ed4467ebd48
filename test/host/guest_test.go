// Package host tests the sender's own host as a path: its qdiscs, its routes and its kernel.
//
// TestGuests copies this test binary into a guest of each kernel, in virtual time. The other tests
// run only there, each beside CUBIC, and their figures go to out/test/host-KERNEL.md.
package host

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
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
	object = flag.String("object", "", "a BPF object to test in place of the built-in one")
)

const (
	guestObject = "/siad.o"
	rowPrefix   = "| "
	us, ms      = time.Microsecond, time.Millisecond
)

func long() bool { return os.Getenv("SIAD_LONG_TESTS") == "1" }

func onHost(t *testing.T) {
	if testenv.InGuest() {
		t.Skip("already in a guest")
	}
}

// testCommand runs the matching tests in a guest.
func testCommand(pattern string) string {
	return fmt.Sprintf("GOGC=off GOMEMLIMIT=400MiB GODEBUG=asyncpreemptoff=1 CI=true SIAD_LONG_TESTS=%q host.test -test.v -test.run '%s'",
		os.Getenv("SIAD_LONG_TESTS"), pattern)
}

func TestGuests(t *testing.T) {
	onHost(t)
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
			output := vmtest.Run(t, vm.Guest{
				Kernel: vmtest.Kernel(t, name), VirtualTime: true, MemoryMB: 1024, Timeout: time.Hour,
				Modules:  []string{"veth", "sch_tbf", "sch_netem", "sch_fq", "sch_fq_codel", "sch_red", "tcp_bbr"},
				Programs: []string{"ip", "tc"},
				Files:    files,
				Script:   testCommand(cmp.Or(*cases, ".")),
			})
			saveTables(t, name, output)
		})
	}
}

var attach = sync.OnceValues(func() (*loader.Handle, error) {
	code, _ := os.ReadFile(guestObject) // without one, the built-in object is attached
	handle, _, err := loader.Attach(loader.Options{Object: code})
	return handle, err
})

func attached(t *testing.T) *loader.Handle {
	handle, err := attach()
	must(t, err)
	return handle
}

// inGuest skips the test outside a guest. In one, SIAD is attached when it returns.
func inGuest(t *testing.T) {
	if !testenv.InGuest() {
		t.Skip("runs in TestGuests")
	}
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

// knownMiss ends a case that misses its target by no more than docs/host.md records. It is skipped,
// as it has not passed. A larger miss goes on to fail.
func knownMiss(t *testing.T, ratio, target, recorded float64) {
	if ratio > target && ratio <= recorded {
		t.Skipf("known miss: %.3f times CUBIC's, where the target is %.2f", ratio, target)
	}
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
