package loader

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

const systemBPFFS = "/sys/fs/bpf"

// create makes the folder, and mounts the system's bpffs if that is where it belongs.
func (d pinDir) create() error {
	if d.needsMount() {
		if err := mountSystemBPFFS(); err != nil {
			return err
		}
	}
	if !isFilesystem(d.nearestExisting(), unix.BPF_FS_MAGIC) {
		return d.notOnBPFFS()
	}
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return fmt.Errorf("%w; the BPF file system must be mounted writable", err)
	}
	return nil
}

func (d pinDir) nearestExisting() string {
	base := string(d)
	for !exists(base) && base != filepath.Dir(base) {
		base = filepath.Dir(base)
	}
	return base
}

func (d pinDir) notOnBPFFS() error {
	return fmt.Errorf("%s is not on a BPF file system; choose a folder under %s, or run: mount -t bpf bpf DIR", d, systemBPFFS)
}

func cannotMount(err error) error {
	return fmt.Errorf("bpffs is not mounted, and cannot be: %w; on the host, run: mount -t bpf bpf %s, and give a container that mount", err, systemBPFFS)
}

func (d pinDir) needsMount() bool {
	return d.nearestExisting() == systemBPFFS && !isFilesystem(systemBPFFS, unix.BPF_FS_MAGIC)
}

// sharesMountsWithInit reports whether a mount made now would outlive this process for certain.
func sharesMountsWithInit() bool {
	return inode("/proc/self/ns/pid") == hostPIDNamespace && inode("/proc/self/ns/mnt") == inode("/proc/1/ns/mnt")
}

func mountSystemBPFFS() error {
	// Of two mounts at once, the second would hide the first one's pins.
	lock, err := lockDir(filepath.Dir(systemBPFFS))
	if err != nil {
		return err
	}
	defer lock.Close()
	if isFilesystem(systemBPFFS, unix.BPF_FS_MAGIC) {
		return nil
	}
	if err := unix.Mount("bpf", systemBPFFS, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=0700"); err != nil {
		return cannotMount(err)
	}
	return nil
}
