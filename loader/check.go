package loader

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// A Finding is the result of one test of [Check].
type Finding struct {
	Name   string // what was tested, such as "privileges"
	Detail string // what was found, if Err is nil
	Err    error  // why SIAD cannot run, and what to change
}

// Check tests whether this host can run SIAD, and leaves nothing behind. It can if no finding
// has an error.
func Check(opts Options) []Finding {
	if err := opts.validate(); err != nil {
		return []Finding{{Name: "options", Err: err}}
	}
	l := newLinker()
	defer l.Close()
	_, kernelErr := findOpsValue(l.types)
	privilegeErr := checkPrivileges()
	findings := []Finding{
		{"kernel", "Linux " + kernelRelease() + " with BTF and struct_ops", kernelErr},
		{"privileges", "CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN", privilegeErr},
	}
	if kernelErr != nil || privilegeErr != nil {
		return findings
	}
	add := func(name string, test func() (string, error)) {
		detail, err := test()
		findings = append(findings, Finding{name, detail, err})
	}
	add("bpffs", opts.pins().checkWritable)
	add("name", func() (string, error) { return checkName(opts) })
	add("programs", func() (string, error) { return l.tryAlgorithm(opts.Object) })
	add("cgroups", func() (string, error) { return l.tryHooks(opts.SockoptCgroup) })
	return findings
}

func (d pinDir) checkWritable() (string, error) {
	if d.needsMount() {
		// This asks for the same privilege as a mount, and mounts nothing.
		fd, err := unix.Fsopen("bpf", unix.FSOPEN_CLOEXEC)
		if err != nil {
			return "", cannotMount(err)
		}
		return "not mounted; attach will mount it on " + systemBPFFS, unix.Close(fd)
	}
	base := d.nearestExisting()
	if !isFilesystem(base, unix.BPF_FS_MAGIC) {
		return "", d.notOnBPFFS()
	}
	if err := unix.Access(base, unix.W_OK); err != nil {
		return "", fmt.Errorf("%s: %w; mount it writable, and run as its owner", base, err)
	}
	return "pins go in " + string(d), nil
}

func checkName(opts Options) (string, error) {
	rec, err := opts.pins().readRecord(opts.Name)
	if err != nil && !errors.Is(err, ErrNotAttached) {
		return "", err
	}
	name := cmp.Or(rec.Name, opts.Name, DefaultName)
	if id, _ := opts.pins().registered(); id != 0 {
		return name + " is attached", nil
	}
	if isAvailable(name) {
		return "", nameTaken(name)
	}
	return name + " is free", nil
}

// tryAlgorithm loads the code, and registers it for a moment where a crash could not leave it so.
func (l *linker) tryAlgorithm(object []byte) (string, error) {
	if err := l.openShared("", 1); err != nil {
		return "", err
	}
	spec, err := algorithmSpec(object)
	if err != nil {
		return "", err
	}
	a, err := l.loadAlgorithm(spec)
	if err != nil {
		return "", err
	}
	ops, err := l.newOpsMap(a)
	if err != nil {
		return "", err
	}
	defer ops.Close()
	if !needsLink(ops) {
		return "accepted; on this kernel an upgrade frees the name for a moment", nil
	}
	if err := a.fill(ops, passingName()); err != nil {
		return "", explainLoad(err)
	}
	trial, err := link.AttachStructOps(link.StructOpsOptions{Map: ops})
	if err != nil {
		return "", explainLoad(err)
	}
	return "accepted; upgrades have no gap", trial.Close()
}

// tryHooks fails only if the socket options are asked for: SIAD runs without them.
func (l *linker) tryHooks(cgroup string) (string, error) {
	_, err := l.loadHooks(cmp.Or(cgroup, "/"))
	if err != nil && cgroup == "" {
		return fmt.Sprintf("cgroup rules and socket options will not work: %v", err), nil
	}
	return "cgroup rules and socket options are possible", err
}
