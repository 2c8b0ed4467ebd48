package vm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// CacheDir returns the folder in which the lab keeps a kind of thing, and makes it.
func CacheDir(kind string) (string, error) {
	base, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("no folder for the lab's cache: %w", err)
	}
	dir := filepath.Join(base, "siad", kind)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", fmt.Errorf("make the lab's cache: %w; set XDG_CACHE_HOME to a folder that you can write", err)
	}
	return dir, nil
}

// fetchKernel returns a folder in which Debian's package of a kernel version is unpacked.
func fetchKernel(ctx context.Context, version string) (string, error) {
	root, err := cached(ctx, version, func(root string) error {
		name, err := kernelPackage(ctx, version)
		if err != nil {
			return err
		}
		download := exec.CommandContext(ctx, "apt-get", "download", name)
		download.Dir = filepath.Dir(root)
		if _, err := output(download); err != nil {
			return fmt.Errorf("%w; apt-get update may help", err)
		}
		files, err := os.ReadDir(download.Dir)
		if err != nil || len(files) != 1 {
			return errors.Join(fmt.Errorf("apt-get did not leave %s in %s", name, download.Dir), err)
		}
		_, err = output(exec.CommandContext(ctx, "dpkg-deb", "--extract", filepath.Join(download.Dir, files[0].Name()), root))
		return err
	})
	if err != nil && root != "" && ctx.Err() == nil {
		return "", fmt.Errorf("%w: cannot fetch Linux %s: %w\n"+
			"Name a kernel of your own (--kernel /boot/vmlinuz-RELEASE), or unpack Debian's package with: dpkg-deb -x linux-image-%s.*.deb %s",
			ErrUnavailable, version, err, version, root)
	}
	return root, err
}

// kernelPackage follows Debian's metapackages to the current build of a version.
func kernelPackage(ctx context.Context, version string) (string, error) {
	depends := regexp.MustCompile(`linux-image-` + regexp.QuoteMeta(version) + `\.\d\S*-amd64`)
	for _, meta := range []string{"linux-image-" + version + "-amd64", "linux-image-amd64"} {
		// apt-cache fails for a metapackage that this release lacks.
		text, _ := exec.CommandContext(ctx, "apt-cache", "depends", meta).Output()
		if name := depends.Find(text); name != nil {
			return string(name), nil
		}
	}
	return "", errors.New("apt knows no such Debian kernel (Debian 12 has 6.1 and 6.12, after apt-get update)")
}

// cached returns the path of an entry of the kernel cache, even if it fails to make it.
// A missing entry is made by one process, alone in a folder, and appears whole or not at all.
func cached(ctx context.Context, name string, create func(path string) error) (string, error) {
	dir, err := CacheDir("kernels")
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	lock, err := lockFolder(ctx, dir)
	if err != nil {
		return path, err
	}
	defer lock.Close()
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	scratch := filepath.Join(dir, "partial")
	defer os.RemoveAll(scratch)
	if err := errors.Join(os.RemoveAll(scratch), os.Mkdir(scratch, 0o755)); err != nil {
		return path, err
	}
	if err := create(filepath.Join(scratch, name)); err != nil {
		return path, err
	}
	return path, os.Rename(filepath.Join(scratch, name), path)
}

// lockFolder polls, because a blocking flock could not be cancelled.
func lockFolder(ctx context.Context, dir string) (*os.File, error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	for {
		err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return folder, nil
		}
		if ctx.Err() != nil || !errors.Is(err, unix.EWOULDBLOCK) {
			folder.Close()
			return nil, errors.Join(ctx.Err(), fmt.Errorf("lock %s: %w", dir, err))
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// output runs a command, and puts what it complains of into the error.
func output(cmd *exec.Cmd) ([]byte, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", cmd.Args[0], err, strings.TrimSpace(stderr.String()))
	}
	return out, nil
}
