package monitoring

import (
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

func sourceOf(conn net.Conn) string {
	return "source=" + conn.LocalAddr().String()
}

func TestFlowsAgreeWithTCPInfo(t *testing.T) {
	h := newHost(t)
	// Each flow is in a network namespace of its own, and the daemon in neither.
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		ns := h.netns()
		conn := ns.Dial(ns.Listen(address).String())
		for _, bytes := range []int{1, 100_000, 30_000_000} {
			send(t, conn, bytes)
			s, info := h.scrape(), tcpInfo(t, conn)
			for name, want := range map[string]float64{
				"siad_flow_cwnd_segments":                float64(info.Snd_cwnd),
				"siad_flow_mss_bytes":                    float64(info.Snd_mss),
				"siad_flow_smoothed_rtt_seconds":         float64(info.Rtt) / 1e6,
				"siad_flow_acked_bytes_total":            float64(info.Bytes_acked),
				"siad_flow_retransmitted_segments_total": float64(info.Total_retrans),
			} {
				s.want(want, name, sourceOf(conn), "destination="+conn.RemoteAddr().String(), "rule=default")
			}
		}
	}
}

// On a path with a real round trip a busy flow never rests, so it shows its last report.
func TestABusyFlowKeepsUpWithTCPInfo(t *testing.T) {
	h := newHost(t)
	conn := dialThroughBottleneck(h)
	go keepSending(conn)
	for range 5 {
		before := tcpInfo(t, conn).Bytes_acked
		testenv.Eventually(t, "the metric has passed TCP_INFO's earlier value", func() bool {
			got := uint64(h.scrape().value("siad_flow_acked_bytes_total", sourceOf(conn)))
			if after := tcpInfo(t, conn).Bytes_acked; got > after {
				t.Fatalf("%d bytes acknowledged, but TCP_INFO has only %d", got, after)
			}
			return got > before
		})
	}
	if got := h.scrape().value("siad_flow_min_rtt_seconds", sourceOf(conn)); got < bottleneck.RTT.Std().Seconds() {
		t.Errorf("RTT_min is %v s, less than the path's %v", got, bottleneck.RTT)
	}
}

func TestTotalsOutlastFlowsAndTheDaemon(t *testing.T) {
	h := newHost(t)
	ns := h.netns()
	named, other := ns.Listen("127.0.0.1:0"), ns.Listen("127.0.0.1:0")
	const name = `say "hi" \ <b>`
	h.run("set", "--dport", strconv.Itoa(named.Port), "--num-rtt", "10", "--name", name)
	for _, server := range []net.Addr{named, named, other} {
		conn := ns.Dial(server.String())
		send(t, conn, 1_000_000)
		check(t, conn.Close())
	}
	testenv.Eventually(t, "the flows are gone", func() bool { return h.scrape().value("siad_flows") == 0 })

	h.daemon.stop()
	h.start()
	s := h.scrape()
	s.want(6, "siad_flows_opened_total") // both ends of each
	s.want(2, "siad_rule_flows_opened_total", "rule="+name)
	// TCP counts a SYN and a FIN as a byte each.
	s.wantBetween(3_000_000, 3_000_012, "siad_acked_bytes_total")
	s.wantBetween(2_000_000, 2_000_004, "siad_rule_acked_bytes_total", "rule="+name)
}

func TestAFullTableCostsOnlyTheListing(t *testing.T) {
	h := &host{t: t, opts: testenv.Options(t)}
	h.opts.MaxFlows = 4
	_, _, err := loader.Attach(h.opts)
	check(t, err)
	h.start("--metrics.max-flows", "3")

	ns := h.netns()
	check(t, ns.Command("ip", "link", "set", "lo", "mtu", "1500").Run()) // so that the window is what limits
	server := ns.Listen("127.0.0.1:0").String()
	var sent float64
	for range 5 {
		conn := ns.Dial(server)
		testenv.Eventually(t, "the window grows", func() bool {
			send(t, conn, 1_000_000)
			sent += 1_000_000
			return tcpInfo(t, conn).Snd_cwnd > 20
		})
	}
	s := h.scrape()
	s.wantBetween(sent, sent+5, "siad_acked_bytes_total")
	s.want(10, "siad_flows")
	s.want(4, "siad_table_flows")
	s.want(4, "siad_table_capacity_flows")
	s.want(6, "siad_table_failed_inserts_total")
	s.want(7, "siad_flows_left_out")
}

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), installed(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", strings.Join(args, " "), err, out)
	}
}

func TestPromtoolAcceptsTheGoldenScrapeAndTheAlerts(t *testing.T) {
	promtool(t, readFile(t, "metrics/testdata/scrape.txt"), "check", "metrics")
	promtool(t, "", "check", "config", root+"deploy/prometheus/prometheus.yaml")
	promtool(t, "", "test", "rules", root+"deploy/prometheus/alerts_test.yaml")
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(root + path)
	check(t, err)
	return string(text)
}
