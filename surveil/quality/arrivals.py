"""What earlier scans, made at the same point of their period, would have seen."""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.periods import Calendar
from surveil.domain.reports import NO_TIME
from surveil.domain.timeline import FOR_EVER, Timeline

_period_end = lru_cache(maxsize=8192)(Calendar.end)


def earlier_scans(calendar: Calendar, period: int, now: int, count: int) -> Ints:
    """[count]: ``now``, and the instants as long after the end of each earlier period."""
    ends = np.array([_period_end(calendar, period - back) for back in range(count)])
    instants: Ints = ends + (now - ends[0])
    return instants


def lists_zeros(stream: Stream, timeline: Timeline) -> bool:
    """Whether a cell without a report is missing."""
    return timeline.kind == "counts" and stream.feed_rules.absent == "missing"


def known_cells(timeline: Timeline, last: int, periods: int, now: int) -> Floats:
    """[periods, L], newest first: the counts known at ``now``, NaN where there was none."""
    rows = slice(*timeline.period.searchsorted([last + 1 - periods, last + 1]))
    stands = (timeline.since[rows] <= now) & (now < timeline.until[rows])
    width = len(timeline.geography)
    cell = (last - timeline.period[rows][stands]) * width + timeline.column[rows][stands]
    sums = np.bincount(cell, timeline.count[rows][stands], periods * width)
    return np.where(np.bincount(cell, minlength=len(sums)) > 0, sums, np.nan).reshape(-1, width)


class Arrivals:
    """Each period's total at any instant. The timeline must hold a report time."""

    def __init__(self, timeline: Timeline) -> None:
        self._instants = timeline.changes(NO_TIME, FOR_EVER)
        timed = timeline.since != NO_TIME
        self._untimed = np.unique(timeline.period[~timed])
        replaced = timed & (timeline.until != FOR_EVER)
        keys = np.concatenate(
            [
                self._key(timeline.period[timed], timeline.since[timed]),
                self._key(timeline.period[replaced], timeline.until[replaced]),
            ]
        )
        count = np.nan_to_num(timeline.count)
        self._keys, position = np.unique(keys, return_inverse=True)
        changes = np.bincount(position, np.concatenate([count[timed], -count[replaced]]))
        self._sums = np.concatenate([[0.0], np.cumsum(changes)])

    def totals(self, periods: Ints, instants: Ints) -> Floats:
        """The cases of each period that had been reported, with a time, by each instant."""
        first = self._keys.searchsorted(periods * (len(self._instants) + 1))
        last = self._keys.searchsorted(self._key(periods, instants), side="right")
        totals: Floats = self._sums[last] - self._sums[first]
        return totals

    def teach(self, periods: Ints, instants: Ints) -> Bools:
        """Whether ``totals`` says anything about delay.

        It does not for history without a report time, nor before the stream's first report.
        """
        first, last = (self._untimed.searchsorted(periods, side) for side in ("left", "right"))
        teaches: Bools = (first == last) & (instants >= self._instants[0])
        return teaches

    def _key(self, periods: Ints, instants: Ints) -> Ints:
        """Sorts by period, and then by time."""
        rank = self._instants.searchsorted(instants, side="right")
        return periods * (len(self._instants) + 1) + rank


_KNOWN = WeakKeyDictionary[Timeline, Arrivals]()


def arrivals_of(timeline: Timeline) -> Arrivals:
    """Built once for a timeline, since a replay asks at every period."""
    if timeline not in _KNOWN:
        _KNOWN[timeline] = Arrivals(timeline)
    return _KNOWN[timeline]
