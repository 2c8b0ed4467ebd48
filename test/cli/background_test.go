package cli_test

import (
	"testing"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

func TestAutoAndBackgroundReachAFlow(t *testing.T) {
	h := newRenoHost(t)
	h.writeConfig("default: {max_delay: Auto}\nrules: [{dport: 5072, use: siad}]")
	h.attach()
	h.run("set --dport 5070 --use siad --background --save", 0)
	h.attach()
	h.wantRules("dport 5070 use siad, background on - file active", "dport 5072 use siad - file active", "default num-rtt 20, max-delay auto - file active")
	h.run("rules --json", 0, `"background": true`, `"max_delay_auto": true`)

	background, ordinary := h.dial(5070, 1)[0], h.dial(5072, 1)[0]
	h.run("flows", 0, "(background)", "(auto)")
	if got := h.flow(ordinary).Settings; got != (loader.Settings{NumRTT: 20, MaxDelay: loader.AutoMaxDelay}) {
		t.Errorf("the flow has %+v", got)
	}
	h.run("set --dport 5070 --background=off --max-delay off --merge", 0)
	testenv.SendUntil(t, h.handle(), background, "it has no target", func(f loader.Flow) bool {
		return f.Settings == loader.Settings{NumRTT: 20} && f.Ceiling == loader.CeilingOff && f.DelayTarget == 0
	})
	h.run("set --max-delay off", 0, "default: num-rtt 20, max-delay off")
}

func TestWhatContradictsBackgroundIsRefusedOrNamed(t *testing.T) {
	h := newHost(t)
	h.writeConfig("rules: [{dport: 873, min_rate: 6M, background: true}]")
	h.run("check --config-only", 1, "min_rate and background cannot be combined", "no minimum rate")
	h.writeConfig("")
	h.run("attach --oneshot --background --resume", 2, "--resume and --background cannot be combined")
	h.run("attach --oneshot --background", 0)
	h.run("set --dport 873 --background --min-rate 6M", 2, "--min-rate and --background cannot be combined", "no minimum rate")
	h.run("set --dport 873 --min-rate 6M", 0)
	h.run("set --dport 873 --background --merge", 0, "drops the earlier rule's min-rate")
	h.run("set --resume", 0, "ends the default's background")
}

func TestATrialCanTryAutoAndBackground(t *testing.T) {
	h := newRenoHost(t)
	h.attach()
	h.startTrial("--dport 5070 --against cubic --max-delay auto --background")
	h.dial(5070, 4)
	flows := testenv.Flows(t, h.handle())
	if len(flows) == 0 {
		t.Fatal("no connection got SIAD")
	}
	for _, f := range flows {
		if f.Settings != (loader.Settings{NumRTT: 20, MaxDelay: loader.AutoMaxDelay, Background: true}) {
			t.Errorf("the flow has %+v", f.Settings)
		}
	}
}
