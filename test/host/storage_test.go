package host

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/tcp-siad/siad/internal/objects"
	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/internal/units"
	"github.com/tcp-siad/siad/loader"
)

// limitSocketMemory leaves the server's sockets no room for storage, until the test ends.
func limitSocketMemory(n *network) {
	const path = "/proc/sys/net/core/optmem_max"
	var err error
	if n.server.Do(func() { err = os.WriteFile(path, []byte("1"), 0) }); err == nil {
		return
	}
	// Before Linux 6.8 the guest has one limit for all namespaces.
	old, err := os.ReadFile(path)
	must(n.t, err)
	must(n.t, os.WriteFile(path, []byte("1"), 0))
	n.t.Cleanup(func() { must(n.t, os.WriteFile(path, old, 0)) })
}

func TestAFlowWithoutStorageRunsRenoAndIsCounted(t *testing.T) {
	inGuest(t)
	n := newNetwork(t, "siad", 20*ms)
	n.shape(n.router, "port", 20*units.Mbit, 2*ms, "bfifo limit 50000")
	flows := n.connect(1)
	limitSocketMemory(n)
	before, err := attached(t).Totals()
	must(t, err)

	result := n.sendBulk(flows, 4500*ms)
	after, err := attached(t).Totals()
	must(t, err)
	if got := after.Fallbacks - before.Fallbacks; got != 1 {
		t.Errorf("%d flows are counted as having fallen back", got)
	}
	sent := flows[0].info().Data_segs_out
	if result.mbps < 18 || result.retransmits == 0 || result.retransmits > sent/40 {
		t.Errorf("%.1f of 20 Mbit/s, and %d retransmissions in %d segments", result.mbps, result.retransmits, sent)
	}
	if got := flows[0].listed(); (got.MinRTT + got.QueueDelay - got.SRTT).Abs() > ms/10 {
		t.Errorf("%v of queue over %v, where TCP's RTT is %v", got.QueueDelay, got.MinRTT, got.SRTT)
	}
	// Two readings of the window agree only while the flow is at rest.
	flows[0].unsent = 0
	for deadline := time.Now().Add(time.Minute); flows[0].info().Unacked > 0; {
		if time.Now().After(deadline) {
			t.Fatal("the flow has not come to rest in a minute")
		}
		n.runFor(flows, 20*ms)
	}
	if got := flows[0].listed(); got.MinRTT < 20*ms || got.Cwnd != flows[0].info().Snd_cwnd {
		t.Errorf("the flow is listed as %+v", got)
	}
}

// A socket can close while a reader holds its entry, and a new one get its memory. An entry whose
// identity is not its socket's stands for that moment.
func TestAnEntryIsNotCreditedWithAnotherSocketsBytes(t *testing.T) {
	inGuest(t)
	n := newNetwork(t, "siad", ms)
	flows := n.connect(1)
	n.transfer(flows, 100_000)
	n.runFor(flows, 100*ms)
	id := flows[0].listed().ID
	table, err := ebpf.LoadPinnedMap(filepath.Join(loader.Options{}.Dir(), objects.BpfMapFlows), nil)
	must(t, err)
	defer table.Close()
	settled, err := attached(t).Totals()
	must(t, err)
	var socket uint64
	var entry objects.BpfSiadFlow
	for entries := table.Iterate(); entry.Id != id; {
		if !entries.Next(&socket, &entry) {
			t.Fatal("the flow is not in the table")
		}
	}
	defer func() { must(t, table.Put(socket, entry)) }()

	for name, change := range map[string]func(*objects.BpfSiadEndpoints){
		"local port":     func(e *objects.BpfSiadEndpoints) { e.Sport++ },
		"remote port":    func(e *objects.BpfSiadEndpoints) { e.Dport++ },
		"local address":  func(e *objects.BpfSiadEndpoints) { e.Src[15]++ },
		"remote address": func(e *objects.BpfSiadEndpoints) { e.Dst[15]++ },
		"namespace":      func(e *objects.BpfSiadEndpoints) { e.Netns++ },
	} {
		earlier := entry
		earlier.BytesAcked = 0
		change(&earlier.Endpoints)
		must(t, table.Put(socket, earlier))
		totals, err := attached(t).Totals()
		must(t, err)
		if totals.BytesAcked != settled.BytesAcked {
			t.Errorf("with another %s, the totals went from %d to %d bytes", name, settled.BytesAcked, totals.BytesAcked)
		}
		for _, listed := range testenv.Flows(t, attached(t)) {
			if listed.ID == id {
				t.Errorf("with another %s, the entry is listed with %d bytes", name, listed.BytesAcked)
			}
		}
	}
}
