package web

import (
	"runtime"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// State is what only the daemon knows, and so starts afresh with it.
type State struct {
	// Starting is true until the daemon can answer a reload.
	Starting bool
	// ReloadOK is false while the config file is one that was refused.
	ReloadOK bool
	// ReloadTime is when the settings were last loaded with success.
	ReloadTime time.Time
	// Unapplied says that a reload would change something, or be refused.
	Unapplied bool
	// PendingRules wait for their cgroup, device or algorithm.
	PendingRules int
	Tuner        TunerState
}

// TunerState counts the flows that have a minimum rate, and what was done for them.
type TunerState struct {
	Flows       int
	Boosted     int
	BelowRate   int
	Unreachable int
	Adjustments uint64
	Misses      uint64
}

// stateCollector exports a State.
func stateCollector(version string, state func() State) prometheus.Collector {
	buildInfo := prometheus.NewDesc("siad_build_info", "Always 1; the labels name the daemon's build.",
		nil, prometheus.Labels{"version": version, "goversion": runtime.Version()})

	return prometheus.CollectorFunc(func(ch chan<- prometheus.Metric) {
		send := func(kind prometheus.ValueType, name, help string, value float64) {
			ch <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), kind, value)
		}
		const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue

		s := state()
		var reloadOK, reloadTime, unapplied float64
		if s.Unapplied {
			unapplied = 1
		}
		if s.ReloadOK {
			reloadOK = 1
		}
		if !s.ReloadTime.IsZero() {
			reloadTime = float64(s.ReloadTime.UnixMilli()) / 1000
		}

		ch <- prometheus.MustNewConstMetric(buildInfo, gauge, 1)
		send(gauge, "siad_config_last_reload_successful",
			"Whether the config file was accepted when it was last read.", reloadOK)
		send(gauge, "siad_config_last_reload_success_timestamp_seconds",
			"When the config file was last accepted.", reloadTime)
		send(gauge, "siad_config_unapplied",
			"Whether the config files say something that is not in force.", unapplied)
		send(gauge, "siad_config_pending_rules",
			"Rules that wait for their cgroup, device or algorithm.", float64(s.PendingRules))
		send(gauge, "siad_tuner_flows",
			"Flows under a rule with a minimum rate.", float64(s.Tuner.Flows))
		send(gauge, "siad_tuner_boosted_flows",
			"Flows whose Num_RTT the tuner has lowered.", float64(s.Tuner.Boosted))
		send(gauge, "siad_tuner_below_rate_flows",
			"Flows that have data to send and are below their minimum rate.", float64(s.Tuner.BelowRate))
		send(gauge, "siad_tuner_unreachable_flows",
			"Flows whose path cannot give their minimum rate.", float64(s.Tuner.Unreachable))
		send(counter, "siad_tuner_adjustments_total",
			"Changes that the tuner made to a flow's Num_RTT.", float64(s.Tuner.Adjustments))
		send(counter, "siad_tuner_missed_rates_total",
			"Times that a flow fell below its minimum rate.", float64(s.Tuner.Misses))
	})
}
