package emulator

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// flow is a scenario's flow while it runs.
type flow struct {
	scenario.Flow
	algorithm string // the kernel's name for CC
	port      uint16 // the receiver's
	listener  int
	stop      time.Duration
	random    *rand.Rand
	open      []*connection // oldest first
	numRTT    int32         // as of the last tuning

	total        flowTally
	intervals    []flowTally
	series       scenario.FlowSeries
	rttSum       time.Duration
	rttSamples   int
	transfers    int // begun in the measured time
	completionMS []float64
}

func newFlow(s scenario.Scenario, i, intervals int) *flow {
	f := &flow{
		Flow:      s.Flows[i],
		algorithm: s.Flows[i].CC,
		port:      uint16(firstFlowPort + i),
		listener:  closed,
		stop:      cmp.Or(s.Flows[i].Stop.Std(), never),
		random:    rand.New(rand.NewPCG(s.Seed, uint64(firstFlowStream+i))),
		intervals: make([]flowTally, intervals),
		series: scenario.FlowSeries{
			Cwnd:    make([]int32, intervals),
			RTTMS:   make([]float32, intervals),
			Backoff: make([]int32, intervals),
		},
	}
	if f.Tuned() {
		f.series.NumRTT = make([]int32, intervals)
	}
	return f
}

func (f *flow) addresses() (sender, receiver netip.Addr) {
	switch {
	case f.IPv6 && f.NoDelayedACK:
		return promptIPv6, ReceiverIPv6
	case f.IPv6:
		return senderIPv6, ReceiverIPv6
	case f.NoDelayedACK:
		return promptIPv4, ReceiverIPv4
	}
	return senderIPv4, ReceiverIPv4
}

// listen must run on the receiver's host.
func (f *flow) listen() (err error) {
	_, local := f.addresses()
	if f.listener, err = f.newSocket(local, f.port); err != nil {
		return err
	}
	return cmp.Or(
		f.setAlgorithm(f.listener), // fail now, not when the flow starts
		unix.SetsockoptString(f.listener, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno"),
		unix.SetsockoptInt(f.listener, unix.SOL_SOCKET, unix.SO_RCVLOWAT, receiveLowWater),
		unix.Listen(f.listener, maxConnections),
	)
}

func (f *flow) setAlgorithm(fd int) error {
	err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, f.algorithm)
	if errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("this kernel has no congestion control %q: check the name, or run in virtual time", f.CC)
	}
	return err
}

// accept gives each waiting connection its receiving socket.
func (f *flow) accept(byPort *[1 << 16]*connection) error {
	for {
		fd, peer, err := unix.Accept4(f.listener, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return nil
		case errors.Is(err, unix.ECONNABORTED):
		case err != nil:
			return fmt.Errorf("accept: %w", err)
		default:
			c := byPort[portOf(peer)]
			abort(&c.receiver)
			c.receiver = fd
		}
	}
}

func (f *flow) limited(now time.Duration) bool {
	return f.AppRate > 0 && (f.AppRateUntil == 0 || now < f.AppRateUntil.Std())
}

// between draws a time from low to high.
func (f *flow) between(low, high scenario.Duration) time.Duration {
	return low.Std() + time.Duration(f.random.Int64N(int64(high-low)+1))
}

// sample notes the state of the newest connection at the end of an interval.
func (f *flow) sample(interval int, measured bool) error {
	if len(f.open) == 0 {
		return nil
	}
	info, err := unix.GetsockoptTCPInfo(f.open[len(f.open)-1].sender, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return fmt.Errorf("read TCP_INFO: %w", err)
	}
	rtt := time.Duration(info.Rtt) * time.Microsecond
	f.series.Cwnd[interval] = int32(info.Snd_cwnd)
	f.series.RTTMS[interval] = short(ms(rtt))
	f.series.Backoff[interval] = int32(info.Backoff)
	if measured && rtt > 0 {
		f.rttSum += rtt
		f.rttSamples++
	}
	return nil
}
