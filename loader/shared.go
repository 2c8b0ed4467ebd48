package loader

import (
	"cmp"
	"fmt"
	"time"

	"github.com/cilium/ebpf"

	"github.com/tcp-siad/siad/internal/linker"
	"github.com/tcp-siad/siad/internal/pinfs"
)

// sharedMapNames are the maps that every object sees, and that outlive an upgrade.
var sharedMapNames = []string{
	bpfMapPolicy, bpfMapDeadlines, bpfMapRuleTables, bpfMapBoosts, bpfMapSocketOptions, bpfMapFlows, bpfMapUnlistedFlows,
	bpfMapLastFlowId, bpfMapTotals, bpfMapSiadJumps, hooksMapMptcpTickets, hooksMapMptcpOptions,
	bpfMapSiadChoices, bpfMapSiadSwitches, bpfMapSiadBanks, bpfMapSiadTables, bpfMapSiadMatches, bpfMapSiadPeers,
}

// sharedSpec declares them all.
func sharedSpec() (*ebpf.CollectionSpec, error) { return loadHooks() }

// openShared gives a linker each shared map from the pins, or else a new one, and names the new ones.
// Empty pins create all. With a maxFlows of 0, the flow table keeps its size.
func openShared(l *linker.Linker, pins pinfs.Dir, maxFlows int) (created []string, err error) {
	spec, err := sharedSpec()
	if err != nil {
		return nil, err
	}
	spec.Maps[bpfMapFlows].MaxEntries = uint32(cmp.Or(maxFlows, DefaultMaxFlows))
	for _, name := range sharedMapNames {
		want := spec.Maps[name]
		if pins != "" && pins.Has(name) {
			m, err := pins.OpenMap(name)
			if err != nil {
				return nil, err
			}
			if name == bpfMapFlows && maxFlows == 0 && linker.SizedLike(want, m).Compatible(m) == nil || want.Compatible(m) == nil {
				l.Shared[name] = m
				continue
			}
			m.Close()
		}
		m, err := ebpf.NewMap(want)
		if err != nil {
			return nil, linker.Explain(fmt.Errorf("create map %s: %w", name, err))
		}
		l.Shared[name] = m
		created = append(created, name)
	}
	return created, nil
}

// skipUsedFlowIDs starts a counter that replaces a lost one. Flows, rules and boosts still carry the
// old one's ids, and older code may still draw from it, but none has counted faster than the clock.
func skipUsedFlowIDs(counter *ebpf.Map) error {
	return counter.Put(uint32(0), uint64(time.Now().UnixMicro()))
}
