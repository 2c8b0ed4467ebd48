package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"
)

// An algorithm is code that has passed the verifier, and is not registered yet.
//
// It fills struct_ops maps itself. The library would do so while loading, which on Linux 6.1
// registers at once: before the map is pinned, and while the old code still has the name.
type algorithm struct {
	spec     *ebpf.MapSpec
	layout   *btf.Struct              // of the map's value, in this kernel
	programs map[string]*ebpf.Program // by callback
}

func (l *linker) loadAlgorithm(spec *ebpf.CollectionSpec) (*algorithm, error) {
	layout, err := findOpsValue(l.types)
	if err != nil {
		return nil, err
	}
	a := &algorithm{layout: layout, programs: map[string]*ebpf.Program{}}
	for _, m := range spec.Maps {
		if m.Type == ebpf.StructOpsMap {
			a.spec = m
		}
	}
	if a.spec == nil {
		return nil, fmt.Errorf("%w: the object has no tcp_congestion_ops in .struct_ops.link", ErrInvalid)
	}
	callbacks := slices.DeleteFunc(slices.Sorted(maps.Keys(spec.Programs)), func(name string) bool {
		return spec.Programs[name].Type != ebpf.StructOps
	})
	programs, err := l.load(spec, callbacks...)
	if err != nil {
		return nil, err
	}
	for name, program := range programs {
		a.programs[spec.Programs[name].AttachTo] = program
	}
	return a, nil
}

// newOpsMap creates an empty map: one for a link if the kernel has those, as from Linux 6.4.
func (l *linker) newOpsMap(a *algorithm) (*ebpf.Map, error) {
	m, err := l.createOpsMap(a, unix.BPF_F_LINK)
	if errors.Is(err, unix.EINVAL) {
		m, err = l.createOpsMap(a, 0)
	}
	if err != nil {
		return nil, explainLoad(fmt.Errorf("create the struct_ops map: %w", err))
	}
	return m, nil
}

// createOpsMap does without the library, which would parse the kernel's BTF again for each map.
func (l *linker) createOpsMap(a *algorithm, flags uint32) (*ebpf.Map, error) {
	kernel, err := l.types.Kernel()
	if err != nil {
		return nil, err
	}
	layoutID, err := kernel.TypeID(a.layout)
	if err != nil {
		return nil, err
	}
	// The kernel insists on some BTF of the map's own.
	builder, err := btf.NewBuilder([]btf.Type{&btf.Int{Name: "int", Size: 4}}, nil)
	if err != nil {
		return nil, err
	}
	own, err := btf.NewHandle(builder)
	if err != nil {
		return nil, err
	}
	defer own.Close()
	attr := struct {
		mapType, keySize, valueSize, maxEntries, flags, _, _ uint32
		name                                                 [unix.BPF_OBJ_NAME_LEN]byte
		_, btfFD, _, _, kernelValueTypeID                    uint32
	}{
		mapType: unix.BPF_MAP_TYPE_STRUCT_OPS, keySize: 4, valueSize: a.layout.Size, maxEntries: 1, flags: flags,
		btfFD: uint32(own.FD()), kernelValueTypeID: uint32(layoutID),
	}
	copy(attr.name[:], DefaultName)
	fd, err := bpf(unix.BPF_MAP_CREATE, &attr)
	if err != nil {
		return nil, err
	}
	return ebpf.NewMapFromFD(fd)
}

func needsLink(ops *ebpf.Map) bool { return ops.Flags()&unix.BPF_F_LINK != 0 }

// fill puts the algorithm into a map under a name. That registers it, unless the map needs a link.
func (a *algorithm) fill(ops *ebpf.Map, name string) error {
	value := make([]byte, a.layout.Size)
	data := a.layout.Members[len(a.layout.Members)-1]
	callbacks, _ := btf.As[*btf.Struct](data.Type)
	for _, member := range callbacks.Members {
		field := value[data.Offset.Bytes()+member.Offset.Bytes():]
		switch program := a.programs[callbacks.Name+":"+member.Name]; {
		case program != nil:
			binary.NativeEndian.PutUint64(field, uint64(program.FD()))
		case member.Name == "name":
			copy(field, name)
		case member.Name == "flags":
			copy(field, a.flags())
		}
	}
	return ops.Put(uint32(0), value)
}

// flags returns the TCP_CONG_ flags that the object declares.
func (a *algorithm) flags() []byte {
	declared, _ := btf.As[*btf.Struct](a.spec.Value)
	contents, _ := a.spec.Contents[0].Value.([]byte)
	for _, member := range declared.Members {
		if member.Name == "flags" {
			return contents[member.Offset.Bytes():][:4]
		}
	}
	return nil
}

// isInUse reports whether a map that needs no link is registered.
func isInUse(ops *ebpf.Map) bool {
	// The value starts with a reference count and an enum bpf_struct_ops_state.
	const stateOffset, stateInUse = 4, 1
	value, _ := ops.LookupBytes(uint32(0))
	return value != nil && binary.NativeEndian.Uint32(value[stateOffset:]) == stateInUse
}
