"""Does the computing of one scheduled scan, here or on a cluster."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from surveil.config.streams import Stream
from surveil.daemon.detector_watchdog import DetectorWatchdog, Fault
from surveil.detection.analysis import analyse
from surveil.detection.replay import replay
from surveil.domain.findings import Analysis
from surveil.domain.past import PastPeriod
from surveil.domain.timeline import Timeline
from surveil.parallel.dask_executor import DaskExecutor

Result = TypeVar("Result")


class ScanExecutor:
    """``check`` is called often, and may raise to end the scan. ``faults`` grows as they occur."""

    def __init__(
        self, timeout: float, check: Callable[[], None], cluster: DaskExecutor | None
    ) -> None:
        self._timeout, self._check, self._cluster = timeout, check, cluster
        self._guard = DetectorWatchdog(timeout, check)
        self.faults: list[Fault] = self._guard.faults

    def analyse(
        self, stream: Stream, timeline: Timeline, period: int, now: int, past: Sequence[PastPeriod]
    ) -> Analysis:
        return self._each(partial(analyse, stream, timeline, now=now, past=past), [period])[0]

    def replay(self, stream: Stream, timeline: Timeline, periods: range) -> list[PastPeriod]:
        return self._each(partial(replay, stream, timeline), periods)

    def _each(self, work: Callable[..., Result], periods: Sequence[int]) -> list[Result]:
        if self._cluster is None:
            return [work(period, run=self._guard) for period in periods]
        results, guarded = [], partial(_guarded, work, self._timeout)
        for result, faults in self._cluster.map(guarded, periods, self._check):
            results.append(result)
            self.faults += faults
        self._check()
        return results


def _guarded(
    work: Callable[..., Result], timeout: float, period: int
) -> tuple[Result, list[Fault]]:
    guard = DetectorWatchdog(timeout)
    return work(period, run=guard), guard.faults
