package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// censusByDiag is for hosts without iterators. sock_diag tells only the name of a socket's
// algorithm, so which code it runs comes from the flow table and the record.
func (d pinDir) censusByDiag(rec record, current ebpf.MapID) (Sockets, error) {
	const states = ^uint32(1<<netlink.TCP_TIME_WAIT | 1<<netlink.TCP_NEW_SYN_REC | 1<<netlink.TCP_CLOSE)
	sockets := countSockets(func(visit func(socket)) error {
		return diagnoseSockets(rec.Name, states, func(s socket) {
			s.oldCode = current == 0 || s.listening && slices.Contains(rec.OldListeners, s.inode)
			visit(s)
		})
	})
	if len(sockets.Listeners) > 0 {
		sockets.Warnings = append(sockets.Warnings, fmt.Sprintf(
			"this host forbids BPF iterators, so listeners that only got %s as the default are named too; those need no restart", rec.Name))
	}
	if current == 0 {
		return sockets, nil
	}
	err := d.eachFlow(func(flow *bpfSiadFlow) bool {
		// The table also has connections that have ended and are still held open.
		if flow.LoadId != rec.LoadID && sockets.OldCode < sockets.Connections {
			sockets.OldCode++
		}
		return true
	})
	return sockets, err
}

// listenersToRemember returns the inodes of the listeners that have an algorithm now, if a later
// census could not tell them from newer ones.
func (l *linker) listenersToRemember(name string) (inodes []uint64) {
	if iterator, err := l.newSocketIterator(name); err == nil {
		iterator.Close()
		return nil
	}
	eachNetns(func() error {
		return diagnoseSockets(name, 1<<netlink.TCP_LISTEN, func(s socket) { inodes = append(inodes, s.inode) })
	})
	return inodes
}

// The structs inet_diag_sockid, inet_diag_req_v2 and inet_diag_msg. The netlink package has its
// own, but does not ask for the algorithm's name.
type (
	diagID struct {
		Sport, Dport [2]byte
		Src, Dst     [16]byte
		_            [3]uint32
	}
	diagRequest struct {
		Family, Protocol, Extensions, _ uint8
		States                          uint32
		_                               diagID
	}
	diagReply struct {
		Family, State, _, _ uint8
		ID                  diagID
		_                   [4]uint32
		Inode               uint32
	}
)

func diagnoseSockets(name string, states uint32, visit func(socket)) error {
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		request := nl.NewNetlinkRequest(nl.SOCK_DIAG_BY_FAMILY, unix.NLM_F_DUMP)
		request.RawData, _ = binary.Append(nil, binary.NativeEndian, diagRequest{
			Family: family, Protocol: unix.IPPROTO_TCP, Extensions: 1 << (netlink.INET_DIAG_CONG - 1), States: states,
		})
		err := request.ExecuteIter(unix.NETLINK_INET_DIAG, nl.SOCK_DIAG_BY_FAMILY, func(message []byte) bool {
			if s, algorithm := parseDiagReply(message); algorithm == name {
				visit(s)
			}
			return true
		})
		if err != nil && !errors.Is(err, nl.ErrDumpInterrupted) && family == unix.AF_INET {
			return fmt.Errorf("list sockets: %w; load the module tcp_diag", err)
		}
	}
	return nil
}

func parseDiagReply(message []byte) (s socket, algorithm string) {
	var reply diagReply
	size, err := binary.Decode(message, binary.NativeEndian, &reply)
	if err != nil {
		return socket{}, ""
	}
	attributes, _ := nl.ParseRouteAttrAsMap(message[size:])
	addr := netip.AddrFrom16(reply.ID.Src).Unmap()
	if reply.Family == unix.AF_INET {
		addr = netip.AddrFrom4([4]byte(reply.ID.Src[:]))
	}
	return socket{
		local:     netip.AddrPortFrom(addr, binary.BigEndian.Uint16(reply.ID.Sport[:])),
		inode:     uint64(reply.Inode),
		listening: reply.State == netlink.TCP_LISTEN,
	}, unix.ByteSliceToString(attributes[netlink.INET_DIAG_CONG].Value)
}
