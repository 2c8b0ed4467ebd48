package daemon

import "golang.org/x/sys/unix"

// fileWatch polls a path. Unlike inotify, that follows a swap of any symbolic
// link on the way, which is how Kubernetes updates a ConfigMap.
type fileWatch struct {
	path         string
	read, polled fileVersion
}

// fileVersion is zero for a file that is missing.
type fileVersion struct {
	device, inode uint64
	size          int64
	changed       unix.Timespec
}

func versionOf(path string) fileVersion {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return fileVersion{}
	}
	return fileVersion{stat.Dev, stat.Ino, stat.Size, stat.Ctim}
}

// markRead is called just before the file is read.
func (w *fileWatch) markRead() { w.read = versionOf(w.path) }

// stirred is true from a change until the poll after the last one. Time stamps
// are coarse, so a second change can hide behind the first.
func (w *fileWatch) stirred() bool {
	if w.changed() {
		w.read = w.polled
		return true
	}
	return w.polled != w.read || w.polled == fileVersion{}
}

// changed waits until two polls agree, so that a file is not read half written.
func (w *fileWatch) changed() bool {
	previous := w.polled
	w.polled = versionOf(w.path)
	return w.polled != w.read && w.polled == previous
}
