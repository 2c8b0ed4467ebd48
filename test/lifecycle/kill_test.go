package lifecycle

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// steps are the system calls that change something which outlives the process: those with this
// number, whose argument has this value under the mask.
var steps = []struct{ number, argument, mask, value uint32 }{
	{number: unix.SYS_MOUNT},
	{number: unix.SYS_MKDIRAT},
	{number: unix.SYS_RENAMEAT},
	{number: unix.SYS_RENAMEAT2},
	{unix.SYS_UNLINKAT, 2, unix.AT_REMOVEDIR, 0},        // Go tries unlink and then rmdir. Once is enough.
	{unix.SYS_OPENAT, 2, unix.O_ACCMODE, unix.O_WRONLY}, // a sysctl
	{unix.SYS_BPF, 0, whole, unix.BPF_OBJ_PIN},
	{unix.SYS_BPF, 0, whole, unix.BPF_MAP_UPDATE_ELEM},
	{unix.SYS_BPF, 0, whole, unix.BPF_MAP_DELETE_ELEM},
	{unix.SYS_BPF, 0, whole, unix.BPF_LINK_UPDATE},
	{unix.SYS_BPF, 0, whole, unix.BPF_LINK_DETACH},
}

const whole = ^uint32(0)

// stopAtSteps makes the children of this thread stop for their tracer at each step, for good.
// To stop at every system call would take a guest ten times as long.
func stopAtSteps() error {
	const (
		load   = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
		unless = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
		// In struct seccomp_data.
		numberAt, argumentsAt = 0, 16
	)
	var filter []unix.SockFilter
	for _, step := range steps {
		filter = append(filter, []unix.SockFilter{
			{Code: load, K: numberAt},
			{Code: unless, K: step.number, Jf: 4},
			{Code: load, K: argumentsAt + 8*step.argument},
			{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: step.mask},
			{Code: unless, K: step.value, Jf: 1},
			{Code: unix.BPF_RET, K: unix.SECCOMP_RET_TRACE},
		}...)
	}
	filter = append(filter, unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW})
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&program))); errno != 0 {
		return fmt.Errorf("seccomp: %w", errno)
	}
	return nil
}

// killBeforeStep runs a command and sends it SIGKILL as it is about to take a step, counted
// from 1. It returns false if the command succeeds with fewer steps.
func (h *host) killBeforeStep(step int, line []string) (killed bool) {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // and never unlocked, so that the thread and its filter end here
		h.main.Do(func() { killed, err = traceUntilStep(step, line) })
	}()
	<-done
	must(h, err)
	return killed
}

func traceUntilStep(step int, line []string) (killed bool, err error) {
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return false, err
	}
	defer null.Close()
	if err := stopAtSteps(); err != nil {
		return false, err
	}
	pid, err := syscall.ForkExec(line[0], line, &syscall.ProcAttr{
		Env:   []string{"GODEBUG=asyncpreemptoff=1", "GOMAXPROCS=1", "GOGC=off"},
		Files: []uintptr{null.Fd(), null.Fd(), null.Fd()},
		Sys:   &syscall.SysProcAttr{Ptrace: true, Setpgid: true},
	})
	if err != nil {
		return false, err
	}
	for {
		var status unix.WaitStatus
		// A call on a stopped thread fails only if it has just been killed.
		switch thread, err := unix.Wait4(-pid, &status, unix.WALL, nil); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return false, err
		case status.TrapCause() == unix.PTRACE_EVENT_SECCOMP:
			if step--; step == 0 {
				_ = unix.Kill(pid, unix.SIGKILL)
			}
			_ = unix.PtraceCont(thread, 0)
		case status.Stopped():
			_ = unix.PtraceSetOptions(thread, unix.PTRACE_O_TRACECLONE|unix.PTRACE_O_TRACESECCOMP|unix.PTRACE_O_EXITKILL)
			_ = unix.PtraceCont(thread, 0)
		case thread != pid:
		case status.Signal() == unix.SIGKILL && step <= 0, status.ExitStatus() == 0:
			return status.Signaled(), nil
		default:
			return false, fmt.Errorf("%v ended with the wait status %#x", line, status)
		}
	}
}
