package loader_test

import (
	"path/filepath"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

func BenchmarkAttach(b *testing.B) {
	opts := testenv.Options(b)
	for b.Loop() {
		_, _, err := loader.Attach(opts)
		must(b, err)
		b.StopTimer()
		_, err = loader.Detach(opts)
		must(b, err)
		b.StartTimer()
	}
}

func BenchmarkApplyTheMostPrefixRules(b *testing.B) {
	h, config := newHost(b), loader.Config{Rules: prefixRules(loader.MaxPrefixRules)}
	for b.Loop() {
		must(b, h.Apply(config))
	}
}

func BenchmarkStatus(b *testing.B) {
	h := newHost(b)
	for b.Loop() {
		_, err := h.Status()
		must(b, err)
	}
}

// The table is filled from here: reading an entry costs the same whatever wrote it.
func BenchmarkRead100000Flows(b *testing.B) {
	const count = 100_000
	h := newHost(b)
	table, err := ebpf.LoadPinnedMap(filepath.Join(h.opts.PinDir, "flows"), nil)
	must(b, err)
	defer table.Close()
	for key := range uint64(count) {
		must(b, table.Put(key, make([]byte, table.ValueSize())))
	}
	b.ReportAllocs()
	for b.Loop() {
		read := 0
		for _, err := range h.Flows() {
			if err == nil {
				read++
			}
		}
		if read != count {
			b.Fatalf("read %d flows", read)
		}
	}
}
