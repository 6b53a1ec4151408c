"""Prometheus metrics. Those about a stream's state are read from the store at each scrape."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from surveil.config.streams import Stream
from surveil.domain.periods import SECOND
from surveil.store import alerts, outbox, reports, scans
from surveil.store.database import Store

_BY_STREAM = {
    "data_age_seconds": "Time since the end of the newest period reported.",
    "last_scan_timestamp_seconds": "When the last scan succeeded.",
    "observed_cases": "Cases in the last period scanned.",
    "open_alerts": "Alerts that are open.",
}
_BY_DETECTOR = {
    "expected_cases": "Cases expected in the last period scanned.",
    "best_score": "Score of the best cluster; 0 if there is none.",
    "best_recurrence_days": "Recurrence interval of the best cluster; 0 if there is none.",
    "detector_skipped": "1 if the detector could not run in the last scan.",
}


class Metrics(Collector):
    def __init__(
        self,
        store: Store,
        streams: Mapping[str, Stream],
        sinks: Sequence[str],
        clock: Callable[[], int],
    ) -> None:
        self._store, self._streams, self._sinks, self._clock = store, streams, sinks, clock
        self.registry = registry = CollectorRegistry()
        self.messages = Counter(
            "surveil_messages", "Messages and rows read.", ["outcome"], registry=registry
        )
        self.failures = Counter(
            "surveil_failures", "Work that failed and is tried again.", ["stage"], registry=registry
        )
        self.lag = Gauge(
            "surveil_consumer_lag_messages", "Messages not yet read.", registry=registry
        )
        self.scan_seconds = Histogram(
            "surveil_scan_duration_seconds", "Time a scan took.", ["stream"], registry=registry
        )
        for outcome in ("accepted", "rejected", "tombstone"):
            self.messages.labels(outcome)
        for stage in ("ingest", "scan", "delivery"):
            self.failures.labels(stage)
        for name in streams:
            self.scan_seconds.labels(name)
        ProcessCollector(registry=registry)
        registry.register(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        gauges = {
            name: GaugeMetricFamily(f"surveil_{name}", text, labels=labels)
            for table, labels in (
                (_BY_STREAM, ["stream"]),
                (_BY_DETECTOR, ["stream", "detector"]),
                ({"outbox_depth": "Messages that wait for a sink."}, ["sink"]),
            )
            for name, text in table.items()
        }
        with self._store.reading() as connection:
            for sink, depth in (dict.fromkeys(self._sinks, 0) | outbox.depths(connection)).items():
                gauges["outbox_depth"].add_metric([sink], depth)
            for name, stream in self._streams.items():
                row, calendar = reports.stream_row(connection, name), stream.calendar
                gauges["open_alerts"].add_metric(
                    [name], alerts.count_open_alerts(connection, row.id)
                )
                if row.newest_day:
                    end = calendar.end(calendar.period_of(date.fromordinal(row.newest_day)))
                    gauges["data_age_seconds"].add_metric(
                        [name], max(0, self._clock() - end) / SECOND
                    )
                scan = scans.last_scan(connection, row.id)
                gauges["last_scan_timestamp_seconds"].add_metric(
                    [name], scan.now / SECOND if scan else 0
                )
                if scan:
                    gauges["observed_cases"].add_metric([name], scan.outcome["observed"])
                    for result in scan.outcome["results"]:
                        best = (result["clusters"] or [{}])[0]
                        values = (
                            result["expected"],
                            best.get("score"),
                            best.get("recurrence_days"),
                            result["status"] == "skipped",
                        )
                        for gauge, value in zip(_BY_DETECTOR, values, strict=True):
                            gauges[gauge].add_metric([name, result["detector"]], float(value or 0))
        yield from gauges.values()
