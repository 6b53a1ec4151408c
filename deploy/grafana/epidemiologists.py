"""What is going on, and how unusual is it?"""

from grafana_foundation_sdk.builders import common, dashboard, geomap, table
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.geomap import TooltipMode

from deploy.grafana.panels import ALARM, STREAM, board, chart, figure, query, stored, titled

_ALERT_LABELS = "stream, alert_id, severity, place, start, latitude, longitude"
_OPEN_ALERTS = stored("alert_recurrence_seconds", _ALERT_LABELS)


def _open(kind):
    return f'sum(max by (stream) (surveil_open_alerts{STREAM[:-1]}, kind="{kind}"}}))'


def _alert_table():
    order = ("stream", "place", "start", "severity", "Value", "alert_id")
    arrange = {
        "excludeByName": {"Time": True, "latitude": True, "longitude": True},
        "indexByName": {name: position for position, name in enumerate(order)},
        "renameByName": {"Value": "as rare as once in", "start": "since"},
    }
    link = {"title": "Open", "url": "${pages}/alerts/${__value.raw}", "targetBlank": True}
    about = "Each open cluster alert. Its id leads to its page."
    return (
        titled(table.Panel(), "Open alerts", about, 14, 10, [query(_OPEN_ALERTS, table=True)])
        .unit("s")
        .no_value("none")
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=arrange))
        .override_by_name(
            "alert_id",
            [model.DynamicConfigValue("links", [link]), model.DynamicConfigValue("unit", "string")],
        )
    )


def _alert_map():
    placed = _OPEN_ALERTS.replace(STREAM, f'{STREAM[:-1]}, latitude!=""}}')
    numbers = [{"targetField": n, "destinationType": "number"} for n in ("latitude", "longitude")]
    position = (
        common.FrameGeometrySource()
        .mode(options.FrameGeometrySourceMode.COORDS)
        .latitude("latitude")
        .longitude("longitude")
    )
    style = {"size": {"fixed": 9}, "color": {"fixed": ALARM}, "opacity": 0.8}
    markers = (
        common.MapLayerOptions()
        .type("markers")
        .name("Open alerts")
        .location(position)
        .config({"showLegend": False, "style": style})
        .tooltip(True)
    )
    about = "The centre of each open cluster alert, where locations have latitude and longitude."
    return (
        titled(geomap.Panel(), "Where they are", about, 10, 10, [query(placed, table=True)])
        .with_transformation(
            model.DataTransformerConfig(id_val="convertFieldType", options={"conversions": numbers})
        )
        .basemap(common.MapLayerOptions().type("default").name("Map"))
        .layers([markers])
        .view(geomap.MapViewConfig().id("fit").all_layers(True).zoom(8))
        .controls(geomap.ControlsOptions().show_zoom(True).show_attribution(True))
        .tooltip(geomap.TooltipOptions().mode(TooltipMode.DETAILS))
    )


def epidemiologists():
    by_detector = "stream, detector"
    panels = [
        figure("Open cluster alerts", "Outbreaks now.", _open("cluster"), alarm_from=1, span=6),
        figure(
            "Open data-quality alerts",
            "Faults of the reporting now.",
            _open("data_quality"),
            alarm_from=1,
            span=6,
        ),
        figure(
            "Oldest data",
            "Time since the newest reported period ended, for the stream furthest behind.",
            f"max({stored('data_age_seconds')})",
            unit="s",
            span=6,
        ),
        figure(
            "Detectors that could not run",
            "A skipped detector is no all-clear. The stream's page gives the reason.",
            f"sum({stored('detector_skipped', by_detector)})",
            alarm_from=1,
            span=6,
        ),
        _alert_table(),
        _alert_map(),
        chart(
            "Observed against expected",
            "The total of the last period scanned, at the time of each scan.",
            {
                "{{stream}} observed": stored("observed_cases"),
                "{{stream}} expected": stored("expected_cases"),
            },
            dashed="expected",
        ),
        chart(
            "How rare is the best cluster?",
            "Its recurrence interval. An alert needs it to reach the dashed threshold.",
            {
                "{{stream}}, {{detector}}": stored("best_recurrence_seconds", by_detector) + " > 0",
                "{{stream}} threshold": stored("recurrence_threshold_seconds"),
            },
            unit="s",
            dashed="threshold",
        ).scale_distribution(
            common.ScaleDistributionConfig().type(options.ScaleDistribution.LOG).log(10)
        ),
        chart(
            "Probability that an outbreak is going on",
            "By the latent models.",
            {"{{stream}}, {{detector}}": stored("outbreak_probability", by_detector)},
            unit="percentunit",
        ).max(1),
        chart(
            "Alerts a year against the budget",
            "Cluster alerts opened in the last year. True outbreaks can take it over the budget.",
            {
                "{{stream}} opened": stored("alerts_last_year"),
                "{{stream}} budget": stored("alert_budget"),
            },
            dashed="budget",
        ),
    ]
    pages = (
        dashboard.TextBoxVariable("pages")
        .label("surveil's pages")
        .default_value("http://localhost:9477")
    )
    built = board("surveil-outbreaks", "surveil: outbreaks", __doc__, "90d")
    for panel in panels:
        built.with_panel(panel)
    return built.with_variable(pages)
