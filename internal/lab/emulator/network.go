package emulator

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/lab/scenario"
)

// The receiver's addresses. These and the sender's are reserved for benchmarks and documentation.
var (
	ReceiverIPv4 = netip.MustParseAddr("198.18.0.2")
	ReceiverIPv6 = netip.MustParseAddr("2001:db8::2")
)

// The receiver does not delay its ACKs to the sender's prompt addresses.
var (
	senderIPv4, promptIPv4 = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.0.3")
	senderIPv6, promptIPv6 = netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::3")
)

const (
	deviceName = "path0"
	// sendBuffers are never the limit: the largest window is 1 GB.
	sendBuffers = "4096 536870912 536870912"
	// receiveBuffers grow with the flow. Linux acknowledges every segment while it opens a window,
	// so a large start would put off delayed ACKs for tens of thousands of packets.
	receiveBuffers = "4096 131072 536870912"
)

// Network is a sender and a receiver, joined by a path. It has no name in the file
// system, so nothing of it outlasts the process.
type Network struct {
	Sender, Receiver *Host
	path             scenario.Path
}

// Host is a private network namespace whose one device leads into the emulator.
type Host struct {
	namespace netns.NsHandle
	tun       int
}

// NewNetwork makes the two hosts. Packets pass between them only during Carry.
func NewNetwork(p scenario.Path) (*Network, error) {
	if err := p.Check(); err != nil {
		return nil, err
	}
	n := &Network{path: p}
	var err error
	if n.Sender, err = newHost(p, []netip.Addr{senderIPv4, senderIPv6, promptIPv4, promptIPv6}, nil); err != nil {
		return nil, err
	}
	if n.Receiver, err = newHost(p, []netip.Addr{ReceiverIPv4, ReceiverIPv6}, []netip.Addr{promptIPv4, promptIPv6}); err != nil {
		n.Sender.close()
		return nil, err
	}
	return n, nil
}

// Close removes the devices. A namespace goes with its last socket or process.
func (n *Network) Close() {
	n.Sender.close()
	n.Receiver.close()
}

// Do runs f on the host. Sockets and processes that f makes stay there; goroutines are outside.
func (h *Host) Do(f func() error) error {
	return visit(func() error { return netns.Set(h.namespace) }, f)
}

func visit(enter, f func() error) error {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer home.Close()
	if err := enter(); err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("real time needs root, to make network namespaces: %w", err)
	}
	err = f()
	if stuck := netns.Set(home); stuck != nil {
		return errors.Join(err, stuck) // the thread stays locked, and ends with its goroutine
	}
	runtime.UnlockOSThread()
	return err
}

func newHost(p scenario.Path, addresses, promptPeers []netip.Addr) (*Host, error) {
	h := &Host{namespace: netns.None(), tun: -1}
	err := visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		if h.namespace, err = netns.Get(); err != nil {
			return err
		}
		if h.tun, err = openTUN(); err != nil {
			return fmt.Errorf("make a TUN device (modprobe tun may help): %w", err)
		}
		return errors.Join(configureTCP(p), configureDevice(addresses, promptPeers))
	})
	if err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

func (h *Host) close() {
	_ = unix.Close(h.tun)
	_ = h.namespace.Close()
}

func configureTCP(p scenario.Path) error {
	ecn := "0"
	if p.ECNThreshold > 0 {
		ecn = "1"
	}
	for name, value := range map[string]string{
		"tcp_no_metrics_save": "1",
		"tcp_max_tw_buckets":  "0",
		"tcp_rmem":            receiveBuffers,
		"tcp_wmem":            sendBuffers,
		"tcp_notsent_lowat":   fmt.Sprint(backlogBytes(p)),
		"tcp_ecn":             ecn,
	} {
		if err := os.WriteFile("/proc/sys/net/ipv4/"+name, []byte(value), 0); err != nil {
			return err
		}
	}
	return nil
}

func configureDevice(addresses, promptPeers []netip.Addr) error {
	device, err := netlink.LinkByName(deviceName)
	if err != nil {
		return err
	}
	index := device.Attrs().Index
	// Writing this keeps router solicitations off the path, and fails if the kernel has no IPv6.
	hasIPv6 := os.WriteFile("/proc/sys/net/ipv6/conf/"+deviceName+"/router_solicitations", []byte("0"), 0) == nil &&
		os.WriteFile("/proc/sys/net/ipv6/conf/"+deviceName+"/disable_ipv6", []byte("0"), 0) == nil
	errs := []error{
		netlink.LinkSetTxQLen(device, 20_000),
		netlink.QdiscReplace(&netlink.GenericQdisc{
			QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Parent: netlink.HANDLE_ROOT},
			QdiscType:  "noqueue",
		}),
		netlink.LinkSetUp(device),
		netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}),
	}
	for _, address := range addresses {
		if address.Is4() || hasIPv6 {
			errs = append(errs, netlink.AddrAdd(device, &netlink.Addr{IPNet: prefix(address, 8), Flags: unix.IFA_F_NODAD}))
		}
	}
	for _, peer := range promptPeers {
		if peer.Is4() || hasIPv6 {
			errs = append(errs, netlink.RouteAdd(&netlink.Route{LinkIndex: index, Dst: prefix(peer, 0), QuickACK: 1}))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("set up the TUN device: %w", err)
	}
	return nil
}

func prefix(address netip.Addr, hostBits int) *net.IPNet {
	return &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(address.BitLen()-hostBits, address.BitLen())}
}
