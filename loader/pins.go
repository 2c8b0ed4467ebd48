package loader

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// The pins besides the shared maps and the programs' links, which go by their names in C.
// docs/architecture.md describes them all.
const (
	recordPin     = "record"
	linkPin       = "link"
	opsPinPrefix  = "ops-"     // and the map's id
	catalogPrefix = "catalog-" // and the bank
	stagingPin    = "staging"
)

const lockTimeout = time.Minute

// pinDir is the folder that holds one copy of SIAD.
type pinDir string

func (d pinDir) path(name string) string { return filepath.Join(string(d), name) }

// lock excludes other writers, in any process or container, until it is closed. Readers take none.
func (d pinDir) lock() (io.Closer, error) {
	lock, err := lockDir(string(d))
	if err != nil {
		return nil, d.explain(err)
	}
	// A writer that died while pinning may have left a link here, which would keep the name taken.
	// Outside a bpffs, a file of that name is not ours.
	if isFilesystem(string(d), unix.BPF_FS_MAGIC) {
		_ = d.remove(stagingPin)
	}
	return lock, nil
}

func lockDir(path string) (*os.File, error) {
	for deadline := time.Now().Add(lockTimeout); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		dir, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		err = unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		// A detach may have removed the folder between the open and the lock.
		if err == nil && isStillAt(dir, path) {
			return dir, nil
		}
		dir.Close()
		if err != nil && !errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("lock %s: %w", path, err)
		}
	}
	return nil, fmt.Errorf("another command has held the lock on %s for %v; find it with lslocks, and end it", path, lockTimeout)
}

func isStillAt(file *os.File, path string) bool {
	opened, _ := file.Stat()
	current, _ := os.Stat(path)
	return os.SameFile(opened, current)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// explain turns the failure to open a pin into what it means to the user.
func (d pinDir) explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w in %s; run: siad-loader attach", ErrNotAttached, d)
	case errors.Is(err, fs.ErrPermission):
		if missing := checkPrivileges(); missing != nil {
			return missing
		}
		if errors.Is(err, unix.EPERM) {
			return fmt.Errorf("%w; %s", err, hintFor(err))
		}
		return fmt.Errorf("%s: %w; run as root, which owns the pins", d, err)
	}
	return err
}

func (d pinDir) openMap(name string) (*ebpf.Map, error) {
	m, err := ebpf.LoadPinnedMap(d.path(name), nil)
	if err != nil {
		return nil, d.explain(fmt.Errorf("open %s: %w", d.path(name), err))
	}
	return m, nil
}

// pin puts an object in place of whatever has that name, in one step. The caller holds the lock.
func (d pinDir) pin(name string, object interface{ Pin(string) error }) error {
	if err := object.Pin(d.path(stagingPin)); err != nil {
		return fmt.Errorf("pin %s: %w", d.path(name), err)
	}
	return os.Rename(d.path(stagingPin), d.path(name))
}

func (d pinDir) remove(name string) error {
	if err := os.Remove(d.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// list names the pins that are ours. Anything else in the folder is never touched.
func (d pinDir) list() ([]string, error) {
	entries, err := os.ReadDir(string(d))
	if err != nil {
		return nil, d.explain(err)
	}
	known := slices.Concat(sharedMapNames, hookNames,
		[]string{recordPin, linkPin, stagingPin, catalogPin(0), catalogPin(1)})
	var names []string
	for _, entry := range entries {
		if name := entry.Name(); slices.Contains(known, name) || strings.HasPrefix(name, opsPinPrefix) {
			names = append(names, name)
		}
	}
	return names, nil
}

// writeJSON stores a document as the one value of a map: bpffs has no plain files.
func (d pinDir) writeJSON(name string, document any) error {
	data, err := json.Marshal(document)
	if err != nil {
		return err
	}
	m, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: "siad_json", Type: ebpf.Array, KeySize: 4, ValueSize: uint32(len(data)), MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: data}},
	})
	if err != nil {
		return fmt.Errorf("store %s: %w", name, err)
	}
	defer m.Close()
	return d.pin(name, m)
}

func readJSON(m *ebpf.Map, document any) error {
	data, err := m.LookupBytes(uint32(0))
	if err != nil {
		return err
	}
	return json.Unmarshal(data, document)
}
