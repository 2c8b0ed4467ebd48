package loader

import (
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

type mount struct{ root, point string }

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// mountsOf lists the mounts of one type that a process sees, or none if it is out of reach.
func mountsOf(pid, fsType string) []mount {
	info, _ := os.ReadFile("/proc/" + pid + "/mountinfo")
	var mounts []mount
	for line := range strings.Lines(string(info)) {
		head, tail, _ := strings.Cut(line, " - ")
		if fields := strings.Fields(head); len(fields) > 4 && strings.HasPrefix(tail, fsType+" ") {
			mounts = append(mounts, mount{root: fields[3], point: mountEscapes.Replace(fields[4])})
		}
	}
	return mounts
}

// numberedIn lists the processes, threads or descriptors in a folder of /proc, or none if it has gone.
func numberedIn(path string) []string {
	dir, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(-1)
	return slices.DeleteFunc(names, func(name string) bool { return name[0] < '0' || name[0] > '9' })
}

func isFilesystem(path string, magic int64) bool {
	var stat unix.Statfs_t
	return unix.Statfs(path, &stat) == nil && stat.Type == magic
}
