package emulator

import (
	"encoding/binary"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/units"
)

func TestSegmentCutsLikeANetworkCard(t *testing.T) {
	for ipv6, headers := range map[bool]int{false: 40, true: 60} {
		for _, keep := range []int{headersBytes, frameBytes} {
			const first = 1<<32 - 1000 // so that the numbers wrap
			frame := testFrame(ipv6, 1, first, headers+2500)
			frame[vnetGSOType] = unix.VIRTIO_NET_HDR_GSO_TCPV4
			binary.NativeEndian.PutUint16(frame[vnetGSOSize:], 1000)
			_, tcp := parse(frame)
			tcp[13] = flagCWR | flagPSH | flagFIN
			tcp[tcpHeaderBytes+2000] = 'x'
			if keep == headersBytes {
				frame = frame[:keep]
			}

			packets := (&pool{frameBytes: keep}).segment(nil, frame)
			if len(packets) != 3 {
				t.Fatalf("got %d packets, want 3", len(packets))
			}
			for i, want := range []struct {
				payload  int
				sequence uint32
				flags    byte
			}{{1000, first, flagCWR}, {1000, 0, 0}, {500, 1000, flagPSH | flagFIN}} {
				p := packets[i]
				if size, _ := parse(p.frame); size != headers+want.payload || p.sequence() != want.sequence || p.tcp[13] != want.flags {
					t.Errorf("IPv6 %v, packet %d: got size %d, sequence %d, flags %#x; want %+v", ipv6, i, size, p.sequence(), p.tcp[13], want)
				}
			}
			if keep == frameBytes && packets[2].tcp[tcpHeaderBytes] != 'x' {
				t.Error("the last packet has the wrong payload")
			}
		}
	}
}

func TestMarkingRenewsTheChecksum(t *testing.T) {
	p := (&pool{frameBytes: frameBytes}).get(testFrame(false, 1, 0, 1500), nil)
	// The header's other words are 0x4503, 0x05dc and 0x0006.
	if !p.markCE() || bigEndian.Uint16(p.frame[vnetBytes+10:]) != ^uint16(0x4503+0x05dc+0x0006) {
		t.Errorf("got the header %x", p.frame[vnetBytes:][:20])
	}
	if p.frame[vnetBytes+1] = 0; p.markCE() {
		t.Error("marked a packet that does not allow it")
	}
}

func TestOnlyFastLinksMergeSegmentsAndOnlyInSequence(t *testing.T) {
	for rate, want := range map[units.Rate][]int{
		100 * units.Mbit: {1, 1, 1, 1, 1, 1, 1},
		360 * units.Mbit: {3, 1, 2, 1},
	} {
		pt, conn := testPath(with(func(p *scenario.Path) { p.Rate = rate }), 0), &connection{}
		for _, number := range []uint32{0, 1, 2, 3, 5, 6, 7} {
			p := pt.pool.get(testFrame(false, 1, number*1460, 1500), nil)
			p.conn, p.tcp[13] = conn, flagACK
			if number == 7 {
				p.markCE()
			}
			pt.toReceiver.add(0, p)
		}
		var got []int
		for pt.toReceiver.next() == 0 {
			_, p := pt.arrive(0)
			got = append(got, p.payloadBytes()/1460)
		}
		if !slices.Equal(got, want) {
			t.Errorf("at %v: got packets of %v segments, want %v", rate, got, want)
		}
	}
}
