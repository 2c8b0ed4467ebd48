package install

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tcp-siad/siad/internal/lab/vm"
	"github.com/tcp-siad/siad/internal/testenv"
)

var update = flag.Bool("update", false, "write what the commands print into the task pages")

// The first two pages start from a bare host, and each of the others from where those two end.
var taskPages = []string{
	"try", "install", "use", "measure", "trial", "delay", "background", "tuning", "monitoring", "slow", "fleet", "stop", "upgrade",
}

const bareHostPages = 2

// The readers of these pages already have a service on SIAD.
var pagesWithSIADInUse = []string{"slow", "stop", "upgrade"}

var (
	// A step is a console block, or a file whose first line gives its path.
	stepBlock = regexp.MustCompile("(?ms)^```(?:console\n(.*?)|yaml\n(# (/etc/\\S+)\n.*?))^```")
	// A command is followed by what it prints, if the page shows that.
	typedCommand = regexp.MustCompile(`(?m)^\$ (.*)\n((?:(?:[^$\n].*)?\n)*)`)
	reply        = regexp.MustCompile(`(?s)<<< begin\n(.*?)<<< status (\d+)`)
	// A terminal shows a trial's progress in place, and erases it at the end.
	trialProgress = regexp.MustCompile(`(?s)\ATrial of [^\n]* has begun\..*?\n(Trial of )`)
)

// TestTaskPages types the pages' commands into a Debian guest, which testdata/guest/reader sets up.
func TestTaskPages(t *testing.T) {
	testenv.Long(t)
	root := newGuestFrom(t, debian(t, "bookworm-curl", "curl"), read(t, "testdata/guest/reader"))
	home := filepath.Join(root, "root")
	buildStatic(t, home, "./test/install/testdata/traffic", "")
	dist := filepath.Join(home, "dist")
	run(t, "mkdir", dist, filepath.Join(home, "bin"))
	run(t, "cp", buildPackages(t, "0.1.0", "amd64")+"/siad_0.1.0_amd64.deb", buildPackages(t, "0.2.0", "amd64", otherAlgorithm(t))+"/siad_0.2.0_amd64.deb", dist)
	buildStatic(t, filepath.Join(home, "bin"), "./cmd/siad-loader", "0.1.0")
	run(t, "cp", "deploy/siad.yaml", filepath.Join(home, "shipped.yaml"))
	check(t, os.RemoveAll(filepath.Join(root, "var/lib/apt/lists")))

	pages := make([]string, len(taskPages))
	var session strings.Builder
	for i, name := range taskPages {
		pages[i] = read(t, taskPage(name))
		if i >= bareHostPages {
			session.WriteString("start_afresh\n")
		}
		if slices.Contains(pagesWithSIADInUse, name) {
			session.WriteString("siad-loader set --sport 443 --use siad --existing --save && sleep 5\n")
		}
		session.WriteString(script(pages[i]))
	}
	write(t, filepath.Join(home, "session"), session.String())

	replies := reply.FindAllStringSubmatch(bootInVirtualTime(t, vm.DefaultKernel, root), -1)
	if want := strings.Count(session.String(), "type_in "); len(replies) != want {
		t.Fatalf("the guest ran %d of %d commands", len(replies), want)
	}
	for i, name := range taskPages {
		page := stepBlock.ReplaceAllStringFunc(pages[i], func(block string) string {
			return typedCommand.ReplaceAllStringFunc(block, func(text string) string {
				typed, got := typedCommand.FindStringSubmatch(text), replies[0]
				replies = replies[1:]
				return judge(t, name, typed[1], typed[2], trialProgress.ReplaceAllString(got[1], "$1"), got[2])
			})
		})
		if *update {
			check(t, os.WriteFile(taskPage(name), []byte(page), 0o644))
		}
	}
}

func taskPage(name string) string { return filepath.Join(repository, "docs", name+".md") }

// script returns a page's steps for the guest's shell.
func script(page string) string {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
	var steps strings.Builder
	for _, block := range stepBlock.FindAllStringSubmatch(page, -1) {
		if path := block[3]; path != "" {
			fmt.Fprintf(&steps, "printf %%s %s | install -D -m 644 /dev/stdin %s\n", quote(block[2]), path)
		}
		for _, typed := range typedCommand.FindAllStringSubmatch(block[1], -1) {
			fmt.Fprintf(&steps, "type_in %s\n", quote(typed[1]))
		}
	}
	return steps.String()
}

// judge returns the command with what it has printed. Figures and states differ from run to run, so
// only the words of the first line must be the page's.
func judge(t *testing.T, page, command, shown, printed, status string) string {
	if status != "0" {
		t.Errorf("%s: %q exits with %s:\n%s", page, command, status, printed)
	}
	if shown == "" {
		return "$ " + command + "\n"
	}
	if !*update && firstWords(shown) != firstWords(printed) {
		t.Errorf("%s: %q prints\n%sbut the page shows\n%s", page, command, printed, shown)
	}
	return "$ " + command + "\n" + printed
}

var figureOrSpace = regexp.MustCompile(`(\s|\S*\d\S*)+`)

func firstWords(output string) string {
	line, _, _ := strings.Cut(output, "\n")
	return figureOrSpace.ReplaceAllString(line, " ")
}

func TestTheGuestGetsEveryCommandOfTheTaskPages(t *testing.T) {
	paths, err := filepath.Glob(taskPage("*"))
	check(t, err)
	untyped := regexp.MustCompile("(?m)^(sudo )?(bin/)?siad-loader ")
	for _, path := range paths {
		page, name := read(t, path), strings.TrimSuffix(filepath.Base(path), ".md")
		if untyped.MatchString(page) {
			t.Errorf("%s has a command outside a console block", name)
		}
		if hasSteps, listed := script(page) != "", slices.Contains(taskPages, name); hasSteps != listed {
			t.Errorf("%s has steps: %t, and is in taskPages: %t", name, hasSteps, listed)
		}
	}
}
