package runner

import (
	"context"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/lab/vm"
	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/internal/units"
)

func short(cc string) scenario.Scenario {
	return scenario.Scenario{
		Path:     scenario.Path{Rate: 2 * units.Mbit, RTT: 20 * scenario.Millisecond, BufferBDP: 2},
		Flows:    []scenario.Flow{{CC: cc}},
		Duration: scenario.Second,
	}
}

// privateCache leaves the user's results alone, and still finds the kernel.
func privateCache(t *testing.T) Options {
	t.Helper()
	kernel, err := vm.FindKernel(t.Context(), "")
	if errors.Is(err, vm.ErrUnavailable) {
		testenv.Skip(t, "%v", err)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	return Options{Kernel: kernel.Image, Jobs: 1}
}

func TestCacheKeyCoversWhatMatters(t *testing.T) {
	key := func(s scenario.Scenario, kernel, siad string) string {
		key, err := cacheKey(s, kernel, siad)
		if err != nil {
			t.Fatal(err)
		}
		return key
	}
	siad, cubic, named, seeded := short("siad"), short("cubic"), short("cubic"), short("cubic")
	named.Name, seeded.Seed = "x", 1
	if key(cubic, "k", "a") != key(named, "k", "b") {
		t.Error("a peer's key depends on its name or on SIAD's code")
	}
	if key(siad, "k", "a") == key(siad, "k", "b") || key(cubic, "k", "") == key(cubic, "l", "") || key(cubic, "k", "") == key(seeded, "k", "") {
		t.Error("a key leaves out SIAD's code, the kernel or the seed")
	}
}

func TestResultsComeInOrderAndThenFromTheCache(t *testing.T) {
	opts := privateCache(t)
	batch := []scenario.Scenario{short("htcp"), short("reno"), short("htcp")}
	first, err := Run(t.Context(), batch, opts)
	if err != nil {
		t.Fatal(err)
	}
	if first[0].Flows[0].CC != "htcp" || first[1].Flows[0].CC != "reno" || !reflect.DeepEqual(first[0], first[2]) {
		t.Errorf("the results do not match the batch: %+v", first)
	}

	t.Setenv("PATH", "") // no guest can boot now
	if again, err := Run(t.Context(), batch, opts); err != nil || !reflect.DeepEqual(again, first) {
		t.Errorf("the cache gave other results, or the error %v", err)
	}
	dir, _ := vm.CacheDir("results")
	files, _ := os.ReadDir(dir)
	if len(files) != 2 || os.Truncate(dir+"/"+files[0].Name(), 100) != nil {
		t.Fatalf("the cache has %v, want two results", files)
	}
	if _, err := Run(t.Context(), batch, opts); !errors.Is(err, vm.ErrUnavailable) {
		t.Errorf("got %v: a damaged result must be run again", err)
	}
}

func TestCancellingEndsTheGuest(t *testing.T) {
	opts, endless := privateCache(t), short("reno")
	endless.Duration = 86_400 * scenario.Second
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if _, err := Run(ctx, []scenario.Scenario{endless}, opts); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want the context's error", err)
	}
}

func TestFaultsAreFoundBeforeAnythingRuns(t *testing.T) {
	opts := privateCache(t)
	t.Setenv("PATH", "")
	withObject := opts
	withObject.BPFObject = "runner.go"
	for want, c := range map[string]struct {
		cc   string
		opts Options
	}{
		`unknown algorithm "cubik"`: {"cubik", opts},
		"flow 1: cc is":             {"", opts},
		"is not a build of SIAD":    {"siad", withObject},
		"--jobs is -1":              {"reno", Options{Jobs: -1}},
	} {
		if _, err := Run(t.Context(), []scenario.Scenario{short("reno"), short(c.cc)}, c.opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
