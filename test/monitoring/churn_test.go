package monitoring

import (
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"testing"

	"github.com/tcp-siad/siad/internal/testenv"
)

const requestBytes = 1000

// An ending is a way for a connection to go. Each has sent a request, and its ends are not yet closed.
var endings = []func(client, server *net.TCPConn) error{
	func(client, server *net.TCPConn) error { return errors.Join(client.Close(), server.Close()) },
	func(client, server *net.TCPConn) error { return errors.Join(server.Close(), client.Close()) },
	func(client, server *net.TCPConn) error { // the client resets
		return errors.Join(client.SetLinger(0), client.Close(), server.Close())
	},
	func(client, server *net.TCPConn) error { // the server resets
		return errors.Join(server.SetLinger(0), server.Close(), client.Close())
	},
}

// listen is not MPTCP, which is Go's default.
func listen(t *testing.T) *net.TCPListener {
	t.Helper()
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener.(*net.TCPListener)
}

// exchange opens a connection, and returns when a request and its one-byte answer have crossed it.
func exchange(listener *net.TCPListener) (client, server *net.TCPConn, err error) {
	if client, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr)); err != nil {
		return nil, nil, err
	}
	if server, err = listener.AcceptTCP(); err != nil {
		return nil, nil, err
	}
	pass := func(from, to net.Conn, bytes int) error {
		buffer := make([]byte, bytes)
		if _, err := from.Write(buffer); err != nil {
			return err
		}
		_, err := io.ReadFull(to, buffer)
		return err
	}
	return client, server, errors.Join(pass(client, server, requestBytes), pass(server, client, 1))
}

// churn makes and ends connections, and after every fourth tries one that is refused.
func churn(listener *net.TCPListener, connections int) error {
	for i := range connections {
		client, server, err := exchange(listener)
		if err != nil {
			return err
		}
		if err := endings[i%len(endings)](client, server); err != nil {
			return err
		}
		if i%4 == 0 {
			if _, err := net.Dial("tcp", "127.0.0.1:1"); !errors.Is(err, syscall.ECONNREFUSED) {
				return fmt.Errorf("connect to a closed port: %w", err)
			}
		}
	}
	return nil
}

func TestShortConnections(t *testing.T) {
	t.Run("5000", func(t *testing.T) { testShortConnections(t, 5000) })
	t.Run("100000", func(t *testing.T) {
		testenv.Long(t)
		testShortConnections(t, 100_000)
	})
}

func testShortConnections(t *testing.T, connections int) {
	h := newHost(t)
	ns := h.netns()
	ns.SetSysctl("net.ipv4.tcp_max_tw_buckets", "1000") // or TIME_WAIT takes all the ports
	var listener *net.TCPListener
	ns.Do(func() { listener = listen(t) })
	done := make(chan error, 1)
	go ns.Do(func() { done <- churn(listener, connections) })

	// To Prometheus, a counter that falls by one byte has started again from zero.
	last := map[string]float64{"siad_flows_opened_total": 0, "siad_acked_bytes_total": 0}
	scrapes := 0
	for ; len(done) == 0; scrapes++ {
		s := h.scrape()
		for name, before := range last {
			if last[name] = s.value(name); last[name] < before {
				t.Errorf("%s fell from %.0f to %.0f", name, before, last[name])
			}
		}
		s.wantBetween(0, float64(2*connections), "siad_flows")
	}
	check(t, <-done)
	t.Logf("%d scrapes during %d connections", scrapes, connections)

	testenv.Eventually(t, "the flow table is empty", func() bool { return h.scrape().value("siad_table_flows") == 0 })
	s, n := h.scrape(), float64(connections)
	s.want(0, "siad_flows")
	s.want(0, "siad_table_failed_inserts_total")
	s.want(2*n, "siad_flows_opened_total") // both ends of each
	// Besides the request: the answer, a SYN and two FINs at most.
	s.wantBetween(n*requestBytes, n*(requestBytes+4), "siad_acked_bytes_total")
}
