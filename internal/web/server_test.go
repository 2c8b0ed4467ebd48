package web

import (
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcp-siad/siad/internal/testenv"
	"github.com/tcp-siad/siad/loader"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// options are those of a daemon on a host without SIAD.
func options(t *testing.T) Options {
	return Options{
		Settings: Settings{Address: "127.0.0.1:0"},
		Loader:   loader.Options{PinDir: filepath.Join(t.TempDir(), "absent")},
		Version:  "1.2.3",
		State:    func() State { return State{} },
		Logger:   slog.New(slog.DiscardHandler),
	}
}

// serve runs a server until the test ends, and returns its address.
func serve(t *testing.T, opts Options) string {
	t.Helper()
	server, err := Start(opts)
	check(t, err)
	t.Cleanup(server.Stop)
	return server.Addr().String()
}

func wantAnswer(t *testing.T, client *http.Client, url string, status int, parts ...string) {
	t.Helper()
	response, err := client.Get(url)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	if response.StatusCode != status {
		t.Errorf("%s: status %d, want %d", url, response.StatusCode, status)
	}
	for _, part := range parts {
		if !strings.Contains(string(body), part) {
			t.Errorf("%s: no %q in:\n%s", url, part, body)
		}
	}
}

func TestRoutesWithoutSIAD(t *testing.T) {
	url := "http://" + serve(t, options(t))
	wantAnswer(t, http.DefaultClient, url+"/", http.StatusOK, "/metrics")
	wantAnswer(t, http.DefaultClient, url+"/-/healthy", http.StatusOK)
	wantAnswer(t, http.DefaultClient, url+"/-/ready", http.StatusServiceUnavailable, "not attached")
	wantAnswer(t, http.DefaultClient, url+"/metrics", http.StatusOK, "\nsiad_registered 0\n", "\nprocess_resident_memory_bytes ")
	wantAnswer(t, http.DefaultClient, url+"/other", http.StatusNotFound)
}

func TestReadinessFollowsAttachAndDetach(t *testing.T) {
	opts := options(t)
	opts.Loader = testenv.Options(t)
	url := "http://" + serve(t, opts)
	for range 2 {
		_, _, err := loader.Attach(opts.Loader)
		check(t, err)
		wantAnswer(t, http.DefaultClient, url+"/-/ready", http.StatusOK)
		wantAnswer(t, http.DefaultClient, url+"/metrics", http.StatusOK, "\nsiad_registered 1\n", "\nsiad_flows 0\n")

		_, err = loader.Detach(opts.Loader)
		check(t, err)
		wantAnswer(t, http.DefaultClient, url+"/-/ready", http.StatusServiceUnavailable)
		wantAnswer(t, http.DefaultClient, url+"/metrics", http.StatusOK, "\nsiad_registered 0\n", "\nsiad_scrape_success 1\n")
	}
}

func TestADaemonIsNotReadyWhileItStarts(t *testing.T) {
	opts := options(t)
	opts.State = func() State { return State{Starting: true} }
	wantAnswer(t, http.DefaultClient, "http://"+serve(t, opts)+"/-/ready", http.StatusServiceUnavailable, "starting")
}

func TestAProbeDoesNotReadTheRulesAgain(t *testing.T) {
	const rules = 5000
	opts := options(t)
	opts.Loader = testenv.Options(t)
	config := loader.Config{Rules: make([]loader.Rule, rules)}
	for i := range config.Rules {
		config.Rules[i].Selector = loader.Selector{Kind: loader.KindDport, Port: uint16(i + 1)}
	}
	handle, _, err := loader.Attach(opts.Loader)
	check(t, err)
	check(t, handle.Apply(config))
	url := "http://" + serve(t, opts) + "/-/ready"
	if allocations := testing.AllocsPerRun(3, func() { wantAnswer(t, http.DefaultClient, url, http.StatusOK) }); allocations >= rules {
		t.Errorf("a probe takes %v allocations with %d rules", allocations, rules)
	}
}

func TestTheDaemonsStateIsExported(t *testing.T) {
	opts := options(t)
	opts.State = func() State {
		return State{
			ReloadOK: true, ReloadTime: time.UnixMilli(1500), PendingRules: 2,
			Tuner: TunerState{Flows: 6, Boosted: 5, BelowRate: 4, Unreachable: 3, Adjustments: 8, Misses: 7},
		}
	}
	wantAnswer(t, http.DefaultClient, "http://"+serve(t, opts)+"/metrics", http.StatusOK,
		`version="1.2.3"} 1`,
		"\nsiad_config_last_reload_successful 1\n",
		"\nsiad_config_last_reload_success_timestamp_seconds 1.5\n",
		"\nsiad_config_pending_rules 2\n",
		"\nsiad_tuner_flows 6\n",
		"\nsiad_tuner_boosted_flows 5\n",
		"\nsiad_tuner_below_rate_flows 4\n",
		"\nsiad_tuner_unreachable_flows 3\n",
		"\nsiad_tuner_adjustments_total 8\n",
		"\nsiad_tuner_missed_rates_total 7\n",
	)
}
