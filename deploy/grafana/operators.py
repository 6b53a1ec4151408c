"""Is surveil reading, scanning and delivering?"""

from grafana_foundation_sdk.builders import dashboard

from deploy.grafana.panels import STREAM, board, chart, figure, stored

_CPU = 'process_cpu_seconds_total{job="surveil"}'


def _rate(counter, by, selector=""):
    return f"sum by ({by}) (rate(surveil_{counter}_total{selector}[$__rate_interval]))"


def _hourly(counter, by, selector=""):
    return f"sum by ({by}) (increase(surveil_{counter}_total{selector}[1h]))"


def _worst(expression):
    """Only the ten highest, so that a thousand streams stay readable."""
    return f"topk(10, {expression})"


def operators():
    late = f"clamp_min(time() - min({stored('next_scan_timestamp_seconds')}), 0)"
    lag = "sum(surveil_consumer_lag_messages)"
    rows = {
        "Now": [
            figure("Instances up", "Those that Prometheus reaches.", 'sum(up{job="surveil"})'),
            figure(
                "Sources down",
                "Kafka or the drop folder cannot be read and stored.",
                "sum(1 - surveil_source_up)",
                alarm_from=1,
            ),
            figure("Unread messages", "Consumer lag.", lag, unit="short", alarm_from=100_000),
            figure("Scan overdue by", "The latest one.", late, unit="s", alarm_from=1800),
            figure(
                "Oldest undelivered event",
                "Over all sinks.",
                "max(surveil_outbox_age_seconds)",
                unit="s",
                alarm_from=900,
            ),
            figure(
                "Failures in the last hour",
                "Of any stage. The work is tried again.",
                "sum(increase(surveil_failures_total[1h]))",
                alarm_from=1,
            ).decimals(0),
        ],
        "Reading": [
            chart(
                "Throughput",
                "Messages and rows a second.",
                {"{{outcome}}": _rate("messages", "outcome")},
                unit="cps",
            ),
            chart(
                "Rejects an hour",
                "`surveil rejects list` gives the causes.",
                {"rejected": _hourly("messages", "outcome", '{outcome="rejected"}')},
            ),
            chart("Consumer lag", "Messages not yet read.", {"all partitions": lag}),
            chart(
                "Data age",
                "Time since the newest reported period ended: the ten oldest.",
                {"{{stream}}": _worst(stored("data_age_seconds"))},
                unit="s",
            ),
        ],
        "Scanning": [
            chart(
                "Scan times",
                "The last scan of the ten slowest streams. A first one includes calibration.",
                {"{{stream}}": _worst(stored("last_scan_duration_seconds"))},
                unit="s",
                span=8,
            ),
            chart(
                "Scans waiting",
                "Due, but not begun.",
                {"{{instance}}": "surveil_scans_waiting"},
                span=8,
            ),
            chart(
                "Scan failures an hour",
                "Whole scans, and single detectors that raised or overran.",
                {
                    "{{stream}} scan": _worst(_hourly("scan_failures", "stream", STREAM)),
                    "{{stream}} detector": _worst(_hourly("detector_faults", "stream", STREAM)),
                },
                span=8,
            ),
        ],
        "Delivering": [
            chart(
                "Outbox",
                "Messages that wait for each sink.",
                {"{{sink}}": "max by (sink) (surveil_outbox_depth)"},
            ),
            chart(
                "Sink failures an hour",
                "Nothing is lost: the events wait in the outbox.",
                {"{{sink}}": _hourly("sink_failures", "sink")},
            ),
        ],
        "Resources": [
            chart(
                "Memory",
                "Resident, of each instance.",
                {"{{instance}}": 'process_resident_memory_bytes{job="surveil"}'},
                unit="bytes",
                span=8,
            ),
            chart(
                "Processor",
                "Cores in use.",
                {"{{instance}}": f"rate({_CPU}[$__rate_interval])"},
                span=8,
            ),
            chart(
                "Free disk",
                "Beside a SQLite store.",
                {"{{instance}}": "surveil_store_free_bytes"},
                unit="bytes",
                span=8,
            ),
        ],
    }
    built = board("surveil-operations", "surveil: operations", __doc__, "24h")
    for title, panels in rows.items():
        built.with_row(dashboard.Row(title))
        for panel in panels:
            built.with_panel(panel)
    return built
