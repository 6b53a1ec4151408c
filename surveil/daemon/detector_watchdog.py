"""Runs a scan's detectors so that a detector that raises or overruns does not stop the others."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Literal

from surveil.detection.context import Context
from surveil.detection.detectors import run_detector
from surveil.domain.findings import DetectorResult

_log = logging.getLogger(__name__)
# The seconds between two calls of ``check`` while a detector runs.
_CHECK_SECONDS = 0.1
# The runs that have timed out but not ended, by stream and detector. A thread cannot be killed, so
# a detector is not started again while its last run is here, or threads would pile up.
_OVERRUNNING: dict[tuple[str, str], Future[DetectorResult]] = {}


@dataclass(frozen=True)
class Fault:
    """A fault records that a detector raised an error, or ran out of time, in a period."""

    kind: Literal["error", "overrun"]
    period: int


class DetectorWatchdog:
    """A watchdog runs each detector on a thread, and gives up on it after ``timeout`` seconds.

    ``check`` is called regularly, and may raise to end the scan. ``faults`` collects the failures.
    """

    def __init__(self, timeout: float, check: Callable[[], None] = lambda: None) -> None:
        self._timeout, self._check = timeout, check
        self._logged: set[str] = set()
        self.faults: list[Fault] = []

    def __call__(self, context: Context, name: str) -> DetectorResult:
        """Returns the named detector's result, or a "skipped" result if the detector fails."""
        self._check()
        key = (context.stream.name, name)
        if key not in _OVERRUNNING:
            running, deadline = _start(context, name), time.monotonic() + self._timeout
            while not wait([running], min(_CHECK_SECONDS, self._timeout)).done:
                self._check()
                if time.monotonic() > deadline:
                    _OVERRUNNING[key] = running
                    running.add_done_callback(lambda _: _OVERRUNNING.pop(key, None))
                    break
            else:
                if (error := running.exception()) is None:
                    return running.result()
                return self._failed(context, name, f"it raised {type(error).__name__}", error)
        return self._failed(context, name, f"it ran past detector_timeout, {self._timeout:g}s")

    def _failed(
        self, context: Context, name: str, why: str, error: BaseException | None = None
    ) -> DetectorResult:
        """Records a fault, logs the detector's first, and returns a "skipped" result."""
        self.faults.append(Fault("error" if error else "overrun", context.snapshot.period))
        if name not in self._logged:
            self._logged.add(name)
            fields = {"stream": context.stream.name, "detector": name}
            _log.error("a detector failed: %s", why, exc_info=error, extra={"fields": fields})
        return DetectorResult(name, "skipped", f"failed: {why}")


def _start(context: Context, name: str) -> Future[DetectorResult]:
    """Starts the detector on a daemon thread, and returns the future of its result."""
    future: Future[DetectorResult] = Future()

    def run() -> None:
        try:
            future.set_result(run_detector(context, name))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name=f"detector-{name}", daemon=True).start()
    return future
