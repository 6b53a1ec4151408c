"""Notices when the clock is set, and when it cannot be right."""

import logging
import time
from datetime import date

from surveil.domain.periods import SECOND, Calendar, to_datetime
from surveil.store import scans
from surveil.store.database import Store
from surveil.telemetry import catalogue
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
_JUMP = 60 * SECOND

SLACK = 86_400 * SECOND
"""How far a clock may go back, with the scans merely keeping to the later time."""


class ClockWatch:
    """A clock well before both a stored scan and that stream's reports is wrong, and work waits.

    By it, new reports would be refused as from the future, and old outbreaks be told again.
    """

    def __init__(self, store: Store, metrics: Metrics, now: int) -> None:
        self._store, self._metrics = store, metrics
        self._offset = now - time.monotonic_ns() // 1000
        self._earliest = self._earliest_possible()
        self.behind = False

    def went_back(self, now: int) -> bool:
        """Call it at each turn of the main loop. It also sets ``behind``."""
        offset = now - time.monotonic_ns() // 1000
        jump = offset - self._offset
        if jump < -_JUMP:
            self._earliest = self._earliest_possible()
            _log.warning("the clock went back by %.0f seconds", -jump / SECOND)
            self._metrics.count(catalogue.CLOCK_JUMPS, "back")
        elif jump > _JUMP:
            _log.info("the clock went forward by %.0f seconds", jump / SECOND)
            self._metrics.count(catalogue.CLOCK_JUMPS, "forward")
        if now < self._earliest and not self.behind:
            _log.error(
                "the clock says %s, but the store has reports and scans of %s. Set the clock; "
                "nothing is read or scanned until then.",
                *(to_datetime(instant).date() for instant in (now, self._earliest + SLACK)),
            )
        self._offset, self.behind = offset, now < self._earliest
        self._metrics.set(catalogue.CLOCK_BEHIND, self.behind)
        return jump < -_JUMP

    def _earliest_possible(self) -> int:
        with self._store.reading() as connection:
            last = [scan for scan in scans.last_scans(connection).values() if scan.newest_day]
        days = Calendar("day")
        lived = (min(s.checked_at, days.midnight(date.fromordinal(s.newest_day))) for s in last)
        return max(lived, default=0) - SLACK
