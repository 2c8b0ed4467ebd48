package pinfs

import (
	"fmt"
	"iter"
	"runtime"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Describe fills the beginning of a struct such as bpf_map_info. The library would also read the
// object's file in /proc, and does not know every kind of link.
func Describe[Info any](fd int, info *Info) error {
	attr := struct {
		fd, size uint32
		info     unsafe.Pointer
	}{uint32(fd), uint32(unsafe.Sizeof(*info)), unsafe.Pointer(info)}
	if _, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_OBJ_GET_INFO_BY_FD, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr)); errno != 0 {
		return errno
	}
	return nil
}

type mapInfo struct {
	_, id, _, _, _, _ uint32
	name              [unix.BPF_OBJ_NAME_LEN]byte
}

func describeMap(m *ebpf.Map) (info mapInfo, err error) {
	defer runtime.KeepAlive(m)
	if err := Describe(m.FD(), &info); err != nil {
		return info, fmt.Errorf("describe a map: %w", err)
	}
	return info, nil
}

// MapID returns the kernel's id of a map.
func MapID(m *ebpf.Map) (ebpf.MapID, error) {
	info, err := describeMap(m)
	return ebpf.MapID(info.id), err
}

// MapName returns the name that a map was made with, cut to 15 bytes.
func MapName(m *ebpf.Map) string {
	info, _ := describeMap(m)
	return unix.ByteSliceToString(info.name[:])
}

// WalkedMap returns the id of the map that an iterator's link walks, or 0 for any other link.
func WalkedMap(l link.Link) ebpf.MapID {
	iterator, ok := l.(*link.Iter)
	if !ok {
		return 0
	}
	defer runtime.KeepAlive(iterator)
	var info struct { // the beginning of bpf_link_info
		_, _, _  uint32
		_        uint64
		_, mapID uint32
	}
	if Describe(iterator.FD(), &info) != nil {
		return 0
	}
	return ebpf.MapID(info.mapID)
}

// AllMaps yields every map in the kernel, each open only for its turn. Without CAP_SYS_ADMIN there is none.
func AllMaps() iter.Seq[*ebpf.Map] {
	return func(yield func(*ebpf.Map) bool) {
		for id, err := ebpf.MapGetNextID(0); err == nil; id, err = ebpf.MapGetNextID(id) {
			m, err := ebpf.NewMapFromID(id)
			if err != nil {
				continue // it has just gone
			}
			more := yield(m)
			m.Close()
			if !more {
				return
			}
		}
	}
}
