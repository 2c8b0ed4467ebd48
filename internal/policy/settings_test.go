package policy_test

import (
	"encoding/json"
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcp-siad/siad/internal/manual"
	"github.com/tcp-siad/siad/internal/objects"
	"github.com/tcp-siad/siad/internal/policy"
)

func TestGeneratedManual(t *testing.T) {
	var rows [][]string
	for _, d := range policy.Definitions {
		meaning := regexp.MustCompile("`\\w+`").ReplaceAllStringFunc(d.Help, func(word string) string {
			if word = strings.Trim(word, "`"); len(word) > 1 {
				return strings.ToLower(word)
			}
			return word
		})
		rows = append(rows, []string{"`" + d.Key + "`", "`--" + d.Flag() + "`", d.Range(), d.BuiltIn, strings.ToUpper(meaning[:1]) + meaning[1:]})
	}
	manual.Generated(t, "configuration.md", "settings", manual.Table([]string{"Key", "Flag", "Values", "Built in", "Meaning"}, rows))
}

// samples are tried on every setting, so that a new one is tested without being named here.
var samples = []string{
	"0", "1", "2", "20", "65535", "65536", "600000", "600001", "4s", "1us", "1500ns", "10s", "11s", "6M", "1.5 Gbit/s",
	"0.095", "0.00001%", "0.0001%", "0.00026%", "20%", "on", "off", "auto",
}

// eachAccepted visits settings that give one value each.
func eachAccepted(t *testing.T, visit func(d *policy.Setting, text string, s settings)) {
	for _, d := range policy.Definitions {
		accepted := 0
		for _, text := range samples {
			var s settings
			if d.In(&s).UnmarshalText([]byte(text)) == nil {
				accepted++
				visit(d, text, s)
			}
		}
		if accepted < 2 {
			t.Errorf("%s takes %d of the samples: add some", d.Key, accepted)
		}
	}
}

func TestEveryFieldHasADefinition(t *testing.T) {
	var reached settings
	eachAccepted(t, func(_ *policy.Setting, _ string, s settings) {
		for field, value := range reflect.ValueOf(s).Fields() {
			if !value.IsZero() {
				reflect.ValueOf(&reached).Elem().FieldByIndex(field.Index).Set(value)
			}
		}
	})
	for field, value := range reflect.ValueOf(reached).Fields() {
		if value.IsZero() {
			t.Errorf("no setting gives %s", field.Name)
		}
	}
}

func TestWhatIsAcceptedIsShownStoredAndUsed(t *testing.T) {
	layout := policy.LayoutOf[objects.BpfSiadRule]()
	eachAccepted(t, func(d *policy.Setting, text string, s settings) {
		var shown, stored settings
		if err := d.In(&shown).UnmarshalText([]byte(d.In(&s).String())); err != nil || shown != s || s.Validate() != nil || s == (settings{}) {
			t.Errorf("%s %s is %+v, and is shown as %+v (%v)", d.Key, text, s, shown, err)
		}
		if data, _ := json.Marshal(s); json.Unmarshal(data, &stored) != nil || stored != s {
			t.Errorf("%s %s is %+v, and is stored as %+v", d.Key, text, s, stored)
		}
		var inKernel objects.BpfSiadRule
		inForce := s.OverBuiltIn().InForce()
		if layout.Write(&inKernel, inForce); !d.NeedsDaemon && layout.Read(&inKernel) != inForce {
			t.Errorf("%s %s is %+v, and the kernel gets %+v", d.Key, text, inForce, inKernel)
		}
	})
}

