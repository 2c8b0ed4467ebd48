package daemon

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestOneDaemonPerFolder(t *testing.T) {
	dir := t.TempDir()
	first, err := claim(dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := claim(dir); !errors.Is(err, ErrRunning) {
		t.Errorf("a second claim gave %v", err)
	}
	if pid := PID(dir); pid != os.Getpid() {
		t.Errorf("the holder is %d, want %d", pid, os.Getpid())
	}
	if first.Close(); PID(dir) != 0 {
		t.Error("the claim outlived its holder")
	}
}

func TestWatchReportsASettledChangeOnce(t *testing.T) {
	watch := fileWatch{path: filepath.Join(t.TempDir(), "siad.yaml")}
	var got []bool
	for _, write := range []string{"", "half", "half and whole", "", ""} {
		if write != "" {
			if err := os.WriteFile(watch.path, []byte(write), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		changed := watch.changed()
		if got = append(got, changed); changed {
			watch.markRead()
		}
	}
	if want := []bool{false, false, false, true, false}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
