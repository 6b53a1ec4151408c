"""The parts that both dashboards are made of."""

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
# A multi-value variable is escaped as a regular expression, so any stream name is safe here.
STREAM = '{stream=~"$stream"}'
# These differ in lightness too, so they can be told apart without colour vision.
CALM, ALARM = "dark-blue", "orange"


def stored(metric, by="stream"):
    """A value that every instance reads from the same store."""
    return f"max by ({by}) (surveil_{metric}{STREAM})"


def board(uid, title, about, since):
    streams = (
        dashboard.QueryVariable("stream")
        .label("Stream")
        .datasource(SOURCE)
        .query("label_values(surveil_period_seconds, stream)")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .all_value(".+")
        .current(model.VariableOption(text="All", value="$__all", selected=True))
    )
    others = (
        dashboard.DashboardLink("surveil")
        .type(model.DashboardLinkType.DASHBOARDS)
        .tags(["surveil"])
        .include_vars(True)
    )
    return (
        dashboard.Dashboard(title)
        .uid(uid)
        .description(about)
        .tags(["surveil"])
        .time(f"now-{since}", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Source").type("prometheus")
        )
        .with_variable(streams)
    )


def query(expression, legend="", *, instant=False, table=False):
    built = prometheus.Dataquery().datasource(SOURCE).expr(expression).legend_format(legend)
    if table:
        built.format(PromQueryFormat.TABLE)
    return built.instant() if instant or table else built.range()


def titled(panel, title, about, span, height, queries):
    panel.title(title).description(about).datasource(SOURCE).span(span).height(height)
    for letter, each in zip("ABCDEFGH", queries, strict=False):
        panel.with_target(each.ref_id(letter))
    return panel


def figure(title, about, expression, *, unit="none", alarm_from=None, span=4):
    steps = [model.Threshold(value=None, color=CALM)]
    if alarm_from is not None:
        steps.append(model.Threshold(value=alarm_from, color=ALARM))
    limits = dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)
    return (
        titled(stat.Panel(), title, about, span, 4, [query(expression, instant=True)])
        .unit(unit)
        .thresholds(limits)
        .color_mode(options.BigValueColorMode.BACKGROUND_SOLID)
        .graph_mode(options.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    )


def chart(title, about, lines, *, unit="short", dashed=None, span=12):
    """``lines`` maps each legend to its query. Those whose legend ends with ``dashed`` are so."""
    queries = [query(expression, legend) for legend, expression in lines.items()]
    legend = (
        common.VizLegendOptions()
        .show_legend(True)
        .display_mode(options.LegendDisplayMode.LIST)
        .placement(options.LegendPlacement.BOTTOM)
    )
    panel = (
        titled(timeseries.Panel(), title, about, span, 8, queries)
        .unit(unit)
        .axis_soft_min(0)
        .line_width(2)
        .line_interpolation(options.LineInterpolation.STEP_AFTER)
        .legend(legend)
    )
    if dashed:
        style = model.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [8, 6]})
        panel.override_by_regexp(f"/.*{dashed}$/", [style])
    return panel
