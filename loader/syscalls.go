package loader

import (
	"fmt"
	"runtime"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// bpf makes the few calls that the library has no function for. Attr is part of union bpf_attr.
func bpf[Attr any](command uintptr, attr *Attr) (int, error) {
	result, _, errno := unix.Syscall(unix.SYS_BPF, command, uintptr(unsafe.Pointer(attr)), unsafe.Sizeof(*attr))
	if errno != 0 {
		return 0, errno
	}
	return int(result), nil
}

// relink points a struct_ops link at another map, in one step.
func relink(l link.Link, ops *ebpf.Map) error {
	defer runtime.KeepAlive(l)
	defer runtime.KeepAlive(ops)
	_, err := bpf(unix.BPF_LINK_UPDATE, &struct{ linkFD, newMapFD uint32 }{linkFD(l), uint32(ops.FD())})
	return err
}

// linkedMap returns the map of a struct_ops link, or 0 if the link has been detached.
func linkedMap(l link.Link) (ebpf.MapID, error) {
	defer runtime.KeepAlive(l)
	var info struct{ linkType, id, progID, _, mapID, _ uint32 }
	if err := objectInfo(linkFD(l), &info); err != nil {
		return 0, fmt.Errorf("describe the struct_ops link: %w", err)
	}
	return ebpf.MapID(info.mapID), nil
}

// mapID does without the library, which would also read the map's file in /proc.
func mapID(m *ebpf.Map) (ebpf.MapID, error) {
	defer runtime.KeepAlive(m)
	var info struct{ mapType, id uint32 }
	if err := objectInfo(uint32(m.FD()), &info); err != nil {
		return 0, fmt.Errorf("describe a map: %w", err)
	}
	return ebpf.MapID(info.id), nil
}

// objectInfo fills the beginning of a struct such as bpf_map_info.
func objectInfo[Info any](fd uint32, info *Info) error {
	_, err := bpf(unix.BPF_OBJ_GET_INFO_BY_FD, &struct {
		fd, size uint32
		info     unsafe.Pointer
	}{fd, uint32(unsafe.Sizeof(*info)), unsafe.Pointer(info)})
	return err
}

func linkFD(l link.Link) uint32 { return uint32(l.(interface{ FD() int }).FD()) }
