package monitoring

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/metrics"
)

// connectionsPerHolder keeps a process, which has both ends, under a limit of 20,000 descriptors.
const connectionsPerHolder = 5000

const holderVariable = "SIAD_TEST_HOLD_CONNECTIONS"

// holdConnections is the main function of the processes that [BenchmarkExporter] starts.
// It returns when its input ends.
func holdConnections() error {
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	// Only the client's end is to be a SIAD flow.
	config.Control = func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) {
			err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno")
		})
		return errors.Join(controlErr, err)
	}
	listener, err := config.Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	var held []*net.TCPConn
	for range connectionsPerHolder {
		client, server, err := exchange(listener.(*net.TCPListener))
		if err != nil {
			return err
		}
		// Go's keep-alive probes would be the machine's main load.
		if err := errors.Join(client.SetKeepAlive(false), server.SetKeepAlive(false), client.SetLinger(0)); err != nil {
			return err
		}
		held = append(held, client, server)
	}
	fmt.Println("holding")
	_, err = io.Copy(io.Discard, os.Stdin)
	runtime.KeepAlive(held)
	return err
}

func TestMain(m *testing.M) {
	if os.Getenv(holderVariable) == "" {
		m.Run()
	} else if err := holdConnections(); err != nil {
		log.Fatal(err)
	}
}

func startHolder(t testing.TB, ns *testenv.Netns) {
	t.Helper()
	self, err := os.Executable()
	check(t, err)
	holder := ns.Command(self)
	holder.Env = append(os.Environ(), holderVariable+"=1")
	holder.Stderr = os.Stderr
	_, err = holder.StdinPipe()
	check(t, err)
	out, err := holder.StdoutPipe()
	check(t, err)
	check(t, holder.Start())
	t.Cleanup(func() { _ = holder.Wait() }) // killed with the test's context
	_, err = bufio.NewReader(out).ReadString('\n')
	check(t, err)
}

// cpuTime is exact, where the ticks in /proc/PID/stat would miss an idle process altogether.
func cpuTime(t testing.TB, pid int) time.Duration {
	t.Helper()
	const schedulerClock = 2
	var now unix.Timespec
	check(t, unix.ClockGettime(int32(^pid<<3|schedulerClock), &now)) // the id that clock_getcpuclockid(3) gives
	return time.Duration(now.Nano())
}

// BenchmarkExporter scrapes the real daemon while real connections are open. Run it with -benchtime 50x.
func BenchmarkExporter(b *testing.B) {
	h := newHost(b)
	ns := h.netns()
	open := 0
	for _, connections := range []int{10_000, 100_000} {
		for ; open < connections; open += connectionsPerHolder {
			startHolder(b, ns)
		}
		s := h.scrape()
		s.want(float64(connections), "siad_table_flows")
		s.want(float64(connections-metrics.DefaultMaxFlows), "siad_flows_left_out")
		b.Run(strconv.Itoa(connections), func(b *testing.B) {
			measureScrapes(b, h.daemon)
			measureIdle(b, h.daemon)
			b.ReportMetric(float64(strings.Count(s.text, "\nsiad_")), "series")
		})
	}
}

func measureScrapes(b *testing.B, daemon server) {
	var times []time.Duration
	before := cpuTime(b, daemon.pid)
	for b.Loop() {
		start := time.Now()
		daemon.get(b, "/metrics")
		times = append(times, time.Since(start))
	}
	slices.Sort(times)
	b.ReportMetric(1000*times[len(times)/2].Seconds(), "median-ms")
	b.ReportMetric(1000*times[len(times)-1].Seconds(), "worst-ms")
	b.ReportMetric(1000*(cpuTime(b, daemon.pid)-before).Seconds()/float64(len(times)), "cpu-ms/op")

	process, err := procfs.NewProc(daemon.pid)
	check(b, err)
	status, err := process.NewStatus()
	check(b, err)
	b.ReportMetric(float64(status.VmHWM)/1e6, "peak-MB")
}

func measureIdle(b *testing.B, daemon server) {
	const settle, idle = 5 * time.Second, 30 * time.Second
	time.Sleep(settle)
	before := cpuTime(b, daemon.pid)
	time.Sleep(idle)
	b.ReportMetric(100*(cpuTime(b, daemon.pid)-before).Seconds()/idle.Seconds(), "idle-%cpu")
}
