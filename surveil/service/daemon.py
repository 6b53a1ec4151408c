"""The main loop: it reads the sources, and hands due scans and deliveries to other threads."""

import gc
import logging
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from surveil.alerts.sinks import Sink
from surveil.config.schedules import next_due
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.ingest.folder import FolderSource
from surveil.ingest.kafka import KafkaSource
from surveil.ingest.streams import open_stream
from surveil.service.clock import system_clock
from surveil.service.delivery import Delivery
from surveil.service.intake import store_batch
from surveil.service.metrics import Metrics
from surveil.service.scanning import scan_stream
from surveil.store import outbox, reports
from surveil.store.database import Store

_log = logging.getLogger(__name__)
_STALLED_SECONDS = 120
_RETRY_SECONDS = 30
_YOUNG_OBJECTS = 100_000


class Daemon:
    def __init__(
        self,
        settings: ServiceSettings,
        clock: Callable[[], int] = system_clock,
        sinks: Mapping[str, Sink] | None = None,
    ) -> None:
        # A batch holds many short-lived objects, which the collector would walk again and again.
        gc.set_threshold(_YOUNG_OBJECTS)
        self._settings, self._clock = settings, clock
        self.streams = {stream.name: open_stream(stream) for stream in settings.streams}
        self.store = Store(settings.store.url)
        with self.store.writing() as connection:
            for name, stream in self.streams.items():
                reports.register_stream(connection, name, stream.calendar)
            self._positions = reports.load_positions(connection)
        self._delivery = Delivery(settings, self.store, clock, sinks or {})
        self._sources: list[FolderSource | KafkaSource] = []
        if folder := settings.folder:
            self._sources.append(FolderSource(folder, self.streams))
        if kafka := settings.kafka:
            self._sources.append(KafkaSource(kafka, self.streams))
        self.metrics = Metrics(self.store, self.streams, self._delivery.names, clock)
        self.stopping = threading.Event()
        self._due = dict.fromkeys(self.streams, clock())
        self._waiting_since: dict[str, float] = {}
        self._running: dict[str, Future[None]] = {}
        self._retry_at: dict[object, float] = {}
        self._beat = time.monotonic()
        self._pool = ThreadPoolExecutor(settings.workers, "scan")
        self._delivery.start(self.metrics.failures.labels("delivery").inc)

    def healthy(self) -> bool:
        return time.monotonic() - self._beat < _STALLED_SECONDS

    def ready(self) -> bool:
        failing = any(source in self._retry_at for source in self._sources)
        return self.healthy() and not failing and not self.stopping.is_set()

    def step(self) -> None:
        self._beat, now = time.monotonic(), self._clock()
        self._running = {name: scan for name, scan in self._running.items() if not scan.done()}
        for name in self.streams.keys() - self._waiting_since.keys() - self._running.keys():
            if self._due[name] <= now and self._retry_at.get(name, 0) <= self._beat:
                self._waiting_since[name] = self._beat
                for source in self._sources:
                    if isinstance(source, KafkaSource):
                        source.look_again()
        busy = [self._ingest(source) for source in self._sources]
        caught_up = all(source.caught_up for source in self._sources)
        for name, since in list(self._waiting_since.items()):
            if caught_up or self._beat - since >= self._settings.catch_up_timeout:
                del self._waiting_since[name]
                self._running[name] = self._pool.submit(
                    self._scan, self.streams[name], self._clock()
                )
        if not any(busy):
            self.stopping.wait(0.02 if self._running or self._waiting_since else 0.1)

    def settle(self, timeout: float = 240) -> None:
        """Steps until every due scan is done and every event is delivered."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            self.step()
            if all(due > self._clock() for due in self._due.values()):
                with self.store.reading() as connection:
                    if not outbox.depths(connection):
                        return
        raise TimeoutError(f"the daemon was still busy after {timeout:.0f} seconds")

    def close(self) -> None:
        self.stopping.set()
        self._pool.shutdown(cancel_futures=True)
        self._delivery.close()
        for source in self._sources:
            if isinstance(source, KafkaSource):
                source.close()
        self.store.close()

    def _ingest(self, source: FolderSource | KafkaSource) -> bool:
        if self._retry_at.get(source, 0) > time.monotonic():
            return False
        try:
            batch = source.poll(self._positions, self._clock())
            if batch.positions:
                letters = self._settings.kafka is not None
                store_batch(self.store, self.streams, batch, self._clock(), dead_letters=letters)
                self._positions |= batch.positions
            if isinstance(source, KafkaSource):
                self.metrics.lag.set(source.lag)
                if batch.positions:
                    source.commit(self._positions)
        except Exception as error:
            _log.error("cannot take in reports, will try again: %r", error)
            self.metrics.failures.labels("ingest").inc()
            self._retry_at[source], source.caught_up = time.monotonic() + 2, False
            if isinstance(source, KafkaSource):
                source.close()
            return False
        self._retry_at.pop(source, None)
        self.metrics.messages.labels("accepted").inc(sum(len(d.reports) for d in batch.deliveries))
        self.metrics.messages.labels("rejected").inc(len(batch.rejects))
        self.metrics.messages.labels("tombstone").inc(batch.tombstones)
        for reject in batch.rejects[:5]:
            _log.warning("rejected: %s", reject.cause, extra={"fields": reject.origin})
        return bool(batch.positions)

    def _scan(self, stream: Stream, now: int) -> None:
        try:
            with self.metrics.scan_seconds.labels(stream.name).time():
                scan_stream(self.store, stream, now, self._delivery)
            self._due[stream.name] = next_due(
                stream.settings.schedule, stream.settings.timezone, now
            )
        except Exception:
            _log.exception("scan failed, will try again", extra={"fields": {"stream": stream.name}})
            self.metrics.failures.labels("scan").inc()
            self._retry_at[stream.name] = time.monotonic() + _RETRY_SECONDS
