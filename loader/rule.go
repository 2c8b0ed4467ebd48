package loader

import (
	"cmp"
	"fmt"
	"time"
	"unicode/utf8"
)

// Defaults and limits of the settings.
const (
	DefaultNumRTT = 20
	DefaultFloor  = 5
	MinNumRTT     = 2
	MaxNumRTT     = 65535
	MaxNumMS      = 600_000
	MaxMaxDelay   = 10 * time.Second

	// NoMaxDelay as a rule's MaxDelay switches off a ceiling that the default would give.
	NoMaxDelay time.Duration = -1
)

// Limits on the rules.
const (
	MaxPrefixRules = 65536 // of KindDst
	MaxOtherRules  = 16384 // of all other kinds together
	MaxRuleNames   = 64    // different names
	maxNameLength  = 64
)

// Settings steer a connection. What a rule leaves zero comes from the default.
type Settings struct {
	// NumRTT is the length of an epoch in round trips. Lower is more aggressive.
	NumRTT uint32 `json:"num_rtt,omitempty"`
	// NumMS is the length of an epoch in milliseconds, in place of NumRTT.
	NumMS uint32 `json:"num_ms,omitempty"`
	// MaxDelay is a ceiling on queueing delay, from 1 µs to MaxMaxDelay, or NoMaxDelay.
	MaxDelay time.Duration `json:"max_delay_ns,omitempty"`
	// MinRate, in bit/s, is stored for a tuner to act on with [Handle.Boost]. A rule that has
	// its own NumRTT or NumMS does not inherit it.
	MinRate uint64 `json:"min_rate_bps,omitempty"`
}

// Validate reports a value out of range as [ErrInvalid].
func (s Settings) Validate() error {
	switch {
	case s.NumRTT != 0 && s.NumMS != 0:
		return fmt.Errorf("%w: give Num_RTT or Num_ms, not both", ErrInvalid)
	case s.NumRTT != 0 && (s.NumRTT < MinNumRTT || s.NumRTT > MaxNumRTT):
		return fmt.Errorf("%w: Num_RTT is %d to %d, not %d", ErrInvalid, MinNumRTT, MaxNumRTT, s.NumRTT)
	case s.NumMS > MaxNumMS:
		return fmt.Errorf("%w: Num_ms is 1 to %d, not %d", ErrInvalid, MaxNumMS, s.NumMS)
	case s.MaxDelay != 0 && s.MaxDelay != NoMaxDelay && (s.MaxDelay < time.Microsecond || s.MaxDelay > MaxMaxDelay):
		return fmt.Errorf("%w: the maximum delay is 1µs to %v, not %v", ErrInvalid, MaxMaxDelay, s.MaxDelay)
	}
	return nil
}

// over fills what s leaves out from base.
func (s Settings) over(base Settings) Settings {
	if s.NumRTT == 0 && s.NumMS == 0 {
		s.NumRTT, s.NumMS = base.NumRTT, base.NumMS
		s.MinRate = cmp.Or(s.MinRate, base.MinRate)
	}
	s.MaxDelay = cmp.Or(s.MaxDelay, base.MaxDelay)
	return s
}

// Origin says who owns a rule.
type Origin string

// A manual rule hides the file's rule with the same selector, and survives [Handle.Apply].
const (
	OriginManual Origin = "manual"
	OriginFile   Origin = "file"
)

// A Rule gives settings to the connections that its selector picks.
type Rule struct {
	Selector Selector `json:"selector,omitzero"`
	Settings Settings `json:"settings,omitzero"`
	// Name, if not empty, gives the rule totals of its own. Rules may share a name.
	Name string `json:"name,omitempty"`
	// Origin defaults to OriginManual in [Handle.Set].
	Origin Origin `json:"origin,omitempty"`
	// Pending is set by [Handle.Rules] while the rule's cgroup or device does not exist.
	Pending bool `json:"pending,omitempty"`
}

// Validate reports a bad selector, setting or name as [ErrInvalid].
func (r Rule) Validate() error {
	if _, err := r.Selector.Canonical(); err != nil {
		return err
	}
	switch {
	case utf8.RuneCountInString(r.Name) > maxNameLength || !isPlainText(r.Name):
		return fmt.Errorf("%w: a rule's name is up to %d printable characters, not %.100q", ErrInvalid, maxNameLength, r.Name)
	case r.Name != "" && r.Selector.Kind == KindDefault:
		return fmt.Errorf("%w: the default cannot have a name", ErrInvalid)
	case r.Origin != "" && r.Origin != OriginManual && r.Origin != OriginFile:
		return fmt.Errorf("%w: unknown origin %q", ErrInvalid, r.Origin)
	}
	return r.Settings.Validate()
}

// Config is all that a configuration file decides.
type Config struct {
	// Default lies over the built-in default, and under what [Handle.Set] gave the default.
	Default Settings
	// Floor is the lowest Num_RTT for socket options and boosts. Zero means DefaultFloor.
	Floor uint32
	// Rules must have different selectors, none of KindDefault or KindFlow.
	Rules []Rule
}

// Validate reports what [Handle.Apply] would refuse in the configuration itself.
func (c Config) Validate() error {
	if err := c.Default.Validate(); err != nil {
		return fmt.Errorf("default: %w", err)
	}
	if c.Floor != 0 && (c.Floor < MinNumRTT || c.Floor > MaxNumRTT) {
		return fmt.Errorf("%w: the floor of Num_RTT is %d to %d, not %d", ErrInvalid, MinNumRTT, MaxNumRTT, c.Floor)
	}
	seen := make(map[Selector]bool, len(c.Rules))
	var count ruleCount
	for i, rule := range c.Rules {
		if err := rule.Validate(); err != nil {
			return fmt.Errorf("rule %d: %w", i+1, err)
		}
		selector, _ := rule.Selector.Canonical()
		if selector.Kind == KindDefault || selector.Kind == KindFlow {
			return fmt.Errorf("rule %d: %w: select by cgroup, dport, sport, dst or dev", i+1, ErrInvalid)
		}
		if seen[selector] {
			return fmt.Errorf("rule %d: %w: there is already a rule for %v", i+1, ErrInvalid, selector)
		}
		seen[selector] = true
		if err := count.add(rule); err != nil {
			return err
		}
	}
	return nil
}

// ruleCount holds a set of rules to the limits.
type ruleCount struct {
	prefixes, others int
	names            map[string]bool
}

func (c *ruleCount) add(rule Rule) error {
	if rule.Selector.Kind == KindDst {
		c.prefixes++
	} else {
		c.others++
	}
	if rule.Name != "" {
		if c.names == nil {
			c.names = map[string]bool{}
		}
		c.names[rule.Name] = true
	}
	switch {
	case c.prefixes > MaxPrefixRules:
		return fmt.Errorf("%w: more than %d dst rules; merge or remove some", ErrLimit, MaxPrefixRules)
	case c.others > MaxOtherRules:
		return fmt.Errorf("%w: more than %d rules besides dst; remove some", ErrLimit, MaxOtherRules)
	case len(c.names) > MaxRuleNames:
		return fmt.Errorf("%w: more than %d rule names; let rules share a name, or leave some unnamed", ErrLimit, MaxRuleNames)
	}
	return nil
}
