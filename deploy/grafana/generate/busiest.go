package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/table"
	"github.com/grafana/grafana-foundation-sdk/go/units"
)

const flowURL = "/d/" + flowUID + "?${datasource:queryparam}&${job:queryparam}&${__url_time_range}" +
	"&var-instance=${__data.fields.instance}&var-flow=${__data.fields.id}"

// busiestFlows lists flows by throughput, each id a link to its own dashboard.
// hosts is the shorthand for the instances to take them from.
func busiestFlows(hosts string) *table.PanelBuilder {
	throughput := series("", `sort_desc(topk(20, 8 * rate(siad_flow_acked_bytes_total{`+hosts+`}[RATE])))`).
		Instant().
		Format(prometheus.PromQueryFormatTable)

	return table.NewPanelBuilder().
		Title("Busiest flows").
		Description("The 20 flows with the highest throughput among those that have series of their own. Select an id to see that flow.").
		Unit(units.BitsPerSecondSI).
		Datasource(datasource).Targets(targets(throughput)).
		Span(fullWidth).Height(graphHeight).
		WithTransformation(dashboard.DataTransformerConfig{Id: "organize", Options: map[string]any{
			"excludeByName": map[string]bool{"Time": true, "job": true},
			"indexByName":   map[string]int{"id": 0, "instance": 1, "source": 2, "destination": 3, "rule": 4, "Value": 5},
			"renameByName":  map[string]string{"Value": "throughput"},
		}}).
		OverrideByName("id", []dashboard.DynamicConfigValue{
			{Id: "unit", Value: "string"},
			{Id: "links", Value: []map[string]string{{"title": "Show this flow", "url": flowURL}}},
		})
}
