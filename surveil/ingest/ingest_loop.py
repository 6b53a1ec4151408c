"""Moves batches from a source to the store, on a thread of its own."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from surveil.alerts.small_counts import without_counts
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.ingest.batches import Batch, Dispatcher
from surveil.ingest.poison_messages import store_what_fits
from surveil.ingest.source import Source
from surveil.store.database import Store
from surveil.store.positions import load_positions
from surveil.telemetry import catalogue
from surveil.telemetry.logs import log_failure
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
_IDLE_SECONDS = 0.2
_LONGEST_PAUSE = 10
_REJECTS_LOGGED = 5
# So many reports, mostly so many days old, are history. More of it may follow within the seconds.
_HISTORY_REPORTS, _HISTORY_DAYS, _HISTORY_SECONDS = 100, 28, 1.0


class Ingester:
    """The main loop starts each turn, so nothing is read while that loop stands still.

    read_to: the monotonic time up to which all that the source held is in the store.
    """

    def __init__(
        self,
        source: Source,
        settings: ServiceSettings,
        streams: Mapping[str, Stream],
        store: Store,
        metrics: Metrics,
        clock: Callable[[], int],
    ) -> None:
        self._source, self._streams, self._store = source, streams, store
        self._metrics, self._clock = metrics, clock
        self._dead_letters, self._small_counts = settings.kafka is not None, settings.small_counts
        self.name = source.name
        self._thread = ThreadPoolExecutor(1, self.name)
        self._positions: dict[str, str] | None = None
        self._looked = self._wanted = self._history_came = self.read_to = -math.inf
        self._not_before = self._pause = self._began = 0.0
        self.cycle: Future[None] | None = None
        self.up = False

    @property
    def busy_for(self) -> float:
        """The seconds that the present turn has taken."""
        return time.monotonic() - self._began if self.cycle and not self.cycle.done() else 0.0

    def step(self, wanted: float) -> None:
        """``wanted``: the monotonic time up to which somebody waits for the source to be read."""
        moment, self._wanted = time.monotonic(), wanted
        if self.cycle and not self.cycle.done():
            return
        if moment >= self._not_before or (self.up and self._must_look()):
            self._began, self.cycle = moment, self._thread.submit(self._take_turn)

    def close(self) -> Future[None]:
        """Done when the present turn has ended and the source is closed."""
        closed = self._thread.submit(self._disconnect)
        self._thread.shutdown(wait=False)
        return closed

    def _must_look(self) -> bool:
        # One look is read to its end before the next, so that the end does not keep moving.
        return self._wanted > self._looked == self.read_to

    def _take_turn(self) -> None:
        try:
            busy = self._ingest()
        except Exception as error:
            log_failure(_log, "cannot take in reports, will try again", error, source=self.name)
            self._metrics.count(catalogue.FAILURES, "ingest")
            self.up, self._positions = False, None
            self._pause = min(_LONGEST_PAUSE, 2 * self._pause + 0.25)
            self._disconnect()
            self._not_before = time.monotonic() + self._pause
        else:
            self.up, self._pause = True, 0.0
            idle = _IDLE_SECONDS if self._looked == self.read_to else _IDLE_SECONDS / 10
            idle = max(idle, self._source.min_idle_seconds(time.monotonic() - self._began))
            self._not_before = 0.0 if busy else time.monotonic() + idle
        finally:
            self._metrics.set(catalogue.SOURCE_UP, self.up, self.name)

    def _ingest(self) -> bool:
        source = self._source
        if self._must_look():
            self._looked = time.monotonic()
            source.request_catch_up()
        stale = source.needs_fresh_positions()
        if self._positions is None or self._store.shared or stale:
            with self._store.reading() as connection:
                self._positions = load_positions(connection)
        batch = source.poll(self._positions, self._clock())
        if batch.positions and not self._keep(batch, self._positions):
            # The source counted this batch as read, and part of it may not be stored.
            source.caught_up = False
            return True
        source.acknowledge(batch)
        if source.splits_history and any(map(self._is_history, batch.deliveries)):
            self._history_came = time.monotonic()
        source.report_metrics(self._metrics, self._clock)
        # Half of a history would look like a stream gone stale, or like locations gone silent.
        if source.caught_up and time.monotonic() >= self._history_came + _HISTORY_SECONDS:
            self.read_to = self._looked
        return bool(batch.positions)

    def _keep(self, batch: Batch, positions: dict[str, str]) -> bool:
        """False if another instance has stored these messages in the meantime."""
        with self._store.writing() as connection:
            if self._store.shared:
                stored = load_positions(connection)
                if any(stored.get(each) != positions.get(each) for each in batch.positions):
                    return False
            store_what_fits(
                self._store, self._streams, batch, self._clock(), dead_letters=self._dead_letters
            )
        positions |= batch.positions
        accepted = sum(len(delivery.reports) for delivery in batch.deliveries)
        self._metrics.count(catalogue.MESSAGES, "accepted", by=accepted)
        self._metrics.count(catalogue.MESSAGES, "rejected", by=len(batch.rejects))
        self._metrics.count(catalogue.MESSAGES, "tombstone", by=batch.tombstones)
        for each in batch.deliveries:
            if not self._small_counts.threshold(each.stream):
                self._metrics.count(catalogue.REPORTS, each.stream, by=len(each.reports))
            if each.file:
                _log.info(
                    "read a file", extra={"fields": {"stream": each.stream, "file": each.file}}
                )
        for reject in batch.rejects[:_REJECTS_LOGGED]:
            hidden = self._small_counts.hides(reject.stream)
            cause = without_counts(reject.cause) if hidden else reject.cause
            _log.warning("rejected: %s", cause, extra={"fields": reject.origin})
        return True

    def _is_history(self, delivery: Dispatcher) -> bool:
        today, days = (
            self._streams[delivery.stream].calendar.date_at(self._clock()),
            delivery.reports.day,
        )
        return len(days) >= _HISTORY_REPORTS and bool(
            today.toordinal() - np.median(days) > _HISTORY_DAYS
        )

    def _disconnect(self) -> None:
        self._source.close(self._metrics)
