package lifecycle

import (
	"errors"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// syscallInfo is struct ptrace_syscall_info, as it is on entry to a system call.
type syscallInfo struct {
	op     uint8
	_      [23]byte
	number uint64
	args   [6]uint64
}

// isStep reports whether a system call changes something that outlives the process.
func (s syscallInfo) isStep() bool {
	if s.op != unix.PTRACE_SYSCALL_INFO_ENTRY {
		return false
	}
	switch s.number {
	case unix.SYS_MOUNT, unix.SYS_MKDIRAT, unix.SYS_UNLINKAT, unix.SYS_RENAMEAT, unix.SYS_RENAMEAT2:
		// Go tries unlink and then rmdir on a missing file. Once is enough.
		return s.number != unix.SYS_UNLINKAT || s.args[2] != unix.AT_REMOVEDIR
	case unix.SYS_OPENAT:
		return s.args[2]&unix.O_ACCMODE == unix.O_WRONLY // a sysctl
	case unix.SYS_BPF:
		switch s.args[0] {
		case unix.BPF_OBJ_PIN, unix.BPF_MAP_UPDATE_ELEM, unix.BPF_MAP_DELETE_ELEM, unix.BPF_LINK_UPDATE, unix.BPF_LINK_DETACH:
			return true
		}
	}
	return false
}

// killBeforeStep traces a command and sends it SIGKILL as it is about to take a step, counted
// from 1. It returns false if the command ends with fewer steps.
func (h *host) killBeforeStep(step int, line []string) (killed bool) {
	h.main.Do(func() { // which also keeps us on the one thread that is the tracer
		null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
		must(h, err)
		defer null.Close()
		pid, err := syscall.ForkExec(line[0], line, &syscall.ProcAttr{
			Env:   []string{"GODEBUG=asyncpreemptoff=1", "GOMAXPROCS=1", "GOGC=off"},
			Files: []uintptr{null.Fd(), null.Fd(), null.Fd()},
			Sys:   &syscall.SysProcAttr{Ptrace: true, Setpgid: true},
		})
		must(h, err)
		for {
			var status unix.WaitStatus
			thread, err := unix.Wait4(-pid, &status, unix.WALL, nil)
			if errors.Is(err, unix.EINTR) {
				continue
			}
			must(h, err)
			if !status.Stopped() {
				if thread == pid {
					if !killed && status.ExitStatus() != 0 {
						h.Errorf("%v ended with %d", line, status.ExitStatus())
					}
					return
				}
				continue
			}
			// From here on, a call fails only if the thread has just been killed.
			if status.StopSignal() != unix.SIGTRAP|0x80 {
				_ = unix.PtraceSetOptions(thread, unix.PTRACE_O_TRACECLONE|unix.PTRACE_O_TRACESYSGOOD|unix.PTRACE_O_EXITKILL)
			} else if currentSyscall(thread).isStep() {
				if step--; step == 0 {
					killed = true
					must(h, unix.Kill(pid, unix.SIGKILL))
				}
			}
			_ = unix.PtraceSyscall(thread, 0)
		}
	})
	return killed
}

func currentSyscall(thread int) (info syscallInfo) {
	_, _, _ = unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_GET_SYSCALL_INFO, uintptr(thread), unsafe.Sizeof(info), uintptr(unsafe.Pointer(&info)), 0, 0)
	return info
}
