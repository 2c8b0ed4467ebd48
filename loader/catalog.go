package loader

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/tcp-siad/siad/internal/policy"
	"github.com/tcp-siad/siad/internal/resolve"
	"github.com/tcp-siad/siad/internal/ruletable"
)

// A catalog is the rules as users gave them, with what this package needs beside them. Once
// published it is never changed: writers edit a clone.
type catalog struct {
	*policy.Catalog
	slots  slots
	census ruleCensus
	table  *ruletable.Table // from prepare until publish
}

// A ruleCensus spares the frequent readers a pass over all the rules.
type ruleCensus struct {
	lookups  int // rules that depend on what can come and go
	flows    int
	manual   int
	pending  int
	minRates int
	choosing int
}

func catalogPin(generation uint32) string { return fmt.Sprint(catalogPrefix, generation%2) }

func (c *catalog) clone() *catalog {
	return &catalog{Catalog: c.Clone(), slots: c.slots, census: c.census}
}

// choosesAlgorithms reports whether a rule in force needs the hook.
func (c *catalog) choosesAlgorithms() bool { return c.census.choosing > 0 }

// forgetLost drops what referred to shared maps that a repair has had to make anew.
func (c *catalog) forgetLost(maps []string) {
	if slices.Contains(maps, bpfMapTotals) {
		c.slots = nil
	}
}

// prepare holds an edited catalog to the limits, and does all that publishing it takes and that can
// be refused. The name is what this copy of SIAD is registered as.
func (c *catalog) prepare(name string, totals *ebpf.Map) error {
	ruleNames, err := c.CheckLimits()
	if err != nil {
		return err
	}
	c.Resolve(resolve.Host{LoadModules: true})
	c.takeCensus()
	if c.slots, err = c.slots.assign(ruleNames, totals); err != nil {
		return err
	}
	if c.Slots, err = json.Marshal(c.slots); err != nil {
		return err
	}
	names := ruletable.Names{SIAD: name, Slots: map[string]uint32{}}
	for name, slot := range c.slots {
		names.Slots[name] = slot.Index
	}
	c.table, err = ruletable.Compile(c.Catalog, names)
	return err
}

func (c *catalog) takeCensus() {
	c.census = ruleCensus{}
	count := func(counter *int, counts bool) {
		if counts {
			*counter++
		}
	}
	count(&c.census.minRates, c.Default().MinRate != 0)
	for i := range c.Entries() {
		e := &c.Entries()[i]
		count(&c.census.lookups, e.NeedsLookup() || c.Lacks(e.Use) || e.Selector.Flow() != 0)
		count(&c.census.flows, e.Selector.Flow() != 0)
		count(&c.census.manual, e.Origin == policy.OriginManual)
		count(&c.census.pending, c.Cause(e) != "")
		count(&c.census.minRates, e.Settings.MinRate != 0)
		count(&c.census.choosing, e.Use != "" && !c.Lacks(e.Use))
	}
}
