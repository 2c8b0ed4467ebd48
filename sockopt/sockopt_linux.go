package sockopt

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

func setSettings(fd uintptr, o Options) error {
	// Either length of an epoch displaces the other, so set the wanted one first: a flow that
	// looked in between would otherwise find neither.
	options := [][2]int{{TCPNumRTT, o.NumRTT}, {TCPNumMS, o.NumMS}, {TCPMaxDelayUS, int(o.MaxDelay.Microseconds())}}
	if o.NumMS != 0 {
		options = options[1:]
	}
	for _, option := range options {
		if err := unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, option[0], option[1]); err != nil {
			return explain(err)
		}
	}
	return nil
}

func setCongestion(fd uintptr, name string) error {
	err := unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
	if errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("sockopt: the kernel has no algorithm %q; run siad-loader attach: %w", name, err)
	} else if err != nil {
		return fmt.Errorf("sockopt: select %q: %w", name, err)
	}
	return nil
}

func getOptions(fd uintptr) (o Options, err error) {
	var maxDelayUS int
	for option, value := range map[int]*int{TCPNumRTT: &o.NumRTT, TCPNumMS: &o.NumMS, TCPMaxDelayUS: &maxDelayUS} {
		if *value, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, option); errors.Is(err, unix.EOPNOTSUPP) {
			return Options{}, explain(unix.ENOPROTOOPT) // as MPTCP says it
		} else if err != nil {
			return Options{}, explain(err)
		}
	}
	o.MaxDelay = time.Duration(maxDelayUS) * time.Microsecond
	if o.Congestion, err = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION); err != nil {
		return Options{}, explain(err)
	}
	return o, nil
}

func explain(err error) error {
	switch {
	case errors.Is(err, unix.ENOPROTOOPT):
		return fmt.Errorf("sockopt: %w (%w)", ErrUnavailable, err)
	case errors.Is(err, unix.EOPNOTSUPP):
		return fmt.Errorf("sockopt: this takes a TCP socket, or an MPTCP socket that is not connected yet: %w", err)
	}
	return fmt.Errorf("sockopt: %w", err)
}
