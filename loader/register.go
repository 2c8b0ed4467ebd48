package loader

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

const (
	// trialPin holds new code under a passing name, on a kernel without struct_ops links.
	trialPin = opsPinPrefix + "trial"
	// The kernel unregisters a moment after the last pin or descriptor of a link has gone.
	unregisterTimeout = time.Second
)

func opsPin(id ebpf.MapID) string { return fmt.Sprint(opsPinPrefix, id) }

func passingName() string { return "siad_" + strings.ToLower(rand.Text()[:10]) }

// registered returns the id of the map that these pins keep registered, or 0.
func (d pinDir) registered() (ebpf.MapID, error) {
	l, err := link.LoadPinnedLink(d.path(linkPin), nil)
	if err == nil {
		defer l.Close()
		return linkedMap(l)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return 0, d.explain(err)
	}
	var id ebpf.MapID
	err = d.eachOpsMap(func(pin string, ops *ebpf.Map) (err error) {
		if pin != trialPin && !needsLink(ops) && isInUse(ops) {
			id, err = mapID(ops)
		}
		return err
	})
	return id, err
}

func (d pinDir) eachOpsMap(visit func(pin string, ops *ebpf.Map) error) error {
	pins, err := d.list()
	for _, pin := range pins {
		if err != nil || !strings.HasPrefix(pin, opsPinPrefix) {
			continue
		}
		var ops *ebpf.Map
		if ops, err = d.openMap(pin); err == nil {
			err = visit(pin, ops)
			ops.Close()
		} else if errors.Is(err, ErrNotAttached) {
			err = nil // a writer has just removed it
		}
	}
	return err
}

// register gives the name to the algorithm, in place of the map old if that is not 0.
func (d pinDir) register(l *linker, a *algorithm, name string, old ebpf.MapID) (ebpf.MapID, error) {
	if err := d.dropOpsMaps(old); err != nil {
		return 0, err
	}
	ops, err := l.newOpsMap(a)
	if err != nil {
		return 0, err
	}
	defer ops.Close()
	id, err := mapID(ops)
	if err != nil {
		return 0, err
	}
	// Pinned first: a registration without a link outlives its process, and must not get lost.
	if err := d.pin(opsPin(id), ops); err != nil {
		return 0, err
	}
	if needsLink(ops) {
		err = d.registerByLink(a, ops, name, old)
	} else {
		err = d.registerByMap(l, a, ops, name, old)
	}
	switch {
	case errors.Is(err, unix.EEXIST):
		return 0, errors.Join(nameTaken(name), d.dropOpsMaps(old))
	case err != nil:
		return 0, errors.Join(explainLoad(fmt.Errorf("register %s: %w", name, err)), d.dropOpsMaps(old))
	}
	return id, d.dropOpsMaps(id)
}

func (d pinDir) registerByLink(a *algorithm, ops *ebpf.Map, name string, old ebpf.MapID) error {
	if err := a.fill(ops, name); err != nil {
		return err
	}
	if old != 0 {
		l, err := link.LoadPinnedLink(d.path(linkPin), nil)
		if err != nil {
			return err
		}
		defer l.Close()
		return relink(l, ops)
	}
	l, err := link.AttachStructOps(link.StructOpsOptions{Map: ops})
	if err != nil {
		return err
	}
	defer l.Close()
	return d.pin(linkPin, l)
}

// registerByMap has to free the name first, and old code cannot be registered again. So the
// kernel must accept the new code under another name before the old goes.
func (d pinDir) registerByMap(l *linker, a *algorithm, ops *ebpf.Map, name string, old ebpf.MapID) error {
	if old != 0 {
		trial, err := l.newOpsMap(a)
		if err != nil {
			return err
		}
		defer trial.Close()
		if err := d.pin(trialPin, trial); err != nil {
			return err
		}
		if err := a.fill(trial, passingName()); err != nil {
			return err
		}
		current, err := d.openMap(opsPin(old))
		if err != nil {
			return err
		}
		defer current.Close()
		if err := current.Delete(uint32(0)); err != nil {
			return err
		}
	}
	return a.fill(ops, name)
}

// dropOpsMaps unregisters and unpins every struct_ops map but one.
func (d pinDir) dropOpsMaps(keep ebpf.MapID) error {
	return d.eachOpsMap(func(pin string, ops *ebpf.Map) error {
		if pin == opsPin(keep) {
			return nil
		}
		if !needsLink(ops) && isInUse(ops) {
			if err := ops.Delete(uint32(0)); err != nil {
				return fmt.Errorf("unregister %s: %w", d.path(pin), err)
			}
		}
		return d.remove(pin)
	})
}

// dropLink takes a pinned link off its hook at once, where the kernel can, and unpins it.
func (d pinDir) dropLink(name string) error {
	if l, err := link.LoadPinnedLink(d.path(name), nil); err == nil {
		_ = l.Detach()
		l.Close()
	}
	return d.remove(name)
}

func nameTaken(name string) error {
	return fmt.Errorf("%w: something else has registered %q, and was left alone; look for a kernel module (lsmod), another BPF program (bpftool struct_ops list) or a siad-loader with another pin folder or bpffs",
		ErrNameTaken, name)
}

func isAvailable(name string) bool {
	names, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control")
	return slices.Contains(strings.Fields(string(names)), name)
}

// awaitFree reports whether a name is free, or soon becomes so.
func awaitFree(name string) bool {
	for deadline := time.Now().Add(unregisterTimeout); isAvailable(name); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}
