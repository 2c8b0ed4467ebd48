package vm

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcp-siad/siad/internal/testenv"
)

func findKernel(t *testing.T, version string) Kernel {
	t.Helper()
	kernel, err := FindKernel(t.Context(), version)
	if errors.Is(err, ErrUnavailable) {
		testenv.Skip(t, "%v", err)
	}
	if err != nil {
		t.Fatal(err)
	}
	return kernel
}

func TestScriptRunsWithItsFilesAndModules(t *testing.T) {
	for _, version := range Kernels {
		t.Run(version, func(t *testing.T) {
			if version != DefaultKernel {
				testenv.Long(t)
			}
			file := filepath.Join(t.TempDir(), "greeting")
			if err := os.WriteFile(file, []byte("hello\n"), 0o600); err != nil {
				t.Fatal(err)
			}
			kernel := findKernel(t, version)
			if version != NewestKernel && !strings.HasPrefix(kernel.Release, version+".") {
				t.Errorf("got Linux %s", kernel.Release)
			}
			got, err := Run(t.Context(), Guest{
				Kernel:   kernel,
				CPUs:     2,
				Modules:  []string{"tcp_htcp"},
				Programs: []string{"nproc"},
				Files:    map[string]string{"/a/b/c": file},
				Script:   "uname -r; cat /a/b/c >&2; /usr/local/bin/nproc; ls -d /sys/module/tcp_htcp; exit 7",
			})
			want := kernel.Release + "\nhello\n2\n/sys/module/tcp_htcp\n"
			if err != nil || got.Output != want || got.ExitCode != 7 {
				t.Fatalf("got %q, exit code %d, error %v; want %q and 7", got.Output, got.ExitCode, err, want)
			}
			if !strings.Contains(got.KernelLog, "Linux version "+kernel.Release) {
				t.Errorf("the kernel's log lacks its banner:\n%s", got.KernelLog)
			}
		})
	}
}

// Attaching a cgroup hook patches the running kernel, as this sysctl does.
func TestKernelCanPatchCodeThatAnotherCPURuns(t *testing.T) {
	testenv.Long(t)
	got, err := Run(t.Context(), Guest{Kernel: findKernel(t, DefaultKernel), CPUs: 2, Script: `
		yes | dd bs=1 | dd bs=1 of=/dev/null &
		for i in $(seq 300); do echo $((i % 2)) >/proc/sys/kernel/sched_schedstats || exit; done`})
	if err != nil || got.ExitCode != 0 {
		t.Fatalf("got %q, exit code %d, error %v", got.Output, got.ExitCode, err)
	}
}

func TestRealTimeDoesNotRestOnACalibration(t *testing.T) {
	got, err := Run(t.Context(), Guest{Kernel: findKernel(t, DefaultKernel), Script: "cat /sys/devices/system/clocksource/*/current_clocksource"})
	if err != nil || got.ExitCode != 0 || strings.Contains(got.Output, "tsc") {
		t.Fatalf("the clock is %q, with exit code %d and error %v", got.Output, got.ExitCode, err)
	}
}

func TestTimeoutEndsTheGuest(t *testing.T) {
	_, err := Run(t.Context(), Guest{Kernel: findKernel(t, DefaultKernel), Script: "sleep 1000", Timeout: time.Second})
	if err == nil || !strings.Contains(err.Error(), "did not finish in 1s") {
		t.Fatalf("got %v, want a timeout", err)
	}
}

func TestBadKernelsAndModulesAreNamed(t *testing.T) {
	for name, want := range map[string]string{"/no/such/file": "neither a version", "vm.go": "not an x86 kernel", "/dev/zero": "not an x86 kernel"} {
		if _, err := FindKernel(t.Context(), name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("FindKernel(%q): got %v, want %q", name, err, want)
		}
	}
	if _, err := Run(t.Context(), Guest{Kernel: findKernel(t, DefaultKernel), Modules: []string{"tcp_none"}}); !errors.Is(err, ErrNoModule) {
		t.Errorf("got %v, want ErrNoModule", err)
	}
}
