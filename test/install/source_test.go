package install

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/tcp-siad/siad/internal/testenv"
)

// The clone has the last commit, so this also finds a file that was never added.
func TestCloneNeedsOnlyGo(t *testing.T) {
	origin, err := filepath.Abs(repository)
	check(t, err)
	if _, err := os.Stat(filepath.Join(origin, ".git")); err != nil {
		testenv.Skip(t, "needs a git checkout")
	}
	dir := t.TempDir()
	clone := filepath.Join(dir, "siad")
	// Root may be running the tests in someone else's checkout.
	write(t, filepath.Join(dir, "gitconfig"), "[safe]\ndirectory = *\n")
	output(t, command(t, dir, []string{"GIT_CONFIG_GLOBAL=" + filepath.Join(dir, "gitconfig")},
		"git", "clone", "--quiet", "--depth=1", "file://"+origin, clone))

	// With no C compiler on the PATH, Go turns cgo off by itself.
	goBin := filepath.Join(run(t, "go", "env", "GOROOT"), "bin")
	goTool, onlyGo := filepath.Join(goBin, "go"), []string{"PATH=" + goBin, "CGO_ENABLED=", "CC="}

	t.Run("siad-loader", func(t *testing.T) {
		output(t, command(t, clone, onlyGo, goTool, "build", "-buildvcs=false", "./cmd/siad-loader"))
		binary, opts, ns := filepath.Join(clone, "siad-loader"), testenv.Options(t), testenv.NewNetns(t)
		output(t, ns.Command(binary, "attach", "--oneshot", "--default", "--config", filepath.Join(clone, "deploy/siad.yaml"),
			"--algorithm-name", opts.Name, "--pin-dir", opts.PinDir))
		conn := ns.Dial(ns.Listen("127.0.0.1:0").String())
		wantText(t, "flows", output(t, ns.Command(binary, "flows", "--json", "--pin-dir", opts.PinDir)), conn.LocalAddr().String())
	})

	t.Run("outside module", func(t *testing.T) {
		module := filepath.Join(dir, "importer")
		write(t, filepath.Join(module, "main.go"), read(t, "testdata/importer/main.go"))
		write(t, filepath.Join(module, "go.sum"), read(t, clone, "go.sum"))
		for _, args := range [][]string{
			{"mod", "init", "example.com/importer"},
			{"mod", "edit", "-require=github.com/tcp-siad/siad@v0.0.0", "-replace=github.com/tcp-siad/siad=../siad"},
			{"build", "-mod=mod", "-buildvcs=false"},
		} {
			output(t, command(t, module, onlyGo, goTool, args...))
		}
		opts := testenv.Options(t)
		got := output(t, testenv.NewNetns(t).Command(filepath.Join(module, "importer"), opts.Name, opts.PinDir))
		wantText(t, "the importer's output", got, "siad_registered 1", "siad_flow_cwnd")
	})
}
