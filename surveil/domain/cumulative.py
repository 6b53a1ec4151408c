"""Turns running totals into each period's new cases.

A "slip" is a total so far below the totals around it that it is taken for a mistake and ignored.
"""

from itertools import pairwise

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.periods import Calendar

_MIN_TOTAL_BEFORE_SLIP = 10
"""A fall is taken for a slip only if the total before it was at least this large."""

_SLIP_FACTOR = 2
"""A total may be a slip if the total before it was more than this many times as large."""

_CARRY_OVER_FACTOR = 2
"""A successor includes a former id's total if that total is at most this many times its jump."""


class RunningTotals:
    """The S series of running totals in a stream: one for each reported location id and stratum.

    series: [N], the series to which each of the N reports belongs.
    column: [S], each series' position in the geography, ascending.
    """

    def __init__(self, column: Ints, part: Ints, location: Ints, former: Bools) -> None:
        """Groups N reports into series. Every argument is [N].

        ``column`` is the position in the geography, ``part`` the stratum's key, and ``location``
        the number of the reported id. ``former`` is true for a report made under an alias.
        """
        order = np.lexsort((location, former, part, column))
        starts_series = np.ones(len(order), dtype=bool)
        starts_series[1:] = (np.diff(part[order]) != 0) | (np.diff(location[order]) != 0)
        self.series = np.empty_like(order)
        self.series[order] = np.cumsum(starts_series) - 1
        firsts = order[starts_series]
        self.column = column[firsts]
        self._successors: list[tuple[int, int]] = []
        if former.any():
            keys = list(zip(self.column.tolist(), part[firsts].tolist(), strict=True))
            own = {keys[s]: int(s) for s in np.flatnonzero(~former[firsts])}
            aliases = np.flatnonzero(former[firsts]).tolist()
            self._successors = [(s, own[keys[s]]) for s in aliases if keys[s] in own]

    def rises(
        self,
        reports: Ints,
        row: Ints,
        values: Floats,
        shape: tuple[int, int],
        restarts: Ints,
        absent: float,
    ) -> Floats:
        """Returns the new cases in each period and location, as an array of ``shape``, [T, L].

        reports: the indices of the reports to use, in order of day.
        row, values: each of those reports' row in the result, and its running total.
        restarts: the rows at which all totals start again from zero.
        absent: the value of a cell with no report, 0 or NaN.
        """
        present = np.zeros(len(self.column), dtype=bool)
        present[self.series[reports]] = True
        place = np.cumsum(present) - 1
        where = row, place[self.series[reports]]
        totals = np.full((shape[0], int(present.sum())), np.nan)
        listed = np.zeros(totals.shape, dtype=bool)
        # If a period has totals for several days, the last day's is assigned last, and wins.
        totals[where], listed[where] = values, True
        successors = [
            (place[a], place[b]) for a, b in self._successors if present[a] and present[b]
        ]
        new = np.empty_like(totals)
        for start, stop in pairwise([0, *restarts.tolist(), shape[0]]):
            for alias, successor in successors:
                _hand_over(totals[start:stop, alias], totals[start:stop, successor])
            new[start:stop] = _rises(totals[start:stop], listed[start:stop], absent, start > 0)
        counts = np.full(shape, absent)
        columns, starts = np.unique(self.column[present], return_index=True)
        if len(columns) < totals.shape[1]:
            new = np.add.reduceat(new, starts, axis=1)
            listed = np.logical_or.reduceat(listed, starts, axis=1)
        counts[:, columns] = np.where(listed, new, absent)
        return counts


def new_years(calendar: Calendar, first: int, periods: int) -> Ints:
    """Returns the rows at which a new year begins, among ``periods`` periods from ``first``.

    A week belongs to the year that has most of its days.
    """
    days = calendar.first_days(np.arange(first, first + periods)) + 3 * (calendar.unit == "week")
    return np.flatnonzero(np.diff(Calendar("year").periods_of(days))) + 1


def _hand_over(alias: Floats, successor: Floats) -> None:
    """Subtracts a former id's last total from its successor's later totals, in place.

    This happens only if the successor's total then jumps by at least half of that amount, and so
    appears to include it. Both arrays are [T].
    """
    alias_rows, successor_rows = (
        np.flatnonzero(~np.isnan(alias)),
        np.flatnonzero(~np.isnan(successor)),
    )
    if not len(alias_rows) or not len(later := successor_rows[successor_rows > alias_rows[-1]]):
        return
    carried, before = alias[alias_rows[-1]], np.nanmax(successor[: later[0]], initial=0)
    if _CARRY_OVER_FACTOR * (successor[later[0]] - before) >= carried:
        successor[later] = np.maximum(successor[later] - carried, 0)


def _hide_suspect_newest(totals: Floats) -> None:
    """Sets a series' newest total to NaN if it is under half of both totals before it.

    Only the next total will show whether the fall is a slip. ``totals`` is [T, S].
    """
    if len(totals) < 3:
        return
    known = ~np.isnan(totals)
    known_from_here = known[::-1].cumsum(axis=0)[::-1]
    last, second, third = ((known & (known_from_here == n)).argmax(axis=0) for n in (1, 2, 3))
    series = np.arange(totals.shape[1])
    before = np.minimum(totals[second, series], totals[third, series])
    doubted = (known_from_here[0] >= 3) & (_SLIP_FACTOR * totals[last, series] < before)
    doubted &= before >= _MIN_TOTAL_BEFORE_SLIP
    totals[last[doubted], series[doubted]] = np.nan


def _rises(totals: Floats, listed: Bools, absent: float, from_zero: bool) -> Floats:
    """Converts running totals, [T, S], to new cases, [T, S]. Slips in ``totals`` become NaN.

    The result is 0 where there is no report, and NaN where a rise may span several periods or the
    reported total is unknown. No total is taken as higher than a later total, so a fall takes back
    the latest cases. ``listed`` marks the cells with a report, and ``from_zero`` says that the
    totals are known to start at 0.
    """
    before, after = totals[:-2], totals[2:]
    slips = (
        (_SLIP_FACTOR * totals[1:-1] < before)
        & (after >= before)
        & (before >= _MIN_TOTAL_BEFORE_SLIP)
    )
    totals[1:-1][slips] = np.nan
    _hide_suspect_newest(totals)
    unknown = np.isnan(totals)
    lowest = np.fmin.accumulate(totals[::-1], axis=0)[::-1]
    reached = np.maximum.accumulate(np.where(unknown, 0.0, lowest), axis=0)
    new: Floats = np.diff(reached, axis=0, prepend=0.0)
    gap = unknown & listed if absent == 0 else unknown
    new[1:][gap[:-1] & (new[1:] > 0)] = np.nan
    if not from_zero:
        new[:1][new[:1] > 0] = np.nan
    new[unknown & listed] = np.nan
    return new
