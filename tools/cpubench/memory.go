package main

import (
	"path/filepath"

	"github.com/cilium/ebpf"
)

// mapBytes returns the memory of the maps that are pinned or that the programs use.
func (s *privateSIAD) mapBytes() (float64, error) {
	sizes := mapSizes{}
	pins, _ := filepath.Glob(filepath.Join(s.options.PinDir, "*"))
	for _, pin := range pins {
		// The other pins are links.
		if m, err := ebpf.LoadPinnedMap(pin, nil); err == nil {
			if err := sizes.add(m, nil); err != nil {
				return 0, err
			}
		}
	}
	for _, program := range s.programs {
		info, err := program.Info()
		if err != nil {
			return 0, err
		}
		ids, _ := info.MapIDs()
		for _, id := range ids {
			if err := sizes.add(ebpf.NewMapFromID(id)); err != nil {
				return 0, err
			}
		}
	}
	total := 0.0
	for _, size := range sizes {
		total += float64(size)
	}
	return total, nil
}

type mapSizes map[ebpf.MapID]uint64

// add takes the result of opening a map, notes its size and that of the maps in it, and closes it.
func (sizes mapSizes) add(m *ebpf.Map, err error) error {
	if err != nil {
		return err
	}
	defer m.Close()
	info, err := m.Info()
	if err != nil {
		return err
	}
	id, _ := info.ID()
	sizes[id], _ = info.Memlock()
	if m.Type() != ebpf.ArrayOfMaps {
		return nil
	}
	var index, inner uint32
	entries := m.Iterate()
	for entries.Next(&index, &inner) {
		if err := sizes.add(ebpf.NewMapFromID(ebpf.MapID(inner))); err != nil {
			return err
		}
	}
	return entries.Err()
}
