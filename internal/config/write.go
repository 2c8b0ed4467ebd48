package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// replacement swaps a file's content in one step, with other savers locked out.
type replacement struct {
	path   string
	folder *os.File
	staged string
}

// beginReplacement follows symbolic links, so that a link stays a link.
func beginReplacement(path string) (*replacement, error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	} else if _, statErr := os.Lstat(path); statErr == nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	// The lock is on the folder because the rename gives the file a new inode.
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX); err != nil {
		return nil, errors.Join(err, folder.Close())
	}
	return &replacement{path: path, folder: folder}, nil
}

// stage writes text beside the file, with the file's owner and mode.
func (r *replacement) stage(text string) error {
	old, err := os.Stat(r.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if old != nil && !old.Mode().IsRegular() {
		return errors.New("it is not a regular file")
	}
	file, err := os.CreateTemp(r.folder.Name(), "."+filepath.Base(r.path)+".*")
	if err != nil {
		return err
	}
	r.staged = file.Name()
	_, err = file.WriteString(text)
	mode := fs.FileMode(0o644)
	if old != nil {
		owner := old.Sys().(*syscall.Stat_t)
		mode, err = old.Mode().Perm(), errors.Join(err, file.Chown(int(owner.Uid), int(owner.Gid)))
	}
	return errors.Join(err, file.Chmod(mode), file.Sync(), file.Close())
}

func (r *replacement) commit() error {
	if err := os.Rename(r.staged, r.path); err != nil {
		return err
	}
	r.staged = ""
	return r.folder.Sync()
}

// close drops what was staged and not committed, and releases the lock.
func (r *replacement) close() {
	if r.staged != "" {
		_ = os.Remove(r.staged)
	}
	_ = r.folder.Close()
}