func TestRoundingIsSaid(t *testing.T) {
	for _, c := range []struct{ key, text, used, doubt string }{
		{"max_delay", "0", "off", "means off"},
		{"max_loss", "0.095%", "0.095%", ""},
		{"max_loss", "0,5 %", "0.5%", ""},
		{"max_loss", "0", "0%", ""},
		{"max_loss", "0.095", "0.095%", "not as a fraction"},
		{"max_loss", "0.00001%", "0.0002%", "is rounded to 0.0002%"},
		{"max_loss", "1.00026%", "1.0003%", "is rounded to 1.0003%"},
		{"max_delay", "1.5ms", "1.5ms", ""},
		{"max_delay", "1500ns", "1us", "is rounded to 1us"},
	} {
		v := policy.Lookup(c.key).In(new(settings))
		err := v.UnmarshalText([]byte(c.text))
		if doubt := v.Doubt(c.text); err != nil || v.String() != c.used || !strings.Contains(doubt, c.doubt) || (doubt == "") != (c.doubt == "") {
			t.Errorf("%+v: got %v, %q, %v", c, v, doubt, err)
		}
	}
	for _, text := range []string{"20.1", "-1", "1e1", "NaN", ""} {
		if policy.Lookup("max_loss").In(new(settings)).UnmarshalText([]byte(text)) == nil {
			t.Errorf("max_loss takes %q", text)
		}
	}
}

func TestOffIsNotTheSameAsLeftOut(t *testing.T) {
	off, below := settings{MaxDelay: policy.NoMaxDelay, NoResume: true}, settings{MaxDelay: time.Second, Resume: true}
	if got := off.Over(below).InForce(); got != (settings{}) {
		t.Errorf("off gives %+v", got)
	}
	if got := (settings{}).Over(below).InForce(); got != below {
		t.Errorf("left out gives %+v", got)
	}
	var got []string
	for _, form := range []any{off, off.AsWritten(), off.AsReported()} {
		text, _ := json.Marshal(form)
		got = append(got, string(text))
	}
	released := []string{`{"max_delay_ns":-1,"no_resume":true}`, `[{"max_delay":"off"},{"resume":false}]`, `[{"max_delay_us":0},{"resume":false}]`}
	if !slices.Equal(got, released) {
		t.Errorf("got %q", got)
	}
}

func TestNoMergeGivesAConflict(t *testing.T) {
	eachAccepted(t, func(_ *policy.Setting, _ string, upper settings) {
		eachAccepted(t, func(_ *policy.Setting, _ string, lower settings) {
			if err := upper.OverRule(lower).CheckAsRule(); err != nil || upper.Over(lower).Validate() != nil {
				t.Fatalf("%+v over %+v: %v", upper, lower, err)
			}
		})
	})
}

func TestTheFlagsAreThoseOfTheKernel(t *testing.T) {
	for want, s := range map[objects.BpfSiadRuleFlag]settings{
		objects.BpfSiadRuleFlagSIAD_RULE_AUTO_DELAY: {MaxDelay: policy.AutoMaxDelay},
		objects.BpfSiadRuleFlagSIAD_RULE_BACKGROUND: {Background: true},
	} {
		var rule objects.BpfSiadRule
		policy.LayoutOf[objects.BpfSiadRule]().Write(&rule, s)
		// Older code reads the same rule, and must find nothing but the flag that it ignores.
		if rule != (objects.BpfSiadRule{NumRtt: policy.DefaultNumRTT, Flags: uint8(want)}) {
			t.Errorf("%+v gives %+v", s, rule)
		}
	}
}

func TestWhatContradictsBackground(t *testing.T) {
	background := settings{Background: true}
	for reason, other := range map[string]settings{"no minimum rate": {MinRate: 6e6}, "starts at a high rate": {Resume: true}} {
		both := other
		both.Background = true
		if err := both.Validate(); !errors.Is(err, policy.ErrInvalid) || !strings.Contains(err.Error(), reason) {
			t.Errorf("%+v: %v", both, err)
		}
		if background.Over(other) != background || other.Over(background) != other {
			t.Errorf("between background and %+v, the higher layer does not win", other)
		}
		if other.NoBackground = true; other.Validate() != nil {
			t.Errorf("%+v is refused", other)
		}
	}
}
