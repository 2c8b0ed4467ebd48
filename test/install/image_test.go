package install

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcp-siad/siad/internal/lab/vm"
	"github.com/tcp-siad/siad/internal/testenv"
)

const image = "localhost/siad-loader"

// TestImage builds the Dockerfile here, and runs TestContainer on the result in a guest,
// so that it does not depend on this machine's container runtime or cgroup layout.
func TestImage(t *testing.T) {
	testenv.Long(t)
	root := newGuest(t, read(t, "testdata/guest/containers"))
	home := filepath.Join(root, "root")
	buildImage(t, filepath.Join(home, "image.tar"))
	run(t, "cp", "--recursive", "--parents", "docs/install.md", "deploy/kubernetes", home)
	output(t, command(t, ".", []string{"CGO_ENABLED=0"}, "go", "test", "-c", "-o", filepath.Join(home, "test/install/install.test")))
	boot(t, vm.DefaultKernel, root)
}

// buildImage pulls nothing: the builder image is busybox, with this machine's Go and its caches mounted.
func buildImage(t *testing.T, archive string) {
	t.Helper()
	store := t.TempDir()
	buildah := func(args ...string) {
		run(t, "buildah", append([]string{"--root", store + "/root", "--runroot", store + "/run", "--storage-driver", "vfs"}, args...)...)
	}

	builder := t.TempDir()
	busybox, err := exec.LookPath("busybox")
	check(t, err)
	write(t, filepath.Join(builder, "bin/sh"), read(t, busybox))
	write(t, filepath.Join(builder, "tmp/.keep"), "")
	write(t, filepath.Join(builder, "Dockerfile"),
		"FROM scratch\nCOPY . /\nENV PATH=/goroot/bin:/bin GOMODCACHE=/modules GOCACHE=/cache GOPROXY=off\n")
	buildah("build", "--isolation", "chroot", "--tag", "localhost/go", builder)

	run(t, "go", "list", "-deps", "./cmd/siad-loader") // downloads what the build needs
	paths := strings.Split(run(t, "go", "env", "GOROOT", "GOMODCACHE", "GOCACHE"), "\n")
	buildah("build", "--isolation", "chroot", "--pull-never", "--tag", image,
		"--build-arg", "GO_IMAGE=localhost/go", "--build-arg", "VERSION=1.2.3",
		"--volume", paths[0]+":/goroot:ro", "--volume", paths[1]+":/modules:ro", "--volume", paths[2]+":/cache", ".")
	buildah("push", image, "docker-archive:"+archive+":"+image)
}
