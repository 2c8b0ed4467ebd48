package experiment

// Cost is the size of some runs. The time that they take in virtual time follows their packets.
type Cost struct {
	Runs int
	// What the links could carry, in the runs with a SIAD flow and in the others.
	SIADPackets, PeerPackets float64
}

// CostOf counts the cases' runs before any recheck. A run that several cases share counts once.
func CostOf(cases ...Case) Cost {
	var cost Cost
	seen := map[string]bool{}
	for _, c := range cases {
		for _, j := range new(Finding).plan(c, 1, c.seeds()) {
			s := j.scenario
			key := s.Key()
			if seen[key] {
				continue
			}
			seen[key] = true
			cost.Runs++
			if s.UsesSIAD() {
				cost.SIADPackets += s.Packets()
			} else {
				cost.PeerPackets += s.Packets()
			}
		}
	}
	return cost
}

// Cost counts the suite's runs in virtual time.
func (s Suite) Cost() Cost {
	var cases []Case
	for _, e := range s.Experiments {
		for _, c := range e.Cases {
			if !c.RealTime {
				cases = append(cases, c)
			}
		}
	}
	return CostOf(cases...)
}
