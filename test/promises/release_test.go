// Package promises holds today's code against the last release: what was written for it keeps
// working, and what was stored with it opens whole. The tests ask the released build what it offers.
package promises

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tcp-siad/siad/internal/lab/vm"
	"github.com/tcp-siad/siad/internal/testenv"
)

// releasedCommit is the last release.
const releasedCommit = "b4ff8076965fc228310a1eda14f67ebe73b1c706"

const repository = "../.."

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inRelease returns a path in the release's source, which has its commands built in bin.
func inRelease(t *testing.T, path string) string {
	t.Helper()
	root, err := vm.Cached(t.Context(), "releases", releasedCommit, func(root string) error { return buildRelease(t.Context(), root) })
	if errors.Is(err, errNoHistory) {
		testenv.Skip(t, "%v", err)
	}
	must(t, err)
	return filepath.Join(root, path)
}

var errNoHistory = errors.New("needs a clone with the released commit (git fetch --unshallow)")

func buildRelease(ctx context.Context, root string) error {
	archive := root + ".tar"
	if _, err := output(command(ctx, repository, "git", "archive", "--prefix", filepath.Base(root)+"/", "--output", archive, releasedCommit)); err != nil {
		return fmt.Errorf("%w: %w", errNoHistory, err)
	}
	if _, err := output(command(ctx, filepath.Dir(root), "tar", "--extract", "--file", archive)); err != nil {
		return err
	}
	_, err := output(command(ctx, root, "go", "build", "-buildvcs=false", "-o", "bin/", "./cmd/..."))
	return err
}

// builds returns a command as it was released, and as it is today.
func builds(t *testing.T, name string) (released, today string) {
	t.Helper()
	if testenv.InGuest() {
		return "/released/" + name, "/today/" + name
	}
	return inRelease(t, "bin/"+name), testenv.Binary(t, name)
}

func command(ctx context.Context, dir, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
	return cmd
}

// output returns what a command prints, and puts its complaints into the error.
func output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%v: %w\n%s", cmd.Args, err, &stderr)
	}
	return stdout.String(), nil
}

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	out, err := output(command(t.Context(), dir, program, args...))
	must(t, err)
	return out
}

// matches returns the first group of each match in the files that the patterns name. There must be some.
func matches(t *testing.T, expression string, patterns ...string) []string {
	t.Helper()
	var found []string
	for _, pattern := range patterns {
		files, err := filepath.Glob(pattern)
		must(t, err)
		for _, file := range files {
			if strings.HasSuffix(file, "_test.go") {
				continue
			}
			text, err := os.ReadFile(file)
			must(t, err)
			for _, match := range regexp.MustCompile(expression).FindAllSubmatch(text, -1) {
				found = append(found, string(match[1]))
			}
		}
	}
	if len(found) == 0 {
		t.Fatalf("nothing in %v matches %s", patterns, expression)
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// Expressions for matches.
const (
	jsonTag   = `json:"(\w+)`
	yamlTag   = `yaml:"(\w+)`
	yamlKey   = `(\w+):`
	yamlBlock = "(?s)```yaml\n(.*?)```"
)

// wantAll fails for each of the release's names that is not among those found.
func wantAll(t *testing.T, released, found []string, complaint string) {
	t.Helper()
	for _, name := range released {
		if !slices.Contains(found, name) {
			t.Errorf("%s: %s", complaint, name)
		}
	}
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.yaml")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
