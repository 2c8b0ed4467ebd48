package emulator

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

const (
	closed = -1
	// The receiver reads each time this much has arrived.
	drainBytes = 128 << 10
	// While it has less than this unread, it acknowledges as if its application kept up.
	receiveLowWater = 1 << 20
)

var zeros [64 << 10]byte

// backlogBytes is how much unsent data a sender keeps ready.
func backlogBytes(p scenario.Path) int {
	rate := p.Rate
	for _, step := range p.Steps {
		rate = max(rate, step.Rate)
	}
	return max(256<<10, int(rate/8/50))
}

// connection plays the applications at both ends of one TCP connection. It polls no
// socket: the packets that pass tell it when there is something to do.
type connection struct {
	flow             *flow
	port             uint16 // the sender's
	sender, receiver int
	began            time.Duration

	unwritten int64 // of the transfer
	allowance int64 // what an application with a rate may write now
	sent      int   // bytes on the path since the last write
	unread    int   // bytes delivered since the last read
	finished  bool  // the receiver has seen FIN

	synchronized bool
	lastACK      uint32
	received     int64         // in order at the receiver
	lastReply    time.Duration // when the newest ACK reaches the sender
	lag          time.Duration // how late the receiver got its last packet
}

func (f *flow) newSocket(local netip.Addr, port uint16) (int, error) {
	family := unix.AF_INET
	if f.IPv6 {
		family = unix.AF_INET6
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return closed, fmt.Errorf("open a socket: %w", err)
	}
	if err := errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.Bind(fd, socketAddress(local, port)),
	); err != nil {
		_ = unix.Close(fd)
		return closed, fmt.Errorf("bind to %v: %w", local, err)
	}
	return fd, nil
}

func socketAddress(address netip.Addr, port uint16) unix.Sockaddr {
	if address.Is4() {
		return &unix.SockaddrInet4{Addr: address.As4(), Port: int(port)}
	}
	return &unix.SockaddrInet6{Addr: address.As16(), Port: int(port)}
}

func portOf(address unix.Sockaddr) uint16 {
	if v4, ok := address.(*unix.SockaddrInet4); ok {
		return uint16(v4.Port)
	}
	return uint16(address.(*unix.SockaddrInet6).Port)
}

// dial must run on the sender's host.
func (f *flow) dial(port uint16) (*connection, error) {
	local, remote := f.addresses()
	fd, err := f.newSocket(local, port)
	if err != nil {
		return nil, err
	}
	if err = f.setAlgorithm(fd); err == nil {
		err = unix.Connect(fd, socketAddress(remote, f.port))
	}
	if !errors.Is(err, unix.EINPROGRESS) {
		_ = unix.Close(fd)
		return nil, err
	}
	c := &connection{flow: f, port: port, sender: fd, receiver: closed, unwritten: math.MaxInt64}
	if f.Size > 0 {
		c.unwritten = int64(f.Size)
	}
	return c, nil
}

// write gives the socket all that it takes and the application has.
func (c *connection) write(now time.Duration) error {
	c.sent = 0
	if c.sender == closed || within(c.flow.Idle, now) {
		return nil
	}
	limited := c.flow.limited(now)
	for c.unwritten > 0 && (!limited || c.allowance > 0) {
		size := min(c.unwritten, int64(len(zeros)))
		if limited {
			size = min(size, c.allowance)
		}
		n, err := unix.SendmsgN(c.sender, zeros[:size], nil, nil, unix.MSG_NOSIGNAL)
		if errors.Is(err, unix.EAGAIN) || gaveUp(err) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("send: %w", err)
		}
		c.allowance -= int64(n)
		if c.unwritten -= int64(n); c.unwritten == 0 {
			return unix.Shutdown(c.sender, unix.SHUT_WR)
		}
	}
	return nil
}

// gaveUp reports whether TCP has ended a connection, which on a bad path is a result, not a fault.
func gaveUp(err error) bool {
	return errors.Is(err, unix.ETIMEDOUT) || errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.EPIPE)
}

// read discards what has arrived, and closes the receiver's socket at the end.
func (c *connection) read() error {
	c.unread = 0
	for c.receiver != closed {
		// With MSG_TRUNC the kernel does not touch the buffer.
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(c.receiver), 0, 1<<30, unix.MSG_TRUNC, 0, 0)
		switch {
		case errno == unix.EAGAIN, errno == 0 && n > 0 && !c.finished:
			return nil
		case errno != 0 && !gaveUp(errno):
			return fmt.Errorf("receive: %w", errno)
		case errno != 0 || n == 0:
			_ = unix.Close(c.receiver)
			c.receiver = closed
		}
	}
	return nil
}

// noteACK returns how many more payload bytes an ACK of the receiver covers.
func (c *connection) noteACK(p *packet) int64 {
	if p.has(flagSYN) && !c.synchronized {
		c.lastACK, c.synchronized = p.ackNumber(), true
	}
	more := int64(int32(p.ackNumber() - c.lastACK))
	if !c.synchronized || p.has(flagRST) || more <= 0 {
		return 0
	}
	c.lastACK = p.ackNumber()
	if c.flow.Size > 0 { // FIN takes a number too
		more = min(more, int64(c.flow.Size)-c.received)
	}
	c.received += more
	return more
}

// completes reports whether an ACK on its way to the sender covers the whole transfer.
func (c *connection) completes(p *packet) bool {
	return c.flow.Size > 0 && c.received == int64(c.flow.Size) && c.lastACK-p.ackNumber() <= 1
}

// abort closes a socket with a reset, so that nothing more is sent.
func abort(fd *int) {
	if *fd == closed {
		return
	}
	_ = unix.SetsockoptLinger(*fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	_ = unix.Close(*fd)
	*fd = closed
}
