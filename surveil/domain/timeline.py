"""A stream's reports, arranged so that the data as known at any instant come quickly."""

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.feeds import FeedRules
from surveil.domain.forecasts import Series
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.reports import COUNT_MEASURES, NO_TIME
from surveil.domain.snapshots import Snapshot
from surveil.domain.versions import Versions

HISTORY_YEARS = 8
"""No baseline looks further back, except that a snapshot always has room for 60 periods."""

FOR_EVER = int(np.iinfo(np.int64).max)


class Timeline:
    """The N versions that ever stood, in order of period. Every array is [N].

    A version stands from the instant ``since`` (``NO_TIME`` for history without a report time)
    to just before ``until``, when one that outranks it became known.
    """

    def __init__(self, versions: Versions, rules: FeedRules, geography: Geography) -> None:
        assert rules.calendar is not None
        self.calendar, self.geography = rules.calendar, geography
        self._absent = 0.0 if rules.absent == "zero" else np.nan
        order, group = versions.ranked()
        since = versions.known_at[order]
        until = _outranked_at(since, group)
        reports = versions.reports
        column = _columns(reports.location_ids, geography)[reports.location[order]]
        period = self.calendar.periods_of(reports.day[order])
        kept = np.flatnonzero((since < until) & (column >= 0))
        kept = kept[np.argsort(period[kept], stable=True)]
        self.period, self.column = period[kept], column[kept]
        self.since, self.until = since[kept], until[kept]
        self.count = reports.count[order[kept]]
        self._measures = {name: values[order[kept]] for name, values in reports.measures.items()}
        self._changes = np.unique(self.since[self.since != NO_TIME])

    def __len__(self) -> int:
        return len(self.period)

    def changes(self, after: int, before: int) -> Ints:
        """The instants between these two at which something became known, ascending."""
        first, last = self._changes.searchsorted([after + 1, before])
        return self._changes[first:last]

    def snapshot(self, period: int, now: int) -> Snapshot:
        """The standing versions, summed into periods × locations, from the first report on."""
        room = max(60, int(HISTORY_YEARS * self.calendar.per_year))
        first = period + 1 - room
        rows = self._standing(first, period, now)
        if not (self.since[: self.period.searchsorted(first)] <= now).any():
            first = int(self.period[rows[0]]) if len(rows) else period + 1
        shape = (period + 1 - first, len(self.geography))
        cell = (self.period[rows] - first) * shape[1] + self.column[rows]

        def grid(values: Floats, absent: float) -> Floats:
            sums = np.bincount(cell, values[rows], shape[0] * shape[1]).astype(float, copy=False)
            if absent != 0:
                sums[np.bincount(cell, minlength=len(sums)) == 0] = absent
            return sums.reshape(shape)

        given = {
            name: grid(values, np.nan)
            for name, values in self._measures.items()
            if name in COUNT_MEASURES and not np.isnan(values[rows]).all()
        }
        series = Series(
            self.calendar,
            first,
            grid(self.count, self._absent),
            exposure=given.get("denominator"),
            expected=given.get("expected"),
        )
        return Snapshot(now, series)

    def total(self, columns: list[int], first: int, last: int, now: int) -> float:
        """The cases known at ``now`` in these locations, from one period to another."""
        rows = self._standing(first, last, now)
        return float(np.nansum(self.count[rows[np.isin(self.column[rows], columns)]]))

    def _standing(self, first: int, last: int, now: int) -> Ints:
        start, stop = self.period.searchsorted([first, last + 1])
        stands = (self.since[start:stop] <= now) & (now < self.until[start:stop])
        rows: Ints = start + np.flatnonzero(stands)
        return rows


def _outranked_at(since: Ints, group: Ints) -> Ints:
    """For each version, the earliest ``since`` among the later ones of its group."""
    until = np.full(len(since), FOR_EVER)
    if (revised := np.flatnonzero(np.diff(group) == 0)).size:
        instants, rank = np.unique(since, return_inverse=True)
        # Later groups get higher keys, so a running minimum from the end restarts in each group.
        lowest = np.minimum.accumulate((group * len(instants) + rank)[::-1])[::-1]
        until[revised] = instants[lowest[revised + 1] % len(instants)]
    return until


def _columns(locations: tuple[str, ...], geography: Geography) -> Ints:
    """-1 for a location that has left the geography."""
    if geography is SINGLE_SERIES:
        return np.zeros(len(locations), dtype=np.int64)
    return np.array([geography.index.get(each, -1) for each in locations], dtype=np.int64)
