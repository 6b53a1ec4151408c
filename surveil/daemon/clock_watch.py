"""Detects jumps of the system clock, and a clock that is too early to be right."""

import logging
import time
from datetime import date

from surveil.domain.periods import SECOND, Calendar, to_datetime
from surveil.store import scans
from surveil.store.database import Store
from surveil.telemetry import catalogue
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
# A larger change of the clock against monotonic time counts as a jump.
_MIN_JUMP = 60 * SECOND

CLOCK_TOLERANCE = 86_400 * SECOND
"""How far the clock may go back without counting as wrong. Scans then keep to the later time."""


class ClockWatch:
    """A clock watch compares the clock with monotonic time, and with the times in the store.

    A clock that is well before both a stored scan and that stream's reports is wrong. ``behind`` is
    then True, and the daemon neither reads nor scans. By such a clock, new reports would be refused
    as coming from the future, and old outbreaks would be announced again.
    """

    def __init__(self, store: Store, metrics: Metrics, now: int) -> None:
        self._store, self._metrics = store, metrics
        self._offset = now - time.monotonic_ns() // 1000
        self._earliest = self._earliest_possible()
        self.behind = False

    def went_back(self, now: int) -> bool:
        """Returns True if the clock has jumped back since the last call, and updates ``behind``.

        The main loop calls this at every step.
        """
        offset = now - time.monotonic_ns() // 1000
        jump = offset - self._offset
        if jump < -_MIN_JUMP:
            self._earliest = self._earliest_possible()
            _log.warning("the clock went back by %.0f seconds", -jump / SECOND)
            self._metrics.count(catalogue.CLOCK_JUMPS, "back")
        elif jump > _MIN_JUMP:
            _log.info("the clock went forward by %.0f seconds", jump / SECOND)
            self._metrics.count(catalogue.CLOCK_JUMPS, "forward")
        if now < self._earliest and not self.behind:
            _log.error(
                "the clock says %s, but the store has reports and scans of %s. Set the clock; "
                "nothing is read or scanned until then.",
                *(
                    to_datetime(instant).date()
                    for instant in (now, self._earliest + CLOCK_TOLERANCE)
                ),
            )
        self._offset, self.behind = offset, now < self._earliest
        self._metrics.set(catalogue.CLOCK_BEHIND, self.behind)
        return jump < -_MIN_JUMP

    def _earliest_possible(self) -> int:
        """Returns the earliest time that a correct clock can show, given the stored scans."""
        with self._store.reading() as connection:
            last = [scan for scan in scans.last_scans(connection).values() if scan.newest_day]
        days = Calendar("day")
        reached = (min(s.checked_at, days.midnight(date.fromordinal(s.newest_day))) for s in last)
        return max(reached, default=0) - CLOCK_TOLERANCE
