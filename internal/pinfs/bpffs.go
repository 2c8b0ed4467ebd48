package pinfs

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/host"
)

// SystemMount is where a host mounts its BPF file system.
const SystemMount = "/sys/fs/bpf"

// Create makes the folder, and mounts the system's bpffs if that is where it belongs.
func (d Dir) Create() error {
	if d.needsMount() {
		if err := mountSystemBPFFS(); err != nil {
			return err
		}
	}
	if !host.IsFilesystem(d.nearestExisting(), unix.BPF_FS_MAGIC) {
		return d.notOnBPFFS()
	}
	if err := d.checkOwner(); err != nil {
		return err
	}
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return fmt.Errorf("%w; the BPF file system must be mounted writable", err)
	}
	return d.checkOwner() // someone may have been quicker
}

func (d Dir) nearestExisting() string {
	base := string(d)
	for !exists(base) && base != filepath.Dir(base) {
		base = filepath.Dir(base)
	}
	return base
}

func (d Dir) notOnBPFFS() error {
	// With fs.protected_symlinks, not even root may follow another user's link in a sticky folder.
	if _, err := os.Stat(d.nearestExisting()); errors.Is(err, fs.ErrPermission) {
		return cmp.Or(checkOwnerOf(d.nearestExisting()), err)
	}
	return fmt.Errorf("%s is not on a BPF file system; choose a folder under %s, or run: mount -t bpf bpf DIR", d, SystemMount)
}

func cannotMount(err error) error {
	return fmt.Errorf("bpffs is not mounted, and cannot be: %w; on the host, run: mount -t bpf bpf %s, and give a container that mount", err, SystemMount)
}

func (d Dir) needsMount() bool {
	return d.nearestExisting() == SystemMount && !host.IsFilesystem(SystemMount, unix.BPF_FS_MAGIC)
}

func mountSystemBPFFS() error {
	// Of two mounts at once, the second would hide the first one's pins.
	lock, err := lockDir(filepath.Dir(SystemMount))
	if err != nil {
		return err
	}
	defer lock.Close()
	if host.IsFilesystem(SystemMount, unix.BPF_FS_MAGIC) {
		return nil
	}
	if err := unix.Mount("bpf", SystemMount, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=0700"); err != nil {
		return cannotMount(err)
	}
	return nil
}

// CheckWritable says where pins would go, or why they cannot. It changes nothing.
func (d Dir) CheckWritable() (string, error) {
	if d.needsMount() {
		// This asks for the same privilege as a mount, and mounts nothing.
		fd, err := unix.Fsopen("bpf", unix.FSOPEN_CLOEXEC)
		if err != nil {
			return "", cannotMount(err)
		}
		return "not mounted; attach will mount it on " + SystemMount, unix.Close(fd)
	}
	base := d.nearestExisting()
	if !host.IsFilesystem(base, unix.BPF_FS_MAGIC) {
		return "", d.notOnBPFFS()
	}
	if err := unix.Access(base, unix.W_OK); err != nil {
		return "", fmt.Errorf("%s: %w; mount it writable, and run as its owner", base, err)
	}
	return "pins go in " + string(d), d.checkOwner()
}

// WouldMountPrivately reports whether [Dir.Create] would make a mount that the host does not see.
func (d Dir) WouldMountPrivately() bool {
	return d.needsMount() && (!host.SeesAllProcesses() || hasOwnMounts())
}

// WouldMountBriefly reports whether such a mount would even end with this command.
func (d Dir) WouldMountBriefly() bool {
	return d.needsMount() && (os.Getpid() == 1 || hasOwnMounts())
}

// hasOwnMounts compares with the first process, or with the parent where a sandbox hides that.
func hasOwnMounts() bool {
	for _, pid := range []int{1, os.Getppid()} {
		if shares, known := host.SharesMountsWith(pid); known {
			return !shares
		}
	}
	return false
}
