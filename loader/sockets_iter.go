package loader

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// newSocketIterator fails on hardened hosts, which forbid the tracing programs that iterators are.
func (l *linker) newSocketIterator(name string) (*link.Iter, error) {
	spec, err := loadBpf()
	if err != nil {
		return nil, err
	}
	variable := spec.Variables[bpfVarAlgorithmName]
	padded := make([]byte, variable.Size())
	copy(padded, name)
	if err := variable.Set(padded); err != nil {
		return nil, err
	}
	programs, err := l.load(spec, bpfProgListSockets)
	if err != nil {
		return nil, err
	}
	return link.AttachIter(link.IterOptions{Program: programs[bpfProgListSockets]})
}

func iterateSockets(iterator *link.Iter, current ebpf.MapID, visit func(socket)) error {
	file, err := iterator.Open()
	if err != nil {
		return err
	}
	defer file.Close()
	reader := bufio.NewReader(file)
	for {
		var view bpfSiadSocketView
		switch err := binary.Read(reader, binary.NativeEndian, &view); {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, unix.EAGAIN):
			// The kernel pauses after a million sockets without output.
		case err != nil:
			return fmt.Errorf("list sockets: %w", err)
		default:
			local, _ := view.Endpoints.decode()
			visit(socket{local: local, inode: view.Inode, listening: view.Listening, oldCode: ebpf.MapID(view.OpsMapId) != current})
		}
	}
}
