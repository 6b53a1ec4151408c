"""Does the computing of one scheduled scan."""

from collections.abc import Callable, Sequence

from surveil.config.streams import Stream
from surveil.detection.analysis import analyse
from surveil.detection.replay import replay
from surveil.domain.findings import Analysis
from surveil.domain.past import PastPeriod
from surveil.domain.timeline import Timeline
from surveil.service.guard import Fault, Guard


class Analyst:
    """``check`` is called often, and may raise to end the scan. ``faults`` grows as they occur."""

    def __init__(self, timeout: float, check: Callable[[], None] = lambda: None) -> None:
        self._guard = Guard(timeout, check)
        self.faults: list[Fault] = self._guard.faults

    def analyse(
        self, stream: Stream, timeline: Timeline, period: int, now: int, past: Sequence[PastPeriod]
    ) -> Analysis:
        return analyse(stream, timeline, period, now, past, run=self._guard)

    def replay(self, stream: Stream, timeline: Timeline, periods: range) -> list[PastPeriod]:
        return [replay(stream, timeline, period, run=self._guard) for period in periods]
