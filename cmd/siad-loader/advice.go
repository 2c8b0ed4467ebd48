package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/cli"
	"github.com/tcp-siad/siad/internal/host"
	"github.com/tcp-siad/siad/internal/policy"
	"github.com/tcp-siad/siad/internal/safetext"
	"github.com/tcp-siad/siad/loader"
)

// The functions here write the parts of a command that can be pasted into a shell.

// commandLine calls this copy of SIAD.
func (g *globals) commandLine() string {
	line := "siad-loader"
	if g.name != "" {
		line += " --algorithm-name " + safetext.ShellWord(g.name)
	}
	if g.pinDir != "" {
		line += " --pin-dir " + safetext.ShellWord(g.pinDir)
	}
	return line
}

func listsOf(selector loader.Selector) policy.Lists {
	m := selector.AsMatch()
	return policy.Lists{policy.Cgroup: m.Cgroup, policy.Dport: m.Dport, policy.Sport: m.Sport, policy.Dst: m.Dst, policy.Src: m.Src, policy.Dev: m.Dev}
}

func selectorAsFlags(selector loader.Selector) string {
	if selector.Kind == loader.KindFlow {
		return fmt.Sprint("--flow ", selector.Flow)
	}
	var parts []part
	for field, list := range listsOf(selector) {
		if list != "" {
			parts = append(parts, part{policy.Field(field).String(), list})
		}
	}
	return asFlags(parts)
}

func asFlags(parts []part) string {
	words := make([]string, len(parts))
	for i, p := range parts {
		switch d := policy.Lookup(strings.ReplaceAll(p.flag, "-", "_")); {
		case p.flag != "measure" && (d == nil || !d.IsSwitch()):
			words[i] = "--" + p.flag + " " + safetext.ShellWord(p.value)
		case p.value == "on":
			words[i] = "--" + p.flag
		default:
			words[i] = "--" + p.flag + "=" + p.value
		}
	}
	return strings.Join(words, " ")
}

// advice is a command that a message recommends. It follows a colon, and ends with its clause.
var advice = regexp.MustCompile(`: siad-loader [a-z]+(?: [^\s;,"]+(?:,[^\s;,"]+)*)*`)

// advise has each command that a text recommends act on the copy of SIAD that this one does. The
// packages that word the advice do not know how that was named.
func (g *globals) advise(text string) string {
	flags := safetext.Line(strings.TrimPrefix(g.commandLine(), "siad-loader"))
	if flags == "" {
		return text
	}
	return advice.ReplaceAllStringFunc(text, func(command string) string { return command + flags })
}

// An adviser passes each write, which is a whole message, through [globals.advise].
type adviser struct {
	io.Writer
	g *globals
}

func (a adviser) Write(message []byte) (int, error) {
	_, err := io.WriteString(a.Writer, a.g.advise(string(message)))
	return len(message), err
}

// An advisedError has another text for the same error.
type advisedError struct {
	error
	text string
}

func (e advisedError) Error() string { return e.text }
func (e advisedError) Unwrap() error { return e.error }

// packagedService is where the packages install the unit, which runs the copy with the usual name.
const packagedService = "/usr/lib/systemd/system/siad.service"

// offerService adds the service to the advice of an attach by hand, which a reboot would end.
func (g *globals) offerService(text string, err error, unitFile string) string {
	const attach = "; run: siad-loader attach"
	if !errors.Is(err, loader.ErrNotAttached) || errors.Is(err, loader.ErrDamaged) || g.name != "" || g.pinDir != "" {
		return text
	}
	if _, err := os.Stat(unitFile); err != nil {
		return text
	}
	return strings.Replace(text, attach, attach+"; or, to attach it now and at every boot: systemctl enable --now siad", 1)
}

// explain prepares the error with which a command ends.
func (g *globals) explain(err error) error {
	text := g.offerService(g.advise(err.Error()), err, packagedService)
	if hint := host.LimitHint(err); errors.Is(err, unix.EMFILE) && !strings.Contains(text, hint) {
		text += "; " + hint
	}
	if err = (advisedError{err, text}); errors.Is(err, loader.ErrInvalid) {
		return cli.Usage(err)
	}
	return err
}
