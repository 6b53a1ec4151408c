"""Applies retention at start and then daily, on a thread of its own."""

import logging
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date

from surveil.config.streams import Stream
from surveil.domain.periods import SECOND
from surveil.ingest.retention import prune
from surveil.store import tallies
from surveil.store.database import Store
from surveil.store.locks import Claims
from surveil.telemetry import catalogue
from surveil.telemetry.logs import log_failure
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
_INTERVAL = 86_400 * SECOND
_TRUSTED = 31 * _INTERVAL


class Maintenance:
    def __init__(self, store: Store, claims: Claims, metrics: Metrics) -> None:
        self._store, self._claims, self._metrics = store, claims, metrics
        self._thread = ThreadPoolExecutor(1, "maintenance")
        self._last: int | None = None
        self.turn: Future[None] | None = None

    def step(self, streams: Mapping[str, Stream], keep_rejects: float, now: int) -> None:
        due = self._last is None or abs(now - self._last) >= _INTERVAL
        if due and (self.turn is None or self.turn.done()):
            self._last = now
            self.turn = self._thread.submit(self._prune, streams, keep_rejects, now)

    def close(self) -> None:
        self._thread.shutdown(wait=False)

    def _prune(self, streams: Mapping[str, Stream], keep_rejects: float, now: int) -> None:
        try:
            if self._claims.take("maintenance"):
                prune(self._store, streams, keep_rejects, self._vouched(streams, now))
        except Exception as error:
            log_failure(_log, "cannot apply retention, will try again in a day", error)
            self._metrics.count(catalogue.FAILURES, "maintenance")

    def _vouched(self, streams: Mapping[str, Stream], now: int) -> int:
        """At most a month past the newest report, or a clock years ahead would delete them all."""
        with self._store.reading() as connection:
            newest = tallies.newest_days(connection)
        ends = [
            stream.calendar.end(stream.calendar.period_of(date.fromordinal(day)))
            for name, stream in streams.items()
            if (day := newest.get(name))
        ]
        return min(now, max(ends, default=now) + _TRUSTED)
