package daemon

import (
	"errors"
	"math/rand/v2"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A daemon claims its pin folder with an fcntl lock on it. That ends with the
// process, needs no writable file system, is seen across containers, and does
// not meet the flock that commands take. A folder can only be locked for
// reading, so each daemon locks the byte at its process id and then looks for
// any other.

// ErrRunning means that another daemon has the pin folder.
var ErrRunning = errors.New("another daemon is already running")

// claimAttempts lets one of two daemons that start together win.
const claimAttempts = 5

func claim(pinDir string) (*os.File, error) {
	for range claimAttempts {
		folder, err := os.Open(pinDir)
		if err != nil {
			return nil, err
		}
		lock := unix.Flock_t{Type: unix.F_RDLCK, Start: int64(os.Getpid()), Len: 1}
		if err := unix.FcntlFlock(folder.Fd(), unix.F_OFD_SETLK, &lock); err != nil {
			return nil, errors.Join(err, folder.Close())
		}
		if holder(folder) == 0 {
			return folder, nil
		}
		_ = folder.Close()
		time.Sleep(rand.N(20 * time.Millisecond))
	}
	return nil, ErrRunning
}

func holder(folder *os.File) (pid int) {
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	if unix.FcntlFlock(folder.Fd(), unix.F_OFD_GETLK, &lock) != nil || lock.Type == unix.F_UNLCK {
		return 0
	}
	return int(lock.Start)
}

// PID returns the id, in its own namespace, of the daemon that has pinDir, or 0.
func PID(pinDir string) int {
	folder, err := os.Open(pinDir)
	if err != nil {
		return 0
	}
	defer folder.Close()
	return holder(folder)
}

// exitTimeout is several of the ticks at which a daemon notices a detach.
const exitTimeout = 5 * time.Second

// WaitAfter calls detach and waits for the daemon, if any, to end, so that the
// next one finds the port free.
func WaitAfter(pinDir string, detach func() error) (stopped bool, err error) {
	folder, err := os.Open(pinDir)
	if err != nil {
		return false, detach()
	}
	defer folder.Close()
	running := holder(folder) != 0
	if err := detach(); err != nil || !running {
		return false, err
	}
	for start := time.Now(); time.Since(start) < exitTimeout; time.Sleep(20 * time.Millisecond) {
		if holder(folder) == 0 {
			return true, nil
		}
	}
	return false, nil
}
