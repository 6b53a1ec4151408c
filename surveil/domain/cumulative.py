"""From running totals to each period's new cases."""

from itertools import pairwise

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.periods import Calendar

_LEAST_BEFORE_A_SLIP = 10


class RunningTotals:
    """The S series of running totals in a stream: one for each reported id and stratum.

    ``series`` is [N], the series of each report. ``column`` is [S], ascending.
    """

    def __init__(self, column: Ints, part: Ints, location: Ints, former: Bools) -> None:
        """All are [N]. ``former`` is true of reports made under an alias."""
        order = np.lexsort((location, former, part, column))
        opens = np.ones(len(order), dtype=bool)
        opens[1:] = (np.diff(part[order]) != 0) | (np.diff(location[order]) != 0)
        self.series = np.empty_like(order)
        self.series[order] = np.cumsum(opens) - 1
        firsts = order[opens]
        self.column = column[firsts]
        self._heirs: list[tuple[int, int]] = []
        if former.any():
            keys = list(zip(self.column.tolist(), part[firsts].tolist(), strict=True))
            own = {keys[s]: int(s) for s in np.flatnonzero(~former[firsts])}
            aliases = np.flatnonzero(former[firsts]).tolist()
            self._heirs = [(s, own[keys[s]]) for s in aliases if keys[s] in own]

    def rises(
        self,
        reports: Ints,
        row: Ints,
        values: Floats,
        shape: tuple[int, int],
        restarts: Ints,
        absent: float,
    ) -> Floats:
        """[T, L] new cases, from these reports' rows and totals, which come in order of day.

        ``restarts`` are the rows at which all totals start again from zero.
        """
        present = np.zeros(len(self.column), dtype=bool)
        present[self.series[reports]] = True
        place = np.cumsum(present) - 1
        where = row, place[self.series[reports]]
        totals = np.full((shape[0], int(present.sum())), np.nan)
        listed = np.zeros(totals.shape, dtype=bool)
        # Of a period's several days, the last is written last.
        totals[where], listed[where] = values, True
        heirs = [(place[a], place[b]) for a, b in self._heirs if present[a] and present[b]]
        new = np.empty_like(totals)
        for start, stop in pairwise([0, *restarts.tolist(), shape[0]]):
            for alias, heir in heirs:
                _hand_over(totals[start:stop, alias], totals[start:stop, heir])
            new[start:stop] = _rises(totals[start:stop], listed[start:stop], absent, start > 0)
        counts = np.full(shape, absent)
        columns, starts = np.unique(self.column[present], return_index=True)
        if len(columns) < totals.shape[1]:
            new = np.add.reduceat(new, starts, axis=1)
            listed = np.logical_or.reduceat(listed, starts, axis=1)
        counts[:, columns] = np.where(listed, new, absent)
        return counts


def new_years(calendar: Calendar, first: int, periods: int) -> Ints:
    """The rows that begin a year. A week belongs to the year that has most of its days."""
    days = calendar.first_days(np.arange(first, first + periods)) + 3 * (calendar.unit == "week")
    return np.flatnonzero(np.diff(Calendar("year").periods_of(days))) + 1


def _hand_over(alias: Floats, heir: Floats) -> None:
    """Takes a former id's last total out of its heir's later ones, if they jump to include it."""
    theirs, own = np.flatnonzero(~np.isnan(alias)), np.flatnonzero(~np.isnan(heir))
    if not len(theirs) or not len(later := own[own > theirs[-1]]):
        return
    carried, before = alias[theirs[-1]], np.nanmax(heir[: later[0]], initial=0)
    if 2 * (heir[later[0]] - before) >= carried:
        heir[later] = np.maximum(heir[later] - carried, 0)


def _doubt_the_newest(totals: Floats) -> None:
    """A last total under half of the two before it waits for the next to show if it is a slip."""
    if len(totals) < 3:
        return
    known = ~np.isnan(totals)
    later = known[::-1].cumsum(axis=0)[::-1]
    last, second, third = ((known & (later == n)).argmax(axis=0) for n in (1, 2, 3))
    series = np.arange(totals.shape[1])
    before = np.minimum(totals[second, series], totals[third, series])
    doubted = (later[0] >= 3) & (2 * totals[last, series] < before)
    doubted &= before >= _LEAST_BEFORE_A_SLIP
    totals[last[doubted], series[doubted]] = np.nan


def _rises(totals: Floats, listed: Bools, absent: float, from_zero: bool) -> Floats:
    """[T, S]; 0 where there is no report, and NaN where the rise may be of several periods.

    No total is taken as higher than a later one, so a fall takes back the latest cases.
    """
    before, after = totals[:-2], totals[2:]
    slips = (2 * totals[1:-1] < before) & (after >= before) & (before >= _LEAST_BEFORE_A_SLIP)
    totals[1:-1][slips] = np.nan
    _doubt_the_newest(totals)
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
