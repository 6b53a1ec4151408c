"""Runs the computations of one scheduled scan, in this process or on Dask."""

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
    """A scan executor runs analyses and replays, with every detector under a watchdog.

    ``timeout`` is the seconds that a detector may take. ``check`` is called often, and may raise to
    end the scan. ``faults`` collects the detectors' failures as they occur.
    """

    def __init__(
        self, timeout: float, check: Callable[[], None], dask: DaskExecutor | None
    ) -> None:
        self._timeout, self._check, self._dask = timeout, check, dask
        self._watchdog = DetectorWatchdog(timeout, check)
        self.faults: list[Fault] = self._watchdog.faults

    def analyse(
        self, stream: Stream, timeline: Timeline, period: int, now: int, past: Sequence[PastPeriod]
    ) -> Analysis:
        """Runs the stream's detectors on ``period``, calibrated by ``past``."""
        return self._map_periods(partial(analyse, stream, timeline, now=now, past=past), [period])[
            0
        ]

    def replay(self, stream: Stream, timeline: Timeline, periods: range) -> list[PastPeriod]:
        """Replays each of these past periods, for calibration."""
        return self._map_periods(partial(replay, stream, timeline), periods)

    def _map_periods(self, work: Callable[..., Result], periods: Sequence[int]) -> list[Result]:
        """Returns the result of ``work`` for each period, in order."""
        if self._dask is None:
            return [work(period, run=self._watchdog) for period in periods]
        results, task = [], partial(_run_with_watchdog, work, self._timeout)
        for result, faults in self._dask.map(task, periods, self._check):
            results.append(result)
            self.faults += faults
        self._check()
        return results


def _run_with_watchdog(
    work: Callable[..., Result], timeout: float, period: int
) -> tuple[Result, list[Fault]]:
    """Runs one period's work on a Dask worker, and returns its result and its faults."""
    watchdog = DetectorWatchdog(timeout)
    return work(period, run=watchdog), watchdog.faults
