"""Decides when each stream is scanned, and hands due scans to worker threads."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from surveil.config.schedules import next_due
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.daemon.scan_job import Postponed
from surveil.domain.periods import SECOND
from surveil.telemetry import catalogue
from surveil.telemetry.logs import log_failure
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Backoff:
    """Gives the waits between tries: each is twice the last plus a step, up to a maximum."""

    step_seconds: float
    max_seconds: float

    def after(self, last_wait: float) -> float:
        return min(self.max_seconds, 2 * last_wait + self.step_seconds)


_AFTER_FAILURE = _Backoff(step_seconds=1, max_seconds=300)
_AFTER_POSTPONEMENT = _Backoff(step_seconds=0.25, max_seconds=5)


@dataclass(eq=False)
class _PlannedScan:
    """A planned scan is a stream's next scan, with the state of its wait.

    due: when the scan is due, by the clock.
    scheduled: False for the scan at start or on reload.
    waiting_since: the monotonic time at which the scan began to wait for the sources.
    outdated_at: when, by the clock, the schedule next comes round after the wait began. The scan
        then stands for that later scan, and waits for the sources again.
    not_before: the monotonic time before which a failed or postponed scan is not tried again.
    backoff: the seconds of the last such delay.
    """

    stream: Stream
    due: int
    scheduled: bool = False
    waiting_since: float | None = None
    outdated_at: float = math.inf
    not_before: float = 0.0
    backoff: float = 0.0


class Scheduler:
    """The scheduler starts due scans on free workers, the longest waiting first, and queues none.

    ``scan(stream, now, scheduled)`` runs on a worker. The public methods are for the main loop
    alone.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        metrics: Metrics,
        scan: Callable[[Stream, int, bool], None],
    ) -> None:
        self._metrics, self._scan, self._workers = metrics, scan, settings.workers
        self._pool = ThreadPoolExecutor(settings.workers, "scan")
        self._planned: dict[str, _PlannedScan] = {}
        self._running: dict[str, tuple[_PlannedScan, int, Future[float]]] = {}
        self.catch_up_to = -math.inf
        """The monotonic time up to which the waiting scans need the sources read."""
        self.short_of_workers = False
        """Whether a scan waits only for a worker."""

    @property
    def running(self) -> list[Future[float]]:
        return [future for _, _, future in self._running.values()]

    def begin(self, streams: Mapping[str, Stream], now: int) -> None:
        """Replaces the plan with these streams, and makes a scan of each due at once."""
        self._planned = {}
        for stream in streams.values():
            self._plan(_PlannedScan(stream, now))

    def idle(self, now: int) -> bool:
        """Returns True if no scan is running or due."""
        return not self._running and all(planned.due > now for planned in self._planned.values())

    def step(self, now: int, read_to: float, catch_up_timeout: float) -> None:
        """Collects the finished scans, and starts the due scans for which the sources have been
        read.

        ``read_to`` is the monotonic time up to which all sources are in the store. A scan waits for
        ``read_to`` to reach the start of its wait, but for ``catch_up_timeout`` seconds at most.
        """
        moment = time.monotonic()
        for name, (planned, started_at, future) in list(self._running.items()):
            if future.done():
                del self._running[name]
                self._finish(planned, started_at, future)
        waiting = []
        for name, planned in self._planned.items():
            if planned.due <= now and planned.not_before <= moment and name not in self._running:
                if planned.waiting_since is None or now >= planned.outdated_at:
                    # A frequent schedule must not renew the wait for ever.
                    renewed = planned.waiting_since is not None
                    earliest = now + (2 * catch_up_timeout * SECOND if renewed else 0.0)
                    planned.waiting_since = self.catch_up_to = moment
                    settings = planned.stream.settings
                    due_again = next_due(settings.schedule, settings.timezone, now)
                    planned.outdated_at = max(due_again, earliest)
                waiting.append((planned.waiting_since, name))
        ready = sorted(
            each for each in waiting if each[0] <= max(read_to, moment - catch_up_timeout)
        )
        free = self._workers - len(self._running)
        for since, name in ready[:free]:
            if since > read_to:
                fields = {"fields": {"stream": name}}
                _log.warning("scanning although the sources have not caught up", extra=fields)
                self._metrics.count(catalogue.SCANS_BEHIND)
            planned = self._planned[name]
            self._running[name] = planned, now, self._pool.submit(self._timed, planned, now)
        self.short_of_workers = len(ready) > free
        self._metrics.set(catalogue.SCANS_WAITING, len(waiting) - len(ready[:free]))

    def close(self) -> None:
        self._pool.shutdown(wait=False)

    def _timed(self, planned: _PlannedScan, now: int) -> float:
        """Runs the scan on a worker, and returns the seconds that it took."""
        start = time.monotonic()
        self._scan(planned.stream, now, planned.scheduled)
        return time.monotonic() - start

    def _finish(self, planned: _PlannedScan, now: int, future: Future[float]) -> None:
        """Plans the stream's next scan, or a retry if this scan failed or was postponed."""
        name, error = planned.stream.name, future.exception()
        planned.waiting_since = None
        if isinstance(error, Postponed):
            planned.backoff = _AFTER_POSTPONEMENT.after(planned.backoff)
            planned.not_before = time.monotonic() + planned.backoff
        elif error is not None:
            log_failure(_log, "the scan failed, will try again", error, stream=name)
            self._metrics.count(catalogue.FAILURES, "scan")
            self._metrics.count(catalogue.SCAN_FAILURES, name)
            planned.backoff = _AFTER_FAILURE.after(planned.backoff)
            planned.not_before = time.monotonic() + planned.backoff
        else:
            self._metrics.observe(catalogue.SCAN_SECONDS, future.result())
            self._metrics.set(catalogue.LAST_SCAN_SECONDS, future.result(), name)
            if self._planned.get(name) is planned:
                settings = planned.stream.settings
                due = next_due(settings.schedule, settings.timezone, now)
                self._plan(_PlannedScan(planned.stream, due, scheduled=True))

    def _plan(self, planned: _PlannedScan) -> None:
        """Records a stream's next scan, and publishes its time as a metric."""
        self._planned[planned.stream.name] = planned
        self._metrics.set(catalogue.NEXT_SCAN, planned.due / SECOND, planned.stream.name)
