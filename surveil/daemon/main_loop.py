"""Runs the main loop, which does no slow work itself but starts work on the other threads."""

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
from surveil.store.locks import open_locks
from surveil.store.recent_versions import RecentVersions
from surveil.telemetry import catalogue
from surveil.telemetry.logs import log_failure
from surveil.telemetry.metrics import Metrics
from surveil.telemetry.store_metrics import Reading, readings

_log = logging.getLogger(__name__)
# The daemon is unhealthy if the main loop has made no step for this long.
_STALLED_SECONDS = 120
# The daemon is also unhealthy if one ingest cycle has run for this long.
_STALLED_SOURCE_SECONDS = 1800
# After this long, a calibrating scan gives up its worker if another scan is waiting for one.
_SLICE_SECONDS = 10
# Closing waits this long for running work to end.
_GRACE_SECONDS = 5
# The longest pause between two steps: while something waits for the sources or sinks, and else.
_BUSY_STEP_SECONDS = 0.02
_IDLE_STEP_SECONDS = 0.1
# A reload cannot change these settings.
_FIXED_AT_START = (
    "store.url",
    "store.lock_timeout",
    "store.takeover",
    "http.listen",
    "workers",
    "executor",
)


class Daemon:
    """The daemon ties together the store, the ingesters, the scheduler and the sinks.

    The caller runs it by calling ``step`` over and over. A reload replaces ``settings`` and
    ``streams``. The argument ``sinks`` adds sinks, by name, to those configured.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        clock: Callable[[], int] = system_clock,
        sinks: Mapping[str, Sink] | None = None,
    ) -> None:
        self.clock, self._extra_sinks = clock, sinks or {}
        self.stopping, self._last_step = threading.Event(), time.monotonic()
        self._ingesters: list[Ingester] = []
        self._closing: list[Future[None]] = []
        self._dispatcher: Dispatcher
        self._dispatching = False
        with ExitStack() as undo:
            self.store = Store(settings.store.url, settings.store.lock_timeout)
            undo.callback(self.store.close)
            self._locks = open_locks(self.store, settings.store.takeover)
            undo.callback(self._locks.close)
            self.metrics = Metrics(self.store, self._locks, self._readings)
            self._scheduler = Scheduler(settings, self.metrics, self._scan)
            self._maintenance = Maintenance(self.store, self._locks, self.metrics)
            self._clock_watch = ClockWatch(self.store, self.metrics, clock())
            self._dask = None if settings.executor == "local" else DaskExecutor(settings.executor)
            self._configure(settings)
            if self._dask:
                self._dask.watch(partial(self.metrics.set, catalogue.EXECUTOR_THREADS))
                undo.callback(self._dask.close)
            else:
                self.metrics.set(catalogue.EXECUTOR_THREADS, settings.workers)
            self._resources = undo.pop_all()

    def healthy(self) -> bool:
        """Returns True if neither the main loop nor any ingester has stalled."""
        stuck = any(each.busy_for > _STALLED_SOURCE_SECONDS for each in self._ingesters)
        return time.monotonic() - self._last_step < _STALLED_SECONDS and not stuck

    def ready(self) -> bool:
        """Returns True if the daemon is healthy, its sources are up and its clock is plausible.

        A daemon that is stopping is not ready.
        """
        reading = all(each.up for each in self._ingesters) and not self._clock_watch.behind
        return self.healthy() and reading and not self.stopping.is_set()

    def step(self, catch_up_to: float = -math.inf) -> None:
        """Makes one pass of the main loop: renews locks, starts the work that is due, and pauses.

        ``catch_up_to`` asks for the sources to be read up to that monotonic time.
        """
        self._last_step, now = time.monotonic(), self.clock()
        self._locks.renew()
        self._set_dispatching(self._locks.take("delivery"))
        try:
            if self._clock_watch.went_back(now):
                self._scheduler.begin(self.streams, now)
        except StoreError as error:
            log_failure(_log, "cannot check the clock", error)
        self._closing = [each for each in self._closing if not each.done()]
        if not self._clock_watch.behind and not self._closing:
            self._scheduler.step(now, self._read_to(), self.settings.catch_up_timeout)
            self._maintenance.step(self.streams, self.settings.store.keep_rejects, now)
            for ingester in self._ingesters:
                ingester.step(max(catch_up_to, self._scheduler.catch_up_to))
        reading = max(catch_up_to, self._scheduler.catch_up_to) > self._read_to()
        delivering = catch_up_to > -math.inf and not self._scheduler.running
        pause = _BUSY_STEP_SECONDS if reading or delivering else _IDLE_STEP_SECONDS
        if unfinished := self._unfinished():
            wait(unfinished, pause, FIRST_COMPLETED)
        else:
            time.sleep(pause)

    def settle(self, timeout: float = 240) -> None:
        """Steps until the sources are read, every due scan is done and every event delivered."""
        start = time.monotonic()
        while time.monotonic() < start + timeout:
            self.step(start)
            scanned = self._read_to() >= start and self._scheduler.idle(self.clock())
            if scanned and self._dispatcher.idle():
                wait(self._unfinished(), timeout)
                return
        raise TimeoutError(f"the daemon was still busy after {timeout:.0f} seconds")

    def reload(self, load: Callable[[], ServiceSettings]) -> bool:
        """Switches to the settings that ``load`` returns. On failure, changes nothing and returns
        False.
        """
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
        """Stops all work, and returns False if some thread is still running.

        It is safe to end the process even then.
        """
        if not self.stopping.is_set():
            self.stopping.set()
            self._scheduler.close()
            self._maintenance.close()
            self._closing += [each.close() for each in self._ingesters]
            self._dispatcher.close()
            wait(self._unfinished(), _GRACE_SECONDS)
            self._resources.close()
        return not self._unfinished()

    def _configure(self, settings: ServiceSettings) -> None:
        """Builds the streams, sinks and sources for these settings, and then swaps them in."""
        streams = open_streams(settings.streams)
        dispatcher = Dispatcher(settings, self.store, self._extra_sinks)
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
        if self._dispatching:
            self._dispatcher.close()
        self._closing += [each.close() for each in self._ingesters]
        self.settings, self.streams, self._recent = settings, streams, RecentVersions()
        self._dispatcher, self._dispatching = dispatcher, False
        self._failed_replays: set[tuple[str, int]] = set()
        self._ingesters = [
            Ingester(source, settings, streams, self.store, self.metrics, self.clock)
            for source in sources
        ]
        self.metrics.declare(streams, dispatcher.names, (each.name for each in self._ingesters))
        self._scheduler.begin(streams, self.clock())

    def _set_dispatching(self, holds_lock: bool) -> None:
        """Starts or stops draining the outbox, as this instance gains or loses the delivery lock.

        Only one of several instances drains the outbox, which keeps each sink's messages in order.
        """
        if holds_lock and not self._dispatching:
            self._dispatcher.start(self._count_sink_failure)
        elif self._dispatching and not holds_lock:
            self._dispatcher.close()
            self._dispatcher = Dispatcher(self.settings, self.store, self._extra_sinks)
        self._dispatching = holds_lock

    def _count_sink_failure(self, sink: str) -> None:
        self.metrics.count(catalogue.FAILURES, "delivery")
        self.metrics.count(catalogue.SINK_FAILURES, sink)

    def _scan(self, stream: Stream, now: int, scheduled: bool) -> None:
        """Scans a stream on a worker, or raises Postponed if the stream's lock is not to be had."""
        lock_name, began = f"scan:{stream.name}", time.monotonic()

        def check() -> None:
            if self.stopping.is_set() or not self._locks.holds(lock_name):
                raise Postponed

        def maybe_yield() -> None:
            if self._scheduler.short_of_workers and time.monotonic() - began > _SLICE_SECONDS:
                raise Postponed

        if not self._locks.take(lock_name):
            raise Postponed
        executor = ScanExecutor(self.settings.detector_timeout, check, self._dask)
        try:
            first = stream.name == self.settings.streams[0].name
            scan = Scan(
                self.store,
                stream,
                self._dispatcher,
                executor,
                self._recent,
                maybe_yield,
                first,
                self._failed_replays,
            )
            scan.run(now, scheduled, self.clock)
        finally:
            self._locks.release(lock_name)
            for fault in executor.faults:
                self.metrics.count(catalogue.DETECTOR_FAULTS, stream.name, fault.kind)

    def _read_to(self) -> float:
        """Returns the monotonic time up to which every source has been read into the store."""
        return min((each.read_to for each in self._ingesters), default=math.inf)

    def _unfinished(self) -> list[Future[Any]]:
        """Returns the futures of all running ingest cycles, scans, maintenance and closings."""
        futures: list[Future[Any] | None] = [each.cycle for each in self._ingesters]
        futures += [self._maintenance.task, *self._closing, *self._scheduler.running]
        return [each for each in futures if each and not each.done()]

    def _readings(self) -> Iterable[Reading]:
        """Returns the metrics that are read from the store."""
        return readings(
            self.store, self.settings, self.streams, self._dispatcher.names, self.clock()
        )
