package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"

	"github.com/tcp-siad/siad/loader"
)

// A privateSIAD is a copy of the algorithm under a name that nothing else uses.
type privateSIAD struct {
	options  loader.Options
	programs programs
}

// attach registers a copy with a number of prefix rules. They are the neighbours of 127.0.0.1,
// so that a lookup of that address goes all the way down the trie.
func attach(bpffs string, rules int) (*privateSIAD, error) {
	var config loader.Config
	address := netip.AddrFrom4([4]byte{127, 0, 0, 0})
	for range rules {
		config.Rules = append(config.Rules, loader.Rule{
			Selector: loader.Selector{Kind: loader.KindDst, Dst: netip.PrefixFrom(address, address.BitLen())},
			Settings: loader.Settings{NumRTT: loader.DefaultNumRTT},
		})
		address = address.Next()
	}
	name := "bench_" + strings.ToLower(rand.Text()[:8])
	s := &privateSIAD{options: loader.Options{Name: name, PinDir: filepath.Join(bpffs, name), Config: &config}}
	_, _, err := loader.Attach(s.options)
	if err != nil {
		return nil, fmt.Errorf("attach: %w", err)
	}
	if s.programs, err = findPrograms(name); err != nil {
		return nil, errors.Join(err, s.detach())
	}
	return s, nil
}

func (s *privateSIAD) detach() error {
	_, err := loader.Detach(s.options)
	return err
}
