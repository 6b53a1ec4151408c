"""Reconstructs what earlier scans, made at the same point of their period, would have seen."""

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
    """Returns [count] instants, newest first: ``now``, and its match in each earlier period.

    Each instant is as long after the end of its period as ``now`` is after the end of ``period``.
    """
    ends = np.array([_period_end(calendar, period - back) for back in range(count)])
    instants: Ints = ends + (now - ends[0])
    return instants


def lists_zeros(stream: Stream, timeline: Timeline) -> bool:
    """Returns whether the feed reports its zeros, so that a cell without a report is missing."""
    return timeline.kind == "counts" and stream.feed_rules.absent == "missing"


def known_cells(timeline: Timeline, last: int, periods: int, now: int) -> Floats:
    """Returns the counts known at ``now`` in the ``periods`` periods that end with ``last``.

    The array is [periods, L], newest first, with NaN where no count was known.
    """
    rows = slice(*timeline.period.searchsorted([last + 1 - periods, last + 1]))
    is_current = (timeline.since[rows] <= now) & (now < timeline.until[rows])
    width = len(timeline.geography)
    cell = (last - timeline.period[rows][is_current]) * width + timeline.column[rows][is_current]
    sums = np.bincount(cell, timeline.count[rows][is_current], periods * width)
    return np.where(np.bincount(cell, minlength=len(sums)) > 0, sums, np.nan).reshape(-1, width)


class Arrivals:
    """Looks up a period's total as it was known at any instant.

    The timeline must hold at least one report with a report time.
    """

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
        """Returns the cases of each period that had been reported, with a time, by each instant."""
        first = self._keys.searchsorted(periods * (len(self._instants) + 1))
        last = self._keys.searchsorted(self._key(periods, instants), side="right")
        totals: Floats = self._sums[last] - self._sums[first]
        return totals

    def shows_delay(self, periods: Ints, instants: Ints) -> Bools:
        """Returns a mask of the periods and instants whose ``totals`` say anything about delay.

        The totals say nothing for history without a report time, nor before the stream's first
        report.
        """
        first, last = (self._untimed.searchsorted(periods, side) for side in ("left", "right"))
        informative: Bools = (first == last) & (instants >= self._instants[0])
        return informative

    def _key(self, periods: Ints, instants: Ints) -> Ints:
        """Returns integer keys that sort by period, and then by time."""
        rank = self._instants.searchsorted(instants, side="right")
        return periods * (len(self._instants) + 1) + rank


_ARRIVALS_BY_TIMELINE = WeakKeyDictionary[Timeline, Arrivals]()


def arrivals_of(timeline: Timeline) -> Arrivals:
    """Returns a timeline's ``Arrivals``, which are cached since a replay asks at every period."""
    if timeline not in _ARRIVALS_BY_TIMELINE:
        _ARRIVALS_BY_TIMELINE[timeline] = Arrivals(timeline)
    return _ARRIVALS_BY_TIMELINE[timeline]
