"""Holds the Prometheus registry that /metrics serves."""

import logging
import math
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import product
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.metrics_core import Metric as Family
from prometheus_client.registry import Collector

from surveil.store.database import Store, StoreError
from surveil.store.locks import Locks
from surveil.telemetry import catalogue
from surveil.telemetry.catalogue import CATALOGUE, LABEL_VALUES, Metric
from surveil.telemetry.store_metrics import Reading

_log = logging.getLogger(__name__)
# The upper bounds of the histograms' buckets, in seconds.
_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)
# These metrics belong to this instance, but are computed at each scrape like the stored ones.
_COMPUTED_AT_SCRAPE = (
    catalogue.STORE_UP,
    catalogue.STORE_ERRORS,
    catalogue.STORE_FREE,
    catalogue.REFUSED,
)


class Metrics(Collector):
    """This collector holds the daemon's metrics, and adds those from the store at each scrape.

    ``readings`` returns the values of the metrics that come from the store.
    """

    def __init__(
        self, store: Store, locks: Locks, readings: Callable[[], Iterable[Reading]]
    ) -> None:
        self._store, self._locks, self._readings = store, locks, readings
        self.registry = CollectorRegistry()
        self._instruments: dict[Metric, Any] = {
            metric: self._instrument(metric)
            for metric in CATALOGUE
            if not metric.stored and metric not in _COMPUTED_AT_SCRAPE
        }
        self._declared: dict[Metric, set[tuple[str, ...]]] = {}
        ProcessCollector(registry=self.registry)
        self.registry.register(self)
        self.set(catalogue.RELOAD_OK, 1)

    def declare(self, streams: Iterable[str], sinks: Iterable[str], sources: Iterable[str]) -> None:
        """Starts each series at 0, and drops those of streams, sinks and sources no longer
        configured.
        """
        values: Mapping[str, Sequence[str]] = {
            **LABEL_VALUES,
            "version": [version("surveil")],
            "stream": list(streams),
            "sink": list(sinks),
            "source": list(sources),
        }
        for metric, instrument in self._instruments.items():
            if metric.labels:
                wanted = set(product(*(values[label] for label in metric.labels)))
                for labels in self._declared.get(metric, wanted) - wanted:
                    instrument.remove(*labels)
                for labels in sorted(wanted):
                    instrument.labels(*labels)
                self._declared[metric] = wanted
        self.set(catalogue.BUILD, 1, *values["version"])

    def count(self, metric: Metric, *labels: str, by: float = 1) -> None:
        if series := self._series(metric, labels):
            series.inc(by)

    def set(self, metric: Metric, value: float, *labels: str) -> None:
        if series := self._series(metric, labels):
            series.set(value)

    def observe(self, metric: Metric, value: float) -> None:
        self._instruments[metric].observe(value)

    def collect(self) -> Iterator[Family]:
        """Yields the metrics that are computed at each scrape. The registry calls this method."""
        families = {
            metric: _family(metric) for metric in CATALOGUE if metric not in self._instruments
        }
        for metric, labels, value in self._read():
            families[metric].add_metric(labels, value)
        yield from families.values()

    def _read(self) -> Iterator[Reading]:
        """Yields the readings from the store, and then those on the store's own health."""
        store, readable, free = self._store, False, math.nan
        try:
            yield from list(self._readings())
            readable = True
        except StoreError as error:
            _log.error("cannot read the metrics: %s", error)
        if store.path:
            with suppress(OSError):
                free = shutil.disk_usage(store.path.parent).free
        yield catalogue.STORE_UP, (), readable
        yield catalogue.STORE_FREE, (), free
        yield catalogue.REFUSED, (), self._locks.refused
        for cause in LABEL_VALUES["cause"]:
            yield catalogue.STORE_ERRORS, (cause,), store.errors[cause]

    def _instrument(self, metric: Metric) -> Any:
        """Creates and registers the Prometheus counter, gauge or histogram for a metric."""
        if metric.kind == "histogram":
            return Histogram(metric.name, metric.text, buckets=_BUCKETS, registry=self.registry)
        kind = Counter if metric.kind == "counter" else Gauge
        return kind(metric.name, metric.text, metric.labels, registry=self.registry)

    def _series(self, metric: Metric, labels: tuple[str, ...]) -> Any:
        """Returns the series with these labels, or None if a reload removed its stream or sink."""
        if not labels:
            return self._instruments[metric]
        return (
            self._instruments[metric].labels(*labels) if labels in self._declared[metric] else None
        )


def _family(metric: Metric) -> CounterMetricFamily | GaugeMetricFamily:
    """Returns an empty Prometheus metric family for an entry of the catalogue."""
    kind = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily
    return kind(metric.name, metric.text, labels=metric.labels)
