"""Deletes expired data at start and then daily, on a separate thread."""

import logging
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date

from surveil.config.streams import Stream
from surveil.domain.periods import SECOND
from surveil.ingest.retention import prune
from surveil.store import tallies
from surveil.store.database import Store
from surveil.store.locks import Locks
from surveil.telemetry import catalogue
from surveil.telemetry.logs import log_failure
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
# Retention is applied once a day.
_INTERVAL = 86_400 * SECOND
# Retention believes the clock only up to this long after the end of the newest reported period.
_MAX_PAST_NEWEST_REPORT = 31 * _INTERVAL


class Maintenance:
    """Maintenance applies retention in the background. ``task`` is the running or last pass."""

    def __init__(self, store: Store, locks: Locks, metrics: Metrics) -> None:
        self._store, self._locks, self._metrics = store, locks, metrics
        self._thread = ThreadPoolExecutor(1, "maintenance")
        self._last_started: int | None = None
        self.task: Future[None] | None = None

    def step(self, streams: Mapping[str, Stream], keep_rejects: float, now: int) -> None:
        """Starts a pass if a day has gone by, in either direction, and no pass is running."""
        due = self._last_started is None or abs(now - self._last_started) >= _INTERVAL
        if due and (self.task is None or self.task.done()):
            self._last_started = now
            self.task = self._thread.submit(self._prune, streams, keep_rejects, now)

    def close(self) -> None:
        self._thread.shutdown(wait=False)

    def _prune(self, streams: Mapping[str, Stream], keep_rejects: float, now: int) -> None:
        """Applies retention, unless another instance holds the maintenance lock."""
        try:
            if self._locks.take("maintenance"):
                prune(self._store, streams, keep_rejects, self._trusted_now(streams, now))
        except Exception as error:
            log_failure(_log, "cannot apply retention, will try again in a day", error)
            self._metrics.count(catalogue.FAILURES, "maintenance")

    def _trusted_now(self, streams: Mapping[str, Stream], now: int) -> int:
        """Returns ``now``, capped at a month after the newest report.

        Without the cap, a clock that is years ahead would delete every report.
        """
        with self._store.reading() as connection:
            newest = tallies.newest_days(connection)
        ends = [
            stream.calendar.end(stream.calendar.period_of(date.fromordinal(day)))
            for name, stream in streams.items()
            if (day := newest.get(name))
        ]
        return min(now, max(ends, default=now) + _MAX_PAST_NEWEST_REPORT)
