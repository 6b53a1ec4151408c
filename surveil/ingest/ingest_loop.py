"""Moves batches from a source to the store, on a separate thread for each source."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from surveil.alerts.small_counts import without_counts
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.ingest.batches import Batch, ReportGroup
from surveil.ingest.poison_messages import store_or_reject
from surveil.ingest.source import Source
from surveil.store.database import Store
from surveil.store.positions import load_positions
from surveil.telemetry import catalogue
from surveil.telemetry.logs import log_failure
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
# The wait after an empty poll, and how many times shorter it is while a scan waits for the source.
_IDLE_SECONDS = 0.2
_CATCH_UP_SPEEDUP = 10
# After each failure in a row, the wait doubles and grows by the step, up to the maximum.
_BACKOFF_STEP_SECONDS = 0.25
_MAX_BACKOFF_SECONDS = 10
# Only this many of a batch's rejects are logged. All of them are stored.
_REJECTS_LOGGED = 5


@dataclass(frozen=True)
class _HistoryPolicy:
    """Says when a batch is part of a load of history, whose end the scans should wait for."""

    min_reports: int = 100
    """A stream's part of the batch must have at least this many reports."""
    median_age_days: int = 28
    """The median age of those reports must be above this."""
    quiet_seconds: float = 1.0
    """More history may follow within this time, so the source does not yet count as read."""


_HISTORY = _HistoryPolicy()


class Ingester:
    """An ingester reads one source into the store, in cycles of one poll and one transaction.

    The main loop starts each cycle by calling ``step``, so nothing is read while that loop stands
    still. ``Source`` lists the steps of a cycle.

    read_to: everything that the source held at this monotonic time is in the store.
    cycle: the running or last cycle.
    up: whether the last cycle succeeded.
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
        self._dead_letters = settings.kafka is not None
        self._small_counts = settings.small_counts
        self.name = source.name
        self._thread = ThreadPoolExecutor(1, self.name)
        self._positions: dict[str, str] | None = None
        self._backoff = 0.0
        # These times are all monotonic.
        self._catch_up_requested = -math.inf
        self._catch_up_started = -math.inf
        self.read_to = -math.inf
        self._last_history_at = -math.inf
        self._cycle_started = 0.0
        self._not_before = 0.0
        self.cycle: Future[None] | None = None
        self.up = False

    @property
    def busy_for(self) -> float:
        """Returns the seconds that the running cycle has taken, or 0 if none is running."""
        return (
            time.monotonic() - self._cycle_started if self.cycle and not self.cycle.done() else 0.0
        )

    def step(self, catch_up_to: float) -> None:
        """Starts the next cycle, unless a cycle is running or the wait after the last is not over.

        ``catch_up_to`` is the monotonic time up to which a caller needs the source read. A new
        catch-up cuts short an idle wait, but not the wait after a failure.
        """
        moment = time.monotonic()
        self._catch_up_requested = catch_up_to
        if self.cycle and not self.cycle.done():
            return
        if moment >= self._not_before or (self.up and self._should_start_catch_up()):
            self._cycle_started, self.cycle = moment, self._thread.submit(self._run_cycle)

    def close(self) -> Future[None]:
        """Closes the source after the running cycle, and returns a future for that closing."""
        closed = self._thread.submit(self._disconnect)
        self._thread.shutdown(wait=False)
        return closed

    def _should_start_catch_up(self) -> bool:
        """Returns True if a catch-up was requested after the last one started, and that one is
        done.
        """
        # One catch-up is finished before the next starts, so that the end does not keep moving.
        previous_done = self._catch_up_started == self.read_to
        return previous_done and self._catch_up_requested > self._catch_up_started

    def _run_cycle(self) -> None:
        """Runs one cycle and plans the next. After a failure, closes the source and backs off."""
        try:
            more_to_read = self._ingest()
        except Exception as error:
            log_failure(_log, "cannot take in reports, will try again", error, source=self.name)
            self._metrics.count(catalogue.FAILURES, "ingest")
            self.up, self._positions = False, None
            self._backoff = min(_MAX_BACKOFF_SECONDS, 2 * self._backoff + _BACKOFF_STEP_SECONDS)
            self._disconnect()
            self._not_before = time.monotonic() + self._backoff
        else:
            self.up, self._backoff = True, 0.0
            idle = (
                _IDLE_SECONDS
                if self._catch_up_started == self.read_to
                else _IDLE_SECONDS / _CATCH_UP_SPEEDUP
            )
            idle = max(idle, self._source.min_idle_seconds(time.monotonic() - self._cycle_started))
            self._not_before = 0.0 if more_to_read else time.monotonic() + idle
        finally:
            self._metrics.set(catalogue.SOURCE_UP, self.up, self.name)

    def _ingest(self) -> bool:
        """Polls one batch and stores it. Returns True if the next cycle should follow at once."""
        source = self._source
        if self._should_start_catch_up():
            self._catch_up_started = time.monotonic()
            source.request_catch_up()
        stale = source.needs_fresh_positions()
        if self._positions is None or self._store.shared or stale:
            with self._store.reading() as connection:
                self._positions = load_positions(connection)
        batch = source.poll(self._positions, self._clock())
        if batch.positions and not self._store_batch(batch, self._positions):
            # The source counted this batch as read, and part of it may not be stored.
            source.caught_up = False
            return True
        source.acknowledge(batch)
        if source.splits_history and any(map(self._is_history, batch.deliveries)):
            self._last_history_at = time.monotonic()
        source.report_metrics(self._metrics, self._clock)
        # Half of a history would look like a stream gone stale, or like locations gone silent.
        if source.caught_up and time.monotonic() >= self._last_history_at + _HISTORY.quiet_seconds:
            self.read_to = self._catch_up_started
        return bool(batch.positions)

    def _store_batch(self, batch: Batch, positions: dict[str, str]) -> bool:
        """Stores the batch, advances ``positions`` in place, and counts and logs what was stored.

        Returns False, and stores nothing, if another instance has moved any of the batch's
        positions in the meantime.
        """
        with self._store.writing() as connection:
            if self._store.shared:
                stored = load_positions(connection)
                if any(stored.get(each) != positions.get(each) for each in batch.positions):
                    return False
            store_or_reject(
                self._store, self._streams, batch, self._clock(), dead_letters=self._dead_letters
            )
        positions |= batch.positions
        accepted = sum(len(group.reports) for group in batch.deliveries)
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

    def _is_history(self, group: ReportGroup) -> bool:
        """Returns True if the reports are many and mostly old, as in a load of history."""
        today = self._streams[group.stream].calendar.date_at(self._clock())
        days = group.reports.day
        return len(days) >= _HISTORY.min_reports and bool(
            today.toordinal() - np.median(days) > _HISTORY.median_age_days
        )

    def _disconnect(self) -> None:
        self._source.close(self._metrics)
