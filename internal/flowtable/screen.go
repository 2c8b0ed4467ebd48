package flowtable

import (
	"context"
	"fmt"
	"iter"
	"os"
	"os/signal"
	"strings"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/tcp-siad/siad/internal/units"
)

// Terminal controls. Wrapping is off so that a line too long is cut and cannot scroll the screen.
const (
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"
	cursorHome  = "\x1b[H"
	clearLine   = "\x1b[2K"
	inverse     = "\x1b[7m"
	plain       = "\x1b[m"

	ctrlC = '\x03'
	ctrlD = '\x04'
)

const (
	fallbackWidth, fallbackHeight = 80, 24 // for a serial console, which reports no size
	headerLines                   = 3
)

// HasScreen reports whether out is a terminal that [Watch] can draw on.
func HasScreen(out *os.File) bool {
	return term.IsTerminal(int(out.Fd())) && os.Getenv("TERM") != "dumb"
}

// Watch draws each sample over the one before, until the user quits or the samples end.
// The samples must end when ctx does.
func Watch(ctx context.Context, in, out *os.File, q Query, samples iter.Seq2[*Sample, error]) error {
	keys, restore := readKeys(ctx, in)
	defer restore()
	fmt.Fprint(out, enterScreen+cursorHome+"Measuring rates...")
	defer fmt.Fprint(out, leaveScreen)

	resized := make(chan os.Signal, 1)
	signal.Notify(resized, unix.SIGWINCH)
	defer signal.Stop(resized)

	fresh, ended := relay(ctx, samples)
	var sample *Sample
	widths := columnWidths{}
	for {
		select {
		case err := <-ended:
			return err
		case sample = <-fresh:
		case <-resized:
		case key := <-keys:
			if key == 'q' || key == ctrlC || key == ctrlD {
				return nil
			}
			q = q.pressed(key)
		}
		if sample == nil {
			continue
		}
		width, height, err := term.GetSize(int(out.Fd()))
		if err != nil || width == 0 || height == 0 {
			width, height = fallbackWidth, fallbackHeight
		}
		if _, err := out.WriteString(sample.frame(q, width, height, widths)); err != nil {
			return err
		}
	}
}

// relay moves the waiting for samples off the goroutine that answers keys.
func relay(ctx context.Context, samples iter.Seq2[*Sample, error]) (<-chan *Sample, <-chan error) {
	fresh, ended := make(chan *Sample), make(chan error, 1)
	go func() {
		defer close(ended)
		for sample, err := range samples {
			if err != nil {
				ended <- err
				return
			}
			select {
			case fresh <- sample:
			case <-ctx.Done():
				return
			}
		}
	}()
	return fresh, ended
}

// readKeys sends what is typed, key by key. It leaves alone an input that is not a
// terminal, or is another job's: touching that would stop the process.
func readKeys(ctx context.Context, in *os.File) (keys <-chan byte, restore func()) {
	fd := int(in.Fd())
	if foreground, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP); err != nil || int(foreground) != unix.Getpgrp() {
		return nil, func() {}
	}
	saved, err := term.MakeRaw(fd)
	if err != nil {
		return nil, func() {}
	}
	typed := make(chan byte)
	go func() {
		for key := make([]byte, 1); ; {
			if _, err := in.Read(key); err != nil {
				return
			}
			select {
			case typed <- key[0]:
			case <-ctx.Done():
				return
			}
		}
	}()
	return typed, func() { _ = term.Restore(fd, saved) } // fails only if the terminal is gone
}

func (q Query) pressed(key byte) Query {
	switch key {
	case 's':
		q.Order = q.Order.next()
	case 'r':
		q.Reverse = !q.Reverse
	case 'w':
		q.Wide = !q.Wide
	}
	return q
}

// frame is what to write to turn the screen into a view of the sample.
func (s *Sample) frame(q Query, width, height int, widths columnWidths) string {
	if room := max(height-headerLines, 1); q.Limit == 0 || q.Limit > room {
		q.Limit = room
	}
	table := s.fit(q, width, widths)
	table[0] = inverse + table[0] + plain
	lines := append([]string{s.Summary(q), "q quit, s sort, r reverse, w wide"}, table...)
	for len(lines) < height {
		lines = append(lines, "")
	}
	return cursorHome + clearLine + strings.Join(lines[:height], "\r\n"+clearLine)
}

// Summary is one line about a sample that has rates.
func (s *Sample) Summary(q Query) string {
	var rate units.Rate
	for _, row := range s.Rows {
		rate += row.Rate
	}
	summary := fmt.Sprintf("%s  flows: %d", s.Time.Format(time.TimeOnly), s.Total)
	if q.Filter != (Filter{}) {
		summary += fmt.Sprintf("  matching: %d", len(s.Rows))
	}
	if q.Limit > 0 && q.Limit < len(s.Rows) {
		summary += fmt.Sprintf("  shown: %d", q.Limit)
	}
	summary += fmt.Sprintf("  rate: %s  sort: %s", rate.Rounded(), q.Order)
	if q.Reverse {
		summary += ", reversed"
	}
	return summary
}
