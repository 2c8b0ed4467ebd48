package loader_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

const defaultKey = "net.ipv4.tcp_congestion_control"

// A host is a network namespace whose default is a private SIAD.
type host struct {
	testing.TB
	*loader.Handle
	opts loader.Options
	ns   *testenv.Netns
}

func newHost(t testing.TB, change ...func(*loader.Options)) host {
	opts := testenv.Options(t)
	for _, f := range change {
		f(&opts)
	}
	handle, ns := testenv.Attach(t, opts)
	return host{t, handle, opts, ns}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, kind error, words ...string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) {
		t.Fatalf("got the error %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("the error does not say %q: %v", word, err)
		}
	}
}

// connect returns a new connection to a new server.
func (h host) connect() *net.TCPConn { return h.ns.Dial(h.ns.Listen("127.0.0.1:0").String()) }

// bulk returns a connection that always has data waiting, and sends it at 5 MB/s.
func (h host) bulk() *net.TCPConn {
	h.ns.Do(func() { must(h, netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}, 1500)) })
	conn := h.connect()
	control(h, conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, 5e6) })
	must(h, conn.SetWriteBuffer(1<<20))
	go func() {
		for data := make([]byte, 1<<20); ; {
			if _, err := conn.Write(data); err != nil {
				return
			}
		}
	}()
	return conn
}

func (h host) flow(conn net.Conn) loader.Flow {
	h.Helper()
	return testenv.FlowOf(h, h.Handle, conn)
}

func (h host) set(selector loader.Selector, numRTT uint32) {
	h.Helper()
	h.ns.Do(func() { must(h, h.Set(loader.Rule{Selector: selector, Settings: loader.Settings{NumRTT: numRTT}})) })
}

func (h host) wantNow(conn net.Conn, rule loader.Selector, numRTT uint32) {
	h.Helper()
	if flow := h.flow(conn); flow.Rule != rule || flow.NumRTT != numRTT {
		h.Errorf("%v has Num_RTT %d from %v, want %d from %v", flow.Dst, flow.NumRTT, flow.Rule, numRTT, rule)
	}
}

func (h host) wantSoon(conn net.Conn, rule loader.Selector, numRTT uint32) {
	h.Helper()
	testenv.SendUntil(h, h.Handle, conn, fmt.Sprintf("the flow has Num_RTT %d from %v", numRTT, rule), func(flow loader.Flow) bool {
		return flow.Rule == rule && flow.NumRTT == numRTT
	})
}

func (h host) rules() []loader.Rule {
	h.Helper()
	rules, err := h.Rules()
	must(h, err)
	return rules
}

func (h host) totals() loader.Totals {
	h.Helper()
	totals, err := h.Totals()
	must(h, err)
	return totals
}

func (h host) status() (status loader.Status) {
	h.Helper()
	var err error
	h.ns.Do(func() { status, err = h.Status() })
	must(h, err)
	return status
}

func (h host) attach(object []byte) (result loader.AttachResult, err error) {
	opts := h.opts
	opts.Object = object
	h.ns.Do(func() { _, result, err = loader.Attach(opts) })
	return result, err
}

func dport(port int) loader.Selector {
	return loader.Selector{Kind: loader.KindDport, Port: uint16(port)}
}
func dev(name string) loader.Selector { return loader.Selector{Kind: loader.KindDev, Dev: name} }

func dst(prefix string) loader.Selector {
	return loader.Selector{Kind: loader.KindDst, Dst: netip.MustParsePrefix(prefix)}
}

func cgroup(t testing.TB, dir string) loader.Selector {
	selector, err := loader.Selector{Kind: loader.KindCgroup, Cgroup: dir}.Canonical()
	must(t, err)
	return selector
}

func control(t testing.TB, conn net.Conn, f func(fd int) error) {
	t.Helper()
	raw, err := conn.(*net.TCPConn).SyscallConn()
	must(t, err)
	var inner error
	must(t, raw.Control(func(fd uintptr) { inner = f(int(fd)) }))
	must(t, inner)
}

func tcpInfo(t testing.TB, conn net.Conn) (info *unix.TCPInfo) {
	control(t, conn, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		return err
	})
	return info
}

func isRegistered(t testing.TB, name string) bool {
	names, err := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control")
	must(t, err)
	return strings.Contains(string(names), name)
}
