package vm

import (
	"cmp"
	"slices"
	"strconv"
)

const (
	amd64 = "amd64"
	arm64 = "arm64"
)

// A machine is what QEMU emulates for an architecture.
type machine struct {
	program       string
	debianPackage string
	args          []string
	cmdline       string
	// realTimeCmdline is added for a guest that follows the host's clock.
	realTimeCmdline string
}

var machines = map[string]machine{
	amd64: {
		program: "qemu-system-x86_64", debianPackage: "qemu-system-x86",
		args:    []string{"-machine", "pc,usb=off,i8042=off,smm=off"},
		cmdline: "console=ttyS0 reboot=t tsc=reliable no_timer_check",
		// A guest that is preempted while it calibrates the TSC can run its clock several times too fast.
		realTimeCmdline: " clocksource=hpet",
	},
	arm64: {
		program: "qemu-system-aarch64", debianPackage: "qemu-system-arm",
		args:    []string{"-machine", "virt", "-cpu", "neoverse-n1"},
		cmdline: "console=ttyAMA0",
	},
}

func (g Guest) machine() machine { return machines[cmp.Or(g.Kernel.Arch, amd64)] }

// The files that QEMU is handed, in the order of their descriptors. They have no
// names, so nothing is left behind however the process ends.
const (
	initramfsFile = iota
	consoleFile   // the kernel's warnings, even if it then dies
	outputFile    // port 2: the script's output
	statusFile    // port 3: its exit code on a line, then the kernel's log
	fileCount
)

func descriptorPath(file int) string { return "/proc/self/fd/" + strconv.Itoa(3+file) }

func (g Guest) qemuArgs(image string) []string {
	// What only costs time in a throwaway guest is switched off.
	cmdline := g.machine().cmdline + " quiet panic=-1 mitigations=off cryptomgr.notests nokaslr audit=0 nowatchdog"
	args := []string{
		"-nodefaults", "-no-user-config", "-no-reboot", "-display", "none",
		// With a thread for each CPU, QEMU 7.2 can run a stale copy of code that the kernel is
		// patching, and the guest panics with "Oops: int3".
		"-accel", "tcg,thread=single",
		"-smp", strconv.Itoa(cmp.Or(g.CPUs, 1)),
		"-m", strconv.Itoa(cmp.Or(g.MemoryMB, 512)),
		"-kernel", image,
		"-initrd", descriptorPath(initramfsFile),
		"-serial", "file:" + descriptorPath(consoleFile),
		// Without ioeventfd, what the guest wrote has arrived before it can power off.
		"-device", "virtio-serial-pci,ioeventfd=off,max_ports=4",
		"-chardev", "stdio,id=pipe,signal=off",
		"-chardev", "file,id=output,path=" + descriptorPath(outputFile),
		"-chardev", "file,id=status,path=" + descriptorPath(statusFile),
		"-device", "virtserialport,nr=1,chardev=pipe",
		"-device", "virtserialport,nr=2,chardev=output",
		"-device", "virtserialport,nr=3,chardev=status",
	}
	if g.VirtualTime {
		// One instruction takes one nanosecond, and idle time is skipped.
		args = append(args, "-icount", "shift=0,sleep=off", "-rtc", "clock=vm")
		cmdline += " tsc_early_khz=1000000 init_on_alloc=0 cgroup_disable=memory lsm=capability psi=0 noautogroup " +
			"hardened_usercopy=off randomize_kstack_offset=off preempt=none rodata=off"
	} else {
		cmdline += g.machine().realTimeCmdline
	}
	return slices.Concat(g.machine().args, args, []string{"-append", cmdline})
}
