package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"
)

// The first namespaces have fixed inode numbers.
const (
	hostUserNamespace = 0xEFFFFFFD
	hostPIDNamespace  = 0xEFFFFFFC
)

const (
	oldestMajor, oldestMinor = 6, 1
	kernelBTF                = "/sys/kernel/btf/vmlinux"
	// opsValueType is the value of a struct_ops map that holds a congestion control.
	opsValueType = "bpf_struct_ops_tcp_congestion_ops"
)

// inode returns 0 for a file that cannot be reached.
func inode(path string) uint64 {
	var stat unix.Stat_t
	_ = unix.Stat(path, &stat)
	return stat.Ino
}

func checkPrivileges() error {
	if ns := inode("/proc/self/ns/user"); ns != 0 && ns != hostUserNamespace {
		return fmt.Errorf("%w: this is a user namespace, as in a rootless container, where CAP_BPF does not count; run as root on the host, or in a container that root starts", fs.ErrPermission)
	}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("read capabilities: %w", err)
	}
	has := func(capability int) bool { return sets[capability/32].Effective&(1<<(capability%32)) != 0 }
	var missing []string
	if !has(unix.CAP_BPF) && !has(unix.CAP_SYS_ADMIN) {
		missing = append(missing, "CAP_BPF")
	}
	if !has(unix.CAP_PERFMON) && !has(unix.CAP_SYS_ADMIN) {
		missing = append(missing, "CAP_PERFMON")
	}
	if !has(unix.CAP_NET_ADMIN) {
		missing = append(missing, "CAP_NET_ADMIN")
	}
	if len(missing) > 0 {
		return fmt.Errorf("%w: missing %s; run as root (sudo), or add the capabilities to the service (AmbientCapabilities=) or container (--cap-add)",
			fs.ErrPermission, strings.Join(missing, ", "))
	}
	return nil
}

func kernelRelease() string {
	var name unix.Utsname
	_ = unix.Uname(&name)
	return unix.ByteSliceToString(name.Release[:])
}

// checkKernelVersion only ever explains a failure: vendors backport what SIAD needs.
func checkKernelVersion() error {
	var major, minor int
	release := kernelRelease()
	_, _ = fmt.Sscanf(release, "%d.%d", &major, &minor)
	if major > oldestMajor || major == oldestMajor && minor >= oldestMinor {
		return nil
	}
	return fmt.Errorf("SIAD needs Linux %d.%d or later, and this is %s; install a newer kernel", oldestMajor, oldestMinor, release)
}

// findOpsValue returns how this kernel lays out a congestion control.
func findOpsValue(types *btf.Cache) (*btf.Struct, error) {
	if !exists(kernelBTF) {
		return nil, errors.Join(checkKernelVersion(),
			fmt.Errorf("%s is missing; use a kernel built with CONFIG_DEBUG_INFO_BTF=y, and let a container see /sys", kernelBTF))
	}
	kernel, err := types.Kernel()
	if err != nil {
		return nil, fmt.Errorf("read %s: %w; use a kernel built with CONFIG_DEBUG_INFO_BTF=y", kernelBTF, err)
	}
	var value *btf.Struct
	if err := kernel.TypeByName(opsValueType, &value); err != nil {
		return nil, errors.Join(checkKernelVersion(),
			errors.New("this kernel has no BPF struct_ops for TCP; use one built with CONFIG_BPF_SYSCALL=y and CONFIG_BPF_JIT=y"))
	}
	return value, nil
}

func hintFor(err error) string {
	const enotsupp = unix.Errno(524) // the kernel's own, which leaks out
	switch {
	case errors.Is(err, fs.ErrPermission), errors.Is(err, unix.ENOSYS):
		return "something forbids the bpf system call: look at seccomp (SystemCallFilter=), SELinux, AppArmor and kernel lockdown"
	case errors.Is(err, unix.ENOMEM):
		return "raise the memory limit of this process's cgroup, which BPF maps count against"
	case errors.Is(err, enotsupp):
		return "switch the BPF JIT on: sysctl net.core.bpf_jit_enable=1"
	}
	return "SIAD needs a kernel built with CONFIG_BPF_JIT, CONFIG_CGROUP_BPF and CONFIG_DEBUG_INFO_BTF"
}
