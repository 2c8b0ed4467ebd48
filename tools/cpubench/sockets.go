package main

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

const (
	minWait   = 10 * time.Microsecond
	maxWait   = 200 * time.Microsecond
	stallTime = 10 * time.Second
)

var payload = make([]byte, 256<<10)

// A server accepts loopback connections that send with one algorithm.
// It uses bare descriptors: Go's poller would move work to other threads.
type server struct {
	fd      int
	address unix.Sockaddr
}

func listen(algorithm string) (*server, error) {
	fd, err := tcpSocket(algorithm)
	if err != nil {
		return nil, err
	}
	s := &server{fd: fd}
	err = errors.Join(unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}), unix.Listen(fd, 1))
	if err == nil {
		s.address, err = unix.Getsockname(fd)
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("listen: %w", err)
	}
	return s, nil
}

func (s *server) close() { _ = unix.Close(s.fd) }

func tcpSocket(algorithm string) (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("open a socket: %w", err)
	}
	err = errors.Join(
		unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, algorithm),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1))
	if err != nil {
		_ = unix.Close(fd)
		return 0, fmt.Errorf("select %s (is its module installed?): %w", algorithm, err)
	}
	return fd, nil
}

// A flow is both ends of a connection.
type flow struct {
	sender, receiver int
	unsent, unread   int
}

// connect opens a flow from the server to a client, which uses Reno whatever is being measured.
func (s *server) connect() (*flow, error) {
	receiver, err := tcpSocket("reno")
	if err != nil {
		return nil, err
	}
	f := &flow{receiver: receiver}
	if err = unix.Connect(receiver, s.address); err == nil {
		f.sender, _, err = unix.Accept4(s.fd, unix.SOCK_CLOEXEC)
	}
	if err != nil {
		_ = unix.Close(receiver)
		return nil, fmt.Errorf("connect: %w", err)
	}
	return f, nil
}

func (f *flow) close() {
	_ = unix.Close(f.sender)
	_ = unix.Close(f.receiver)
}

// advance sends and receives what it can without blocking, and returns how many bytes moved.
func (f *flow) advance() (int, error) {
	sent := 0
	if f.unsent > 0 {
		n, err := unix.SendmsgN(f.sender, payload[:min(f.unsent, len(payload))], nil, nil, unix.MSG_DONTWAIT)
		if err != nil && !errors.Is(err, unix.EAGAIN) {
			return 0, fmt.Errorf("send: %w", err)
		}
		sent = max(n, 0)
		f.unsent -= sent
	}
	// MSG_TRUNC discards without copying, so that the receiver hides less of the sender's cost.
	n, _, err := unix.Recvfrom(f.receiver, payload, unix.MSG_DONTWAIT|unix.MSG_TRUNC)
	if err != nil && !errors.Is(err, unix.EAGAIN) {
		return 0, fmt.Errorf("receive: %w", err)
	}
	received := max(n, 0)
	f.unread -= received
	return sent + received, nil
}

// transfer moves size bytes over each flow, taking them in turn.
func transfer(clock *workClock, size int, flows ...*flow) error {
	for _, f := range flows {
		f.unsent, f.unread = size, size
	}
	for waited := time.Duration(0); waited < stallTime; {
		moved, left := 0, 0
		for _, f := range flows {
			if f.unread == 0 {
				continue
			}
			n, err := f.advance()
			if err != nil {
				return err
			}
			moved += n
			left += f.unread
		}
		switch {
		case left == 0:
			return nil
		case moved > 0:
			waited = 0
		default:
			pause := min(max(waited, minWait), maxWait)
			clock.wait(pause)
			waited += pause
		}
	}
	return fmt.Errorf("a transfer made no progress for %v", stallTime)
}
