package cli_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// paste gives a shell the command that follows "run: " in some output.
func (h *host) paste(output string) {
	h.t.Helper()
	_, advice, found := strings.Cut(output, "run: ")
	advice, _, _ = strings.Cut(advice, "\n")
	shell := h.Command("sh", "-c", advice)
	shell.Env = append(os.Environ(), "PATH="+filepath.Dir(h.binary)+":"+os.Getenv("PATH"))
	if out, err := shell.CombinedOutput(); err != nil || !found {
		h.t.Fatalf("the advice in %q: %v, %s", output, err, out)
	}
}

func TestTheAdviceAfterASecondSetRestoresTheRule(t *testing.T) {
	h := newHost(t)
	h.run("attach --oneshot", 0)
	const selector = "set --sport 8443,80 --dev lo,wg* "
	h.run(selector+"--use siad --percent 5 --min-rate 6M --resume=off --name it's;$x --save", 0)
	_, stderr := h.run(selector+"--max-delay 20ms --save", 0, "this drops the earlier rule's use siad")
	h.paste(stderr)
	const restored = "sport 80,8443 dev lo,wg* use siad, percent 5, min-rate 6 Mbit/s, max-delay 20ms, resume off it's;$x file active"
	h.wantRules(restored, "default num-rtt 20 - file active")

	// What contradicts the new rule stays dropped.
	_, stderr = h.run(selector+"--num-rtt 9", 0, "min-rate 6 Mbit/s")
	h.paste(stderr)
	h.wantRules("sport 80,8443 dev lo,wg* use siad, percent 5, num-rtt 9, max-delay 20ms, resume off it's;$x manual active", "default num-rtt 20 - file active")
}

func TestReloadAndStatusNameEveryRuleThatIsNotInTheFile(t *testing.T) {
	h := newHost(t)
	h.writeConfig("rules: [{sport: 8443, use: cubic}, {sport: 1, num_rtt: 9}]")
	h.startDaemon("")
	if stdout, _ := h.run("status", 0); strings.Contains(stdout, "Not in the file") {
		t.Error(stdout)
	}
	h.run("set --sport 8443 --use siad --merge", 0, "this overrides the file's rule")
	h.run("set --num-rtt 30", 0)
	h.writeConfig("rules: [{sport: 1, num_rtt: 9}]")
	for _, command := range []string{"reload", "status"} {
		if stdout, stderr := h.run(command, 0, "sport 8443: use siad", "default: num-rtt 30"); strings.Contains(stdout+stderr, "sport 1:") {
			t.Errorf("%s names a rule of the file: %s%s", command, stdout, stderr)
		}
	}
	var status struct {
		Rules []struct{ Selector, Value string } `json:"unsaved_rules"`
	}
	stdout, _ := h.run("status --json", 0)
	if h.must(json.Unmarshal([]byte(stdout), &status)); len(status.Rules) != 2 || status.Rules[0].Value != "8443" {
		t.Error(stdout)
	}
}
