package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

// The SDK prefers its second schema, which Grafana before version 12 cannot import.
type board = dashboard.DashboardBuilder //nolint:staticcheck // See above.

var datasource = common.DataSourceRef{Type: new("prometheus"), Uid: new("${datasource}")}

// newBoard starts a dashboard with the datasource and job variables.
func newBoard(uid, title, description string) *board {
	b := dashboard.NewDashboardBuilder(title) //nolint:staticcheck // See board.
	return b.Uid(uid).
		Description(description).
		Tags([]string{"siad"}).
		Tooltip(dashboard.DashboardCursorSyncCrosshair).
		Link(dashboard.NewDashboardLinkBuilder("SIAD").
			Type(dashboard.DashboardLinkTypeDashboards).
			Tags([]string{"siad"}).
			KeepTime(true)).
		WithVariable(dashboard.NewDatasourceVariableBuilder("datasource").
			Label("Data source").
			Type("prometheus")).
		WithVariable(anyOf(variable("job", "Job", `label_values(siad_registered, job)`)))
}

func variable(name, label, query string) *dashboard.QueryVariableBuilder {
	return dashboard.NewQueryVariableBuilder(name).
		Label(label).
		Datasource(datasource).
		Query(dashboard.StringOrMap{String: &query}).
		Refresh(dashboard.VariableRefreshOnTimeRangeChanged).
		Sort(dashboard.VariableSortAlphabeticalAsc)
}

func instanceVariable() *dashboard.QueryVariableBuilder {
	return variable("instance", "Instance", `label_values(siad_registered{job=~"$job"}, instance)`)
}

// anyOf lets a variable take several values, and starts it at all of them.
func anyOf(v *dashboard.QueryVariableBuilder) *dashboard.QueryVariableBuilder {
	return v.Multi(true).IncludeAll(true).AllValue(".+").Current(dashboard.VariableOption{
		Text:  dashboard.StringOrArrayOfString{String: new("All")},
		Value: dashboard.StringOrArrayOfString{String: new("$__all")},
	})
}

func row(title string) *dashboard.RowBuilder {
	return dashboard.NewRowBuilder(title)
}
