package loader

import (
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
)

// Sockets is a census of the sockets that use SIAD, in every network namespace.
type Sockets struct {
	Connections int
	OldCode     int // those of Connections that run code which is no longer registered
	// Listeners chose SIAD with TCP_CONGESTION. Each hands the code it got then to every new
	// connection, until it is restarted.
	Listeners []Listener
	// Warnings say what the census could not see.
	Warnings []string
}

// A Listener is a listening socket that chose SIAD itself.
type Listener struct {
	Addr    netip.AddrPort
	Netns   uint32 // inode number of its network namespace
	PID     int    // a process that holds it, or 0 if none was found
	Command string
	OldCode bool
}

// Sockets walks every TCP socket of the host: use it for a command, not for a scrape.
func (h *Handle) Sockets() (Sockets, error) {
	rec, err := h.pins.readRecord("")
	if err != nil {
		return Sockets{}, err
	}
	id, err := h.pins.registered()
	if err != nil {
		return Sockets{}, err
	}
	return h.pins.census(rec, id)
}

// A socketWalk visits the sockets that use SIAD in the caller's network namespace.
type socketWalk func(visit func(socket)) error

type socket struct {
	local     netip.AddrPort
	inode     uint64
	listening bool
	oldCode   bool
}

// census counts the sockets that use an algorithm. Its current code is in the map with that id.
func (d pinDir) census(rec record, current ebpf.MapID) (Sockets, error) {
	l := newLinker()
	defer l.Close()
	iterator, err := l.newSocketIterator(rec.Name)
	if err != nil {
		return d.censusByDiag(rec, current)
	}
	defer iterator.Close()
	return countSockets(func(visit func(socket)) error { return iterateSockets(iterator, current, visit) }), nil
}

func countSockets(walk socketWalk) Sockets {
	var sockets Sockets
	listeners := map[string]int{} // from the text of a link in /proc/PID/fd to an index
	sockets.Warnings = eachNetns(func() error {
		netns := uint32(inode(ownNetns))
		return walk(func(s socket) {
			if s.listening {
				listeners[fmt.Sprintf("socket:[%d]", s.inode)] = len(sockets.Listeners)
				sockets.Listeners = append(sockets.Listeners, Listener{Addr: s.local, Netns: netns, OldCode: s.oldCode})
				return
			}
			sockets.Connections++
			if s.oldCode {
				sockets.OldCode++
			}
		})
	})
	sockets.findOwners(listeners)
	return sockets
}

func (s *Sockets) findOwners(listeners map[string]int) {
	for _, pid := range numberedIn("/proc") {
		process := "/proc/" + pid
		if len(listeners) == 0 {
			return
		}
		for _, fd := range numberedIn(process + "/fd") {
			target, _ := os.Readlink(process + "/fd/" + fd)
			if i, ok := listeners[target]; ok {
				command, _ := os.ReadFile(process + "/comm")
				s.Listeners[i].Command = strings.TrimSuffix(string(command), "\n")
				s.Listeners[i].PID, _ = strconv.Atoi(pid)
				delete(listeners, target)
			}
		}
	}
}
