"""The main loop. It never does slow work itself: it starts the turns of the other threads."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from functools import partial
from operator import attrgetter
from typing import Any

from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.daemon.clock_watch import ClockWatch
from surveil.daemon.load_streams import open_streams
from surveil.daemon.maintenance import Maintenance
from surveil.daemon.scan_executor import ScanExecutor
from surveil.daemon.scan_job import Postponed, Scan
from surveil.daemon.scheduler import Scheduler
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError
from surveil.ingest.folder import FolderSource
from surveil.ingest.ingest_loop import Ingester
from surveil.ingest.kafka_source import KafkaSource
from surveil.ingest.source import Source
from surveil.notify.dispatcher import Dispatcher
from surveil.notify.sinks import Sink
from surveil.operations.close_alert import warn_of_orphans
from surveil.parallel.dask_executor import DaskExecutor
from surveil.store import reports
from surveil.store.database import Store, StoreError
from surveil.store.locks import open_claims
from surveil.store.recent_versions import RecentVersions
from surveil.telemetry import catalogue
from surveil.telemetry.logs import log_failure
from surveil.telemetry.metrics import Metrics
from surveil.telemetry.store_metrics import Reading, readings

_log = logging.getLogger(__name__)
_STALLED_SECONDS = 120
_STALLED_SOURCE_SECONDS = 1800
_SLICE_SECONDS = 10
_GRACE_SECONDS = 5
_FIXED_AT_START = (
    "store.url",
    "store.lock_timeout",
    "store.takeover",
    "http.listen",
    "workers",
    "executor",
)


class Daemon:
    """``settings`` and ``streams`` are replaced by a reload. ``sinks`` adds to those configured."""

    def __init__(
        self,
        settings: ServiceSettings,
        clock: Callable[[], int] = system_clock,
        sinks: Mapping[str, Sink] | None = None,
    ) -> None:
        self.clock, self._more_sinks = clock, sinks or {}
        self.stopping, self._beat = threading.Event(), time.monotonic()
        self._ingesters: list[Ingester] = []
        self._closing: list[Future[None]] = []
        self._delivery: Dispatcher
        self._delivering = False
        with ExitStack() as undo:
            self.store = Store(settings.store.url, settings.store.lock_timeout)
            undo.callback(self.store.close)
            self._claims = open_claims(self.store, settings.store.takeover)
            undo.callback(self._claims.close)
            self.metrics = Metrics(self.store, self._claims, self._readings)
            self._scheduler = Scheduler(settings, self.metrics, self._scan)
            self._maintenance = Maintenance(self.store, self._claims, self.metrics)
            self._watch = ClockWatch(self.store, self.metrics, clock())
            self._cluster = (
                None if settings.executor == "local" else DaskExecutor(settings.executor)
            )
            self._configure(settings)
            if self._cluster:
                self._cluster.watch(partial(self.metrics.set, catalogue.EXECUTOR_THREADS))
                undo.callback(self._cluster.close)
            else:
                self.metrics.set(catalogue.EXECUTOR_THREADS, settings.workers)
            self._opened = undo.pop_all()

    def healthy(self) -> bool:
        stuck = any(each.busy_for > _STALLED_SOURCE_SECONDS for each in self._ingesters)
        return time.monotonic() - self._beat < _STALLED_SECONDS and not stuck

    def ready(self) -> bool:
        reading = all(each.up for each in self._ingesters) and not self._watch.behind
        return self.healthy() and reading and not self.stopping.is_set()

    def step(self, wanted: float = -math.inf) -> None:
        """One turn of the loop. ``wanted`` asks for the sources to be read up to that time."""
        self._beat, now = time.monotonic(), self.clock()
        self._claims.renew()
        self._deliver(self._claims.take("delivery"))
        try:
            if self._watch.went_back(now):
                self._scheduler.begin(self.streams, now)
        except StoreError as error:
            log_failure(_log, "cannot check the clock", error)
        self._closing = [each for each in self._closing if not each.done()]
        if not self._watch.behind and not self._closing:
            self._scheduler.step(now, self._read_to(), self.settings.catch_up_timeout)
            self._maintenance.step(self.streams, self.settings.store.keep_rejects, now)
            for ingester in self._ingesters:
                ingester.step(max(wanted, self._scheduler.wanted))
        reading = max(wanted, self._scheduler.wanted) > self._read_to()
        delivering = wanted > -math.inf and not self._scheduler.running
        pause = 0.02 if reading or delivering else 0.1
        if working := self._working():
            wait(working, pause, FIRST_COMPLETED)
        else:
            time.sleep(pause)

    def settle(self, timeout: float = 240) -> None:
        """Steps until the sources are read, every due scan is done and every event delivered."""
        start = time.monotonic()
        while time.monotonic() < start + timeout:
            self.step(start)
            scanned = self._read_to() >= start and self._scheduler.idle(self.clock())
            if scanned and self._delivery.idle():
                wait(self._working(), timeout)
                return
        raise TimeoutError(f"the daemon was still busy after {timeout:.0f} seconds")

    def reload(self, load: Callable[[], ServiceSettings]) -> bool:
        """Takes on the settings that ``load`` gives. If it cannot, nothing changes."""
        try:
            settings = load()
            for key in _FIXED_AT_START:
                if attrgetter(key)(settings) != attrgetter(key)(self.settings):
                    raise InputError(f"a change of {key} needs a restart.")
            self._configure(settings)
        except Exception as error:
            log_failure(_log, "the configuration was not reloaded", error)
            self.metrics.count(catalogue.FAILURES, "reload")
            self.metrics.set(catalogue.RELOAD_OK, 0)
            return False
        _log.info("the configuration was reloaded")
        self.metrics.set(catalogue.RELOAD_OK, 1)
        return True

    def close(self) -> bool:
        """False if some thread is still at work. It is safe to end the process all the same."""
        if not self.stopping.is_set():
            self.stopping.set()
            self._scheduler.close()
            self._maintenance.close()
            self._closing += [each.close() for each in self._ingesters]
            self._delivery.close()
            wait(self._working(), _GRACE_SECONDS)
            self._opened.close()
        return not self._working()

    def _configure(self, settings: ServiceSettings) -> None:
        streams = open_streams(settings.streams)
        delivery = Dispatcher(settings, self.store, self._more_sinks)
        sources: list[Source] = []
        if settings.folder:
            sources.append(FolderSource(settings.folder, streams))
        if settings.kafka:
            takeover = settings.store.takeover if self.store.shared else None
            sources.append(KafkaSource(settings.kafka, streams, takeover))
        with self.store.writing() as connection:
            for name, stream in streams.items():
                reports.register_stream(connection, name, stream.calendar, stream.feed_rules)
                reports.keep_threshold(connection, name, settings.small_counts.threshold(name))
            warn_of_orphans(connection, streams)
        # Nothing below can fail.
        if self._delivering:
            self._delivery.close()
        self._closing += [each.close() for each in self._ingesters]
        self.settings, self.streams, self._recent = settings, streams, RecentVersions()
        self._delivery, self._delivering = delivery, False
        self._failed: set[tuple[str, int]] = set()
        self._ingesters = [
            Ingester(source, settings, streams, self.store, self.metrics, self.clock)
            for source in sources
        ]
        self.metrics.declare(streams, delivery.names, (each.name for each in self._ingesters))
        self._scheduler.begin(streams, self.clock())

    def _deliver(self, wanted: bool) -> None:
        """Of several instances, one drains the outbox, which keeps each sink's order."""
        if wanted and not self._delivering:
            self._delivery.start(self._delivery_failed)
        elif self._delivering and not wanted:
            self._delivery.close()
            self._delivery = Dispatcher(self.settings, self.store, self._more_sinks)
        self._delivering = wanted

    def _delivery_failed(self, sink: str) -> None:
        self.metrics.count(catalogue.FAILURES, "delivery")
        self.metrics.count(catalogue.SINK_FAILURES, sink)

    def _scan(self, stream: Stream, now: int, scheduled: bool) -> None:
        work, began = f"scan:{stream.name}", time.monotonic()

        def check() -> None:
            if self.stopping.is_set() or not self._claims.holds(work):
                raise Postponed

        def rest() -> None:
            if self._scheduler.crowded and time.monotonic() - began > _SLICE_SECONDS:
                raise Postponed

        if not self._claims.take(work):
            raise Postponed
        analyst = ScanExecutor(self.settings.detector_timeout, check, self._cluster)
        try:
            first = stream.name == self.settings.streams[0].name
            scan = Scan(
                self.store, stream, self._delivery, analyst, self._recent, rest, first, self._failed
            )
            scan.run(now, scheduled, self.clock)
        finally:
            self._claims.release(work)
            for fault in analyst.faults:
                self.metrics.count(catalogue.DETECTOR_FAULTS, stream.name, fault.kind)

    def _read_to(self) -> float:
        return min((each.read_to for each in self._ingesters), default=math.inf)

    def _working(self) -> list[Future[Any]]:
        futures: list[Future[Any] | None] = [each.cycle for each in self._ingesters]
        futures += [self._maintenance.turn, *self._closing, *self._scheduler.running]
        return [each for each in futures if each and not each.done()]

    def _readings(self) -> Iterable[Reading]:
        return readings(self.store, self.settings, self.streams, self._delivery.names, self.clock())
