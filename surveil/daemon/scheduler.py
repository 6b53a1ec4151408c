"""Which stream is scanned when."""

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
_LONGEST_PAUSE = 300
_LONGEST_POSTPONEMENT = 5


@dataclass(eq=False)
class _Turn:
    """A stream's next scan. ``due`` is by the clock, and the other times are monotonic.

    scheduled: false for the scan at start or on reload.
    outdated_at: when, by the clock, the schedule next comes round after it began to wait. It then
        stands for that later scan, and waits anew for the sources.
    """

    stream: Stream
    due: int
    scheduled: bool = False
    waiting_since: float | None = None
    outdated_at: float = math.inf
    not_before: float = 0.0
    pause: float = 0.0


class Scheduler:
    """Hands due scans to the workers, the longest waiting first, and never queues any.

    ``scan(stream, now, scheduled)`` runs on a worker. The rest belongs to the main loop.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        metrics: Metrics,
        scan: Callable[[Stream, int, bool], None],
    ) -> None:
        self._metrics, self._scan, self._workers = metrics, scan, settings.workers
        self._pool = ThreadPoolExecutor(settings.workers, "scan")
        self._turns: dict[str, _Turn] = {}
        self._running: dict[str, tuple[_Turn, int, Future[float]]] = {}
        self.wanted = -math.inf
        """The monotonic time up to which the waiting scans need the sources read."""
        self.crowded = False
        """Whether a scan waits only for a worker."""

    @property
    def running(self) -> list[Future[float]]:
        return [future for _, _, future in self._running.values()]

    def begin(self, streams: Mapping[str, Stream], now: int) -> None:
        """Watches these streams from now on, and scans each once at once."""
        self._turns = {}
        for stream in streams.values():
            self._plan(_Turn(stream, now))

    def idle(self, now: int) -> bool:
        return not self._running and all(turn.due > now for turn in self._turns.values())

    def step(self, now: int, read_to: float, patience: float) -> None:
        """``read_to`` is as for an Ingester. A scan waits ``patience`` seconds for it, at most."""
        moment = time.monotonic()
        for name, (turn, at, future) in list(self._running.items()):
            if future.done():
                del self._running[name]
                self._finish(turn, at, future)
        waiting = []
        for name, turn in self._turns.items():
            if turn.due <= now and turn.not_before <= moment and name not in self._running:
                if turn.waiting_since is None or now >= turn.outdated_at:
                    # A frequent schedule must not renew the wait for ever.
                    least = now + 2 * patience * SECOND * (turn.waiting_since is not None)
                    own, turn.waiting_since, self.wanted = turn.stream.settings, moment, moment
                    turn.outdated_at = max(next_due(own.schedule, own.timezone, now), least)
                waiting.append((turn.waiting_since, name))
        ready = sorted(each for each in waiting if each[0] <= max(read_to, moment - patience))
        free = self._workers - len(self._running)
        for since, name in ready[:free]:
            if since > read_to:
                fields = {"fields": {"stream": name}}
                _log.warning("scanning although the sources have not caught up", extra=fields)
                self._metrics.count(catalogue.SCANS_BEHIND)
            turn = self._turns[name]
            self._running[name] = turn, now, self._pool.submit(self._timed, turn, now)
        self.crowded = len(ready) > free
        self._metrics.set(catalogue.SCANS_WAITING, len(waiting) - len(ready[:free]))

    def close(self) -> None:
        self._pool.shutdown(wait=False)

    def _timed(self, turn: _Turn, now: int) -> float:
        start = time.monotonic()
        self._scan(turn.stream, now, turn.scheduled)
        return time.monotonic() - start

    def _finish(self, turn: _Turn, now: int, future: Future[float]) -> None:
        name, error, turn.waiting_since = turn.stream.name, future.exception(), None
        if isinstance(error, Postponed):
            turn.pause = min(_LONGEST_POSTPONEMENT, 2 * turn.pause + 0.25)
            turn.not_before = time.monotonic() + turn.pause
        elif error is not None:
            log_failure(_log, "the scan failed, will try again", error, stream=name)
            self._metrics.count(catalogue.FAILURES, "scan")
            self._metrics.count(catalogue.SCAN_FAILURES, name)
            turn.pause = min(_LONGEST_PAUSE, 2 * turn.pause + 1)
            turn.not_before = time.monotonic() + turn.pause
        else:
            self._metrics.observe(catalogue.SCAN_SECONDS, future.result())
            self._metrics.set(catalogue.LAST_SCAN_SECONDS, future.result(), name)
            if self._turns.get(name) is turn:
                settings = turn.stream.settings
                due = next_due(settings.schedule, settings.timezone, now)
                self._plan(_Turn(turn.stream, due, scheduled=True))

    def _plan(self, turn: _Turn) -> None:
        self._turns[turn.stream.name] = turn
        self._metrics.set(catalogue.NEXT_SCAN, turn.due / SECOND, turn.stream.name)
