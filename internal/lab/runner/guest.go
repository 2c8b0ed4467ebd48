package runner

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"runtime"
	"time"

	"github.com/tcp-siad/siad/internal/lab/emulator"
	"github.com/tcp-siad/siad/internal/lab/scenario"
	"github.com/tcp-siad/siad/internal/lab/vm"
)

// The guest runs this very program, which init turns into a server of requests.
const guestName = "siad-lab-guest"

// Every wake-up in the guest costs real time. The large timer slack, which the emulator's
// thread takes back for itself, keeps the Go runtime's monitor thread asleep. The collector
// runs only between scenarios.
const guestScript = `
echo 200000 200000 200000 >/proc/sys/net/ipv4/tcp_mem
ulimit -n 100000
echo 5000000000 >/proc/self/timerslack_ns
export GOGC=off GODEBUG=asyncpreemptoff=1
exec /` + guestName

// guestSilence is how long a guest may say nothing before it counts as hung.
const guestSilence = 10 * time.Minute

type request struct {
	Scenario scenario.Scenario
	Object   []byte
}

// reply reports progress, unless it has a Result or an Error.
type reply struct {
	At     time.Duration    `json:",omitempty"`
	Result *scenario.Result `json:",omitempty"`
	Error  string           `json:",omitempty"`
}

// init takes over before main, so that any program that uses this package can be its own guest.
func init() {
	if os.Args[0] == "/"+guestName {
		fmt.Fprintln(os.Stderr, serve(os.Stdin, os.Stdout))
		os.Exit(1)
	}
}

// serve returns only if it fails: the host ends the guest.
func serve(in io.Reader, out io.Writer) error {
	requests, replies := json.NewDecoder(in), json.NewEncoder(out)
	var siad privateSIAD
	progress := func(at time.Duration) { _ = replies.Encode(reply{At: at}) } // the last reply would fail too
	for {
		var r request
		if err := requests.Decode(&r); err != nil {
			return err
		}
		siad.object = r.Object
		result, err := siad.run(context.Background(), r.Scenario, emulator.Options{VirtualTime: true, Progress: progress})
		answer := reply{Result: &result}
		if err != nil {
			answer = reply{Error: err.Error()}
		}
		if err := replies.Encode(answer); err != nil {
			return err
		}
		runtime.GC()
		time.Sleep(time.Second) // the kernel takes the namespaces down meanwhile
	}
}

// guest is the host's end of a guest in virtual time.
type guest struct {
	requests *json.Encoder
	replies  *json.Decoder
	cancel   context.CancelCauseFunc
	close    func()
}

func bootGuest(ctx context.Context, kernel vm.Kernel, modules []string) (*guest, error) {
	stdin, requests, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	replies, stdout := io.Pipe()
	ctx, cancel := context.WithCancelCause(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer stdin.Close()
		outcome, err := vm.Run(ctx, vm.Guest{
			Kernel:      kernel,
			Modules:     modules,
			Files:       map[string]string{guestName: fmt.Sprintf("/proc/%d/exe", os.Getpid())},
			Script:      guestScript,
			Stdin:       stdin,
			Stdout:      stdout,
			VirtualTime: true,
			MemoryMB:    2048,
			Timeout:     math.MaxInt64, // run has one of its own
		})
		if err == nil {
			err = fmt.Errorf("the emulator ended in the guest with exit code %d: %s", outcome.ExitCode, outcome.Output)
		}
		stdout.CloseWithError(err)
	}()
	return &guest{
		requests: json.NewEncoder(requests),
		replies:  json.NewDecoder(replies),
		cancel:   cancel,
		close: func() {
			cancel(nil)
			replies.Close()
			<-done
			requests.Close()
		},
	}, nil
}

func (g *guest) run(r request, progress func(time.Duration)) (scenario.Result, error) {
	watchdog := time.AfterFunc(guestSilence, func() {
		g.cancel(fmt.Errorf("the guest made no progress for %v", guestSilence))
	})
	defer watchdog.Stop()
	_ = g.requests.Encode(r) // if the guest is gone, the next read says why
	for {
		var answer reply
		switch err := g.replies.Decode(&answer); {
		case err != nil:
			return scenario.Result{}, err
		case answer.Error != "":
			return scenario.Result{}, errors.New(answer.Error)
		case answer.Result != nil:
			return *answer.Result, nil
		}
		watchdog.Reset(guestSilence)
		progress(answer.At)
	}
}
