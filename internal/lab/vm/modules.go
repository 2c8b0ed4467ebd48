package vm

import (
	"bytes"
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/zstd"
)

// ErrNoModule means that a kernel has a module neither as a file nor built in.
var ErrNoModule = errors.New("no such kernel module")

type module struct {
	name string
	code []byte
}

// moduleIndex maps a module's name to its file, or to "" if it is built in.
type moduleIndex map[string]string

// indexModules walks the tree, since a package that is only unpacked has no modules.dep.
func (k Kernel) indexModules() (moduleIndex, error) {
	index := moduleIndex{}
	builtin, err := os.ReadFile(filepath.Join(k.Modules, "modules.builtin"))
	if err != nil {
		return nil, fmt.Errorf("list the kernel's modules: %w", err)
	}
	for file := range strings.FieldsSeq(string(builtin)) {
		index[moduleName(file)] = ""
	}
	return index, filepath.WalkDir(filepath.Join(k.Modules, "kernel"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && strings.Contains(entry.Name(), ".ko") {
			index[moduleName(path)] = path
		}
		return err
	})
}

// HasModule returns an error that wraps ErrNoModule if the kernel lacks a module.
func (k Kernel) HasModule(name string) error {
	index, err := k.indexModules()
	if _, ok := index[name]; err == nil && !ok {
		return fmt.Errorf("%w in Linux %s: %s", ErrNoModule, k.Release, name)
	}
	return err
}

func moduleName(file string) string {
	name, _, _ := strings.Cut(filepath.Base(file), ".ko")
	return strings.ReplaceAll(name, "-", "_")
}

// resolve returns the named modules and those they need, in the order of loading.
// It marks what it has returned as built in, so that nothing comes twice.
func (index moduleIndex) resolve(ctx context.Context, names []string) ([]module, error) {
	var modules []module
	for _, name := range names {
		name = moduleName(name)
		file, ok := index[name]
		if !ok {
			return nil, fmt.Errorf("%w: %s", ErrNoModule, name)
		}
		if file == "" {
			continue
		}
		index[name] = ""
		code, needs, err := readModule(ctx, file)
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", file, err)
		}
		needed, err := index.resolve(ctx, needs)
		if err != nil {
			return nil, err
		}
		modules = append(append(modules, needed...), module{name, code})
	}
	return modules, nil
}

func readModule(ctx context.Context, file string) (code []byte, needs []string, err error) {
	if code, err = os.ReadFile(file); err != nil {
		return nil, nil, err
	}
	if code, err = decompress(ctx, code); err != nil {
		return nil, nil, err
	}
	object, err := elf.NewFile(bytes.NewReader(code))
	if err != nil {
		return nil, nil, err
	}
	section := object.Section(".modinfo")
	if section == nil {
		return nil, nil, errors.New("not a kernel module")
	}
	info, err := section.Data()
	for field := range strings.SplitSeq(string(info), "\x00") {
		if list, ok := strings.CutPrefix(field, "depends="); ok && list != "" {
			needs = strings.Split(list, ",")
		}
	}
	return code, needs, err
}

// decompress returns the ELF file in data, packed as distributions pack kernels and modules.
func decompress(ctx context.Context, data []byte) ([]byte, error) {
	switch {
	case bytes.HasPrefix(data, []byte(elf.ELFMAG)):
		return data, nil
	case bytes.HasPrefix(data, []byte("\xfd7zXZ")):
		xz := exec.CommandContext(ctx, "xz", "--decompress", "--stdout")
		xz.Stdin = bytes.NewReader(data)
		return output(xz)
	case bytes.HasPrefix(data, []byte("\x28\xb5\x2f\xfd")):
		decoder, err := zstd.NewReader(nil)
		if err != nil {
			return nil, err
		}
		defer decoder.Close()
		return decoder.DecodeAll(data, nil)
	}
	return nil, errors.New("packed with neither xz nor zstd")
}
