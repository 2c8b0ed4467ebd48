package loader_test

import (
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

func needMoves(t *testing.T) {
	testenv.Root(t)
	if err := loader.CanMove(); err != nil {
		testenv.Skip(t, "%v", err)
	}
}

// stream sends over a connection until finish is called, which checks that every byte arrived.
func stream(t *testing.T, from, to *net.TCPConn) (finish func()) {
	var stop atomic.Bool
	var ends sync.WaitGroup
	sent, received := crc32.NewIEEE(), crc32.NewIEEE()
	var sendErr, receiveErr error
	ends.Go(func() {
		source := rand.NewChaCha8([32]byte{})
		for first := true; sendErr == nil && (first || !stop.Load()); first = false {
			_, sendErr = io.CopyN(io.MultiWriter(from, sent), source, 16<<10)
			time.Sleep(50 * time.Millisecond) // or an emulated CPU would do nothing else
		}
		sendErr = errors.Join(sendErr, from.CloseWrite())
	})
	ends.Go(func() { _, receiveErr = io.Copy(received, to) })
	return func() {
		stop.Store(true)
		ends.Wait()
		must(t, errors.Join(sendErr, receiveErr))
		if sent.Sum32() != received.Sum32() {
			t.Error("what arrived is not what was sent")
		}
	}
}

func (h host) wantMoved(got loader.Moved, connections, kept int) {
	h.Helper()
	if got.Connections != connections || got.Kept != kept || got.Failed != 0 {
		h.Errorf("got %+v, want %d moved and %d kept", got, connections, kept)
	}
}

func (h host) moveExisting(selector loader.Selector) loader.Moved {
	h.Helper()
	moved, err := h.MoveExisting(selector)
	must(h, err)
	return moved
}

func TestMoveTakesARulesConnectionsThereAndBack(t *testing.T) {
	needMoves(t)
	onRenoHost(t, func(h host) {
		s, other := h.servePlain(), h.servePlain()
		client, server := s.open()
		defer stream(t, server, client)()
		bystander, chosen := other.accepted(), s.accepted()
		control(t, chosen, func(fd int) error { return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno") })
		h.use(other.sport(), "cubic", 0)

		for _, step := range []struct{ use, want string }{{"siad", h.opts.Name}, {"cubic", "cubic"}, {"siad", h.opts.Name}} {
			h.use(s.sport(), step.use, 0)
			h.wantMoved(h.moveExisting(s.sport()), 1, 1)
			h.wantAlgorithm("matched", step.want, server)
		}
		testenv.Eventually(t, "SIAD carries the data", func() bool { return h.flow(server).BytesAcked > 0 })
		h.wantMoved(h.moveExisting(s.sport()), 0, 1)

		must(t, h.Unset(s.sport()))
		h.wantMoved(h.moveExisting(s.sport()), 1, 0)
		h.wantAlgorithm("in the end", "reno", server, client, bystander, chosen)
		h.wantMoved(h.moveExisting(loader.Selector{}), 1, 0)
		h.wantAlgorithm("by every rule", "cubic", bystander)
	})
}

func TestMoveDrawsAsTheHookDoes(t *testing.T) {
	needMoves(t)
	onRenoHost(t, func(h host) {
		s := h.servePlain()
		h.use(s.sport(), "siad", 50)
		var drawn, rest []net.Conn
		for range 40 {
			if conn := s.accepted(); algorithmOf(t, conn) == "reno" {
				rest = append(rest, conn)
			} else {
				drawn = append(drawn, conn)
			}
		}
		h.wantMoved(h.moveExisting(s.sport()), 0, 0)
		h.use(s.sport(), "siad", 100)
		h.wantMoved(h.moveExisting(s.sport()), len(rest), 0)
		h.use(s.sport(), "siad", 50)
		h.wantMoved(h.moveExisting(s.sport()), len(rest), 0)
		h.wantAlgorithm("drawn", h.opts.Name, drawn...)
		h.wantAlgorithm("not drawn", "reno", rest...)
	})
}

func TestMoveKeepsToTheCgroupOfTheHook(t *testing.T) {
	needMoves(t)
	elsewhere := testenv.Cgroup(t)
	onRenoHost(t, func(h host) {
		var outside service
		testenv.InCgroup(t, elsewhere, func() { outside = h.servePlain() })
		client, server := outside.open()
		h.use(dst("127.0.0.0/8"), "siad", 0)
		h.wantMoved(h.moveExisting(loader.Selector{}), 1, 0)
		h.wantAlgorithm("inside", h.opts.Name, client)
		h.wantAlgorithm("outside", "reno", server)
	})
}

func TestMoveGivesAnUpgradeToOpenConnections(t *testing.T) {
	needMoves(t)
	onRenoHost(t, func(h host) {
		older := h.servePlain().accepted()
		h.ns.SetSysctl(defaultKey, h.opts.Name)
		plain, stubborn := h.servePlain(), h.serveWith(h.opts.Name)
		client, server := plain.open()
		defer stream(t, server, client)()
		stubborn.open()
		h.set(loader.Selector{Kind: loader.KindFlow, Flow: h.flow(client).ID}, 7)

		h.opts.MoveExisting = true
		result, err := h.attach(testenv.Newer(t, loader.BuiltInObject))
		must(t, err)
		if !strings.Contains(strings.Join(result.Warnings, "\n"), "has a new id") {
			t.Errorf("a flow's rule has ended, and the warnings are %q", result.Warnings)
		}
		h.wantMoved(result.Moved, 4, 0)
		h.wantAlgorithm("from before SIAD was the default", "reno", older)
		chosen := stubborn.accepted()
		sockets := h.sockets()
		if flows := h.status().Flows; sockets.Connections != 6 || sockets.OldCode != 0 || len(sockets.Listeners) != 1 || flows != 6 {
			t.Errorf("the census is %+v with %d flows, want 6 on new code and one listener", sockets, flows)
		}
		wantListener(t, sockets, stubborn.listener, false)

		// Whoever had chosen still has, and whoever had not still has not.
		h.use(dst("127.0.0.0/8"), "cubic", 0)
		h.moveExisting(loader.Selector{})
		h.wantAlgorithm("from the default", "cubic", server, client)
		h.wantAlgorithm("from the listener", h.opts.Name, chosen)
	})
}

func TestMoveWithMakeDefaultTakesInOlderConnections(t *testing.T) {
	needMoves(t)
	onRenoHost(t, func(h host) {
		client, server := h.serveWith("cubic").open()
		h.opts.MoveExisting, h.opts.MakeDefault = true, true
		result, err := h.attach(nil)
		must(t, err)
		h.wantMoved(result.Moved, 1, 1)
		h.wantAlgorithm("from the default", h.opts.Name, client)
		h.wantAlgorithm("chosen", "cubic", server)
	})
}

func TestMoveLeavesNothingOnSIADAfterADetach(t *testing.T) {
	needMoves(t)
	for _, firstWithout := range []bool{false, true} {
		onRenoHost(t, func(h host) {
			h.opts.MakeDefault = true
			h.wantOutcome(nil, loader.Unchanged)
			stubborn := h.serveWith(h.opts.Name)
			client, server := stubborn.open()
			defer stream(t, server, client)()
			if firstWithout {
				_, err := loader.Detach(h.opts)
				must(t, err)
			}
			h.opts.MoveExisting = true
			result, err := loader.Detach(h.opts)
			must(t, err)
			h.wantMoved(result.Moved, 2, 0)
			h.wantAlgorithm("after detach", "reno", client, server, stubborn.accepted())
			if result.Draining.Connections != 0 || len(result.Draining.Listeners) != 0 {
				t.Errorf("%+v is still draining", result.Draining)
			}
		})
	}
}

func TestMoveFollowsTheEmergencyStop(t *testing.T) {
	needMoves(t)
	onRenoHost(t, func(h host) {
		h.opts.MakeDefault = true
		h.wantOutcome(nil, loader.Unchanged)
		client, chosen := h.serveWith(h.opts.Name).open()
		defer stream(t, client, chosen)()

		result, err := h.Disable(loader.SwitchOptions{MoveExisting: true})
		must(t, err)
		h.wantMoved(result.Moved, 1, 1)
		h.wantAlgorithm("disabled", "reno", client)
		h.wantAlgorithm("chosen", h.opts.Name, chosen)

		result, err = h.Enable(loader.SwitchOptions{MoveExisting: true})
		must(t, err)
		h.wantMoved(result.Moved, 1, 0)
		h.wantAlgorithm("enabled", h.opts.Name, client)
	})
}
