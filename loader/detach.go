package loader

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// fallbackDefaults stand in for a recorded default that a namespace refuses. Reno is always there.
var fallbackDefaults = []string{"cubic", "reno"}

// DetachResult is the report of [Detach].
type DetachResult struct {
	// Default is the algorithm that took SIAD's place, in Restored network namespaces.
	Default  string
	Restored int
	// Draining are the sockets that go on using SIAD until they close. Its warnings also tell of
	// defaults that could not be restored.
	Draining Sockets
}

// Detach restores the defaults, unregisters SIAD and removes every pin and hook. It returns
// [ErrNotAttached] if there was nothing to remove.
func Detach(opts Options) (DetachResult, error) {
	if err := opts.validate(); err != nil {
		return DetachResult{}, err
	}
	if err := checkPrivileges(); err != nil {
		return DetachResult{}, err
	}
	pins := opts.pins()
	lock, err := pins.lock()
	if err != nil {
		return DetachResult{}, err
	}
	defer lock.Close()
	rec, err := pins.recordToDetach(opts.Name)
	if err != nil {
		return DetachResult{}, err
	}
	ours, err := pins.registered()
	if err != nil {
		return DetachResult{}, err
	}
	result := DetachResult{Default: rec.PreviousDefault}
	if ours == 0 && !awaitFree(rec.Name) {
		// These pins are leftovers, and the defaults and sockets are someone else's.
		return result, pins.removeAll()
	}

	// Unregistered first, so that no namespace can choose it again behind our back.
	if err := pins.unregister(); err != nil {
		return DetachResult{}, err
	}
	var warnings []string
	if !awaitFree(rec.Name) {
		warnings = append(warnings, fmt.Sprintf("%s stays registered until another process closes its link; see: bpftool link list", rec.Name))
	}
	restored, skipped := replaceDefaults(rec.Name, slices.Concat([]string{rec.PreviousDefault}, fallbackDefaults)...)
	if err := pins.removeAll(); err != nil {
		return DetachResult{}, err
	}
	result.Restored = restored
	if result.Draining, err = pins.census(rec, 0); err != nil {
		warnings = append(warnings, fmt.Sprintf("the sockets still using %s were not counted: %v", rec.Name, err))
	}
	warnings = slices.Concat(warnings, skipped, result.Draining.Warnings)
	slices.Sort(warnings)
	result.Draining.Warnings = slices.Compact(warnings)
	return result, nil
}

// recordToDetach makes up a record for pins that have lost theirs.
func (d pinDir) recordToDetach(name string) (record, error) {
	rec, err := d.readRecord(name)
	if !errors.Is(err, ErrNotAttached) || !isFilesystem(string(d), unix.BPF_FS_MAGIC) {
		return rec, err
	}
	if id, _ := d.registered(); id != 0 {
		return record{Name: cmp.Or(name, DefaultName), PreviousDefault: fallbackDefaults[0]}, nil
	}
	return rec, errors.Join(err, d.removeAll())
}

func (d pinDir) unregister() error {
	if err := d.dropLink(linkPin); err != nil {
		return err
	}
	return d.dropOpsMaps(0)
}

// removeAll keeps the record to the last, so that an interrupted detach can be run again.
func (d pinDir) removeAll() error {
	if err := d.unregister(); err != nil {
		return err
	}
	for _, name := range hookNames {
		if err := d.dropLink(name); err != nil {
			return err
		}
	}
	names, err := d.list()
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == recordPin })
	for _, name := range append(names, recordPin) {
		if err := d.remove(name); err != nil {
			return err
		}
	}
	_ = os.Remove(string(d)) // it stays if it is a mount point, or holds something of the user's
	return nil
}
