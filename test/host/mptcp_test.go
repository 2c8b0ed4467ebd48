package host

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/internal/units"
)

// addSecondPath gives the client a second address, behind a link of its own, for an MPTCP subflow.
func (n *network) addSecondPath(rate units.Rate, extraRTT time.Duration) {
	n.batch(n.router, "ip", "link add port2 type veth peer name nic2 netns "+n.client.Path,
		"address add 10.0.3.2/24 dev port2", "link set port2 up")
	n.batch(n.client, "ip", "address add 10.0.3.1/24 dev nic2", "link set nic2 up", "route add default via 10.0.3.2 metric 10",
		"mptcp limits set subflows 2", "mptcp endpoint add 10.0.3.1 dev nic2 subflow")
	n.batch(n.server, "ip", "mptcp limits set subflows 2")
	n.batch(n.client, "tc", fmt.Sprintf("qdisc add dev nic2 root netem delay %dus limit 100000", extraRTT.Microseconds()))
	n.shape(n.router, "port2", rate, 15*ms, "bfifo limit 50000")
}

func (n *network) connectByMPTCP() *flow {
	open := func(ns *testenv.Netns) (fd int) {
		ns.Do(func() {
			var err error
			fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_MPTCP)
			must(n.t, err)
		})
		return fd
	}
	listener, receiver := open(n.server), open(n.client)
	n.t.Cleanup(func() { unix.Close(listener) }) // the second subflow joins through it
	must(n.t, unix.Bind(listener, &unix.SockaddrInet4{Port: port}))
	must(n.t, unix.Listen(listener, 1))
	startConnecting(n.t, receiver, &unix.SockaddrInet4{Addr: serverAddress, Port: port})
	return newFlow(n.t, accept(n.t, listener), receiver)
}

// The scheduler gives each subflow data by its pacing rate, and all wait for what the slow one holds.
func TestMPTCPOverUnequalPaths(t *testing.T) {
	inGuest(t)
	const size = 8_000_000
	printHeader("MPTCP, 8 MB: the path beside one of 20 Mbit/s", "SIAD, ms", "CUBIC, ms")
	var times ratios
	for _, slow := range []units.Rate{1 * units.Mbit, 2 * units.Mbit, 5 * units.Mbit} {
		siad, cubic := both(t, func(t *testing.T, algorithm string) time.Duration {
			n := newNetwork(t, algorithm, 20*ms)
			n.shape(n.router, "port", 20*units.Mbit, 2*ms, "bfifo limit 100000")
			n.addSecondPath(slow, 20*ms)
			took := n.transfer([]*flow{n.connectByMPTCP()}, size)
			if carried := n.device(n.router, "port2").Statistics.TxBytes; carried < size/200 {
				t.Errorf("the second path carried only %d bytes", carried)
			}
			return took
		})
		printRow("%d Mbit/s | %.0f | %.0f", slow/units.Mbit, inMS(siad), inMS(cubic))
		times = append(times, float64(siad)/float64(cubic))
	}
	times.wantAtMost(t, "the time", 1.15)
}
