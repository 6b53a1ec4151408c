"""Arranges a stream's reports so that the data as known at any instant can be had quickly."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.categories import numbered, ranked_categories
from surveil.domain.cumulative import RunningTotals, new_years
from surveil.domain.feeds import FeedRules
from surveil.domain.forecasts import Series
from surveil.domain.geography import Geography
from surveil.domain.newcomers import joining_rows, true_beginning
from surveil.domain.reports import COUNT_MEASURES, NO_TIME
from surveil.domain.snapshots import Cases, Snapshot
from surveil.domain.validity import FOR_EVER, columns_of, under_alias, valid_until
from surveil.domain.versions import Versions

__all__ = ["FOR_EVER", "HISTORY_YEARS", "Timeline"]

HISTORY_YEARS = 8
"""The years of history in a snapshot, unless that is under 60 periods.

No baseline looks further back.
"""

_MIN_HISTORY_PERIODS = 60
"""A snapshot may always hold this many periods, however long they are."""

_FIRST_SEARCH_VERSIONS = 1000
"""The earliest valid version is sought among this many versions before all are searched."""


class Timeline:
    """A stream's history of revisions, from which ``snapshot`` gives the data at any instant.

    It holds the N versions of reports that were ever valid, in order of period. A withdrawal is not
    among them: it only ends another version's validity.

    period, column: [N], each version's period, and its position in the geography.
    since: [N], the instant from which it is valid. ``NO_TIME`` for history without a report time.
    until: [N], the instant at which a version that replaces it became known, or ``FOR_EVER``.
    count: [N], its count, which is a running total if ``cumulative`` is true.
    room: the most periods in a snapshot.
    """

    def __init__(self, versions: Versions, rules: FeedRules, geography: Geography) -> None:
        assert rules.calendar is not None
        reports = versions.reports
        self.calendar, self.geography, self._rules = rules.calendar, geography, rules
        self.room = max(_MIN_HISTORY_PERIODS, int(HISTORY_YEARS * self.calendar.per_year))
        self.kind = reports.kind if len(reports) else rules.reports or "counts"
        cases = self.kind == "cases"
        self.cumulative = not cases and rules.counts in ("cumulative", "year-to-date")
        self._absent = 0.0 if cases or rules.absent == "zero" else np.nan
        self._categories, ranks = ranked_categories(reports.categories, rules.categories)
        measures = dict(sorted(reports.with_categories(self._categories, ranks).measures.items()))
        until, column = valid_until(versions, geography), columns_of(versions, geography)
        ever_valid = (versions.known_at < until) & (column >= 0)
        kept = np.flatnonzero(ever_valid & (reports.count > 0) if cases else ever_valid)
        period = self.calendar.periods_of(reports.day)
        # Sort by content, so that sums and permutations do not depend on the order of arrival.
        within = [*measures.values(), column] if cases else [reports.part, column, reports.day]
        kept = kept[np.lexsort([key[kept] for key in (*within, period)])]
        self.period, self.column = period[kept], column[kept]
        self.since, self.until = versions.known_at[kept], until[kept]
        self.count = reports.count[kept]
        self._case = reports.part[kept] if cases else None
        self._measures = {name: values[kept] for name, values in measures.items()}
        self._cell = self.period * len(geography) + self.column
        ended = self.until[self.until != FOR_EVER]
        self._changes = np.union1d(self.since[self.since != NO_TIME], ended)
        if self.cumulative:
            former = under_alias(versions, geography)[kept]
            self._totals = RunningTotals(
                self.column, reports.part[kept], reports.location[kept], former
            )
            periods, position = np.unique(self.period, return_inverse=True)
            ends = np.array([self.calendar.end(each) for each in periods.tolist()], dtype=np.int64)
            self._known = np.where(self.since == NO_TIME, ends[position], self.since)

    def __len__(self) -> int:
        return len(self.period)

    def changes(self, after: int, before: int) -> Ints:
        """Returns the instants strictly between these two at which the data changed, in order."""
        first, last = self._changes.searchsorted([after + 1, before])
        return self._changes[first:last]

    def snapshot(self, period: int, now: int) -> Snapshot:
        """Sums the versions valid at ``now`` into periods × locations, up to ``period``.

        The snapshot starts at the first report, but holds at most ``room`` periods.
        """
        first = self._first_period(period, now)
        rows = self._valid_rows(first, period, now)
        if not self.cumulative:
            begun = true_beginning(self.period[rows], first, self.calendar)
            if begun > first:
                first, rows = begun, rows[self.period[rows] >= begun]
        shape = (period + 1 - first, len(self.geography))
        cell = self._cell[rows] - first * shape[1]

        def summed(values: Floats, absent: float) -> Floats:
            sums = np.bincount(cell, values[rows], shape[0] * shape[1]).astype(float, copy=False)
            if absent != 0:
                sums[np.bincount(cell, minlength=len(sums)) == 0] = absent
            if self._rules.counts == "increment":
                # Negative increments may take away more than has arrived.
                np.maximum(sums, 0, out=sums)
            return sums.reshape(shape)

        grid = self._rises(first, period, now) if self.cumulative else summed
        counts = grid(self.count, self._absent)
        if self._absent == 0:
            self._hide_before_joining(counts, first, cell)
        given = {
            name: (grid if name == "denominator" else summed)(values, np.nan)
            for name, values in self._measures.items()
            if name in COUNT_MEASURES and not np.isnan(values[rows]).all()
        }
        series = Series(
            self.calendar,
            first,
            counts,
            exposure=given.get("denominator"),
            expected=given.get("expected"),
        )
        return Snapshot(now, series, self._cases(rows, first) if self.kind == "cases" else None)

    def total(self, columns: list[int], first: int, last: int, now: int) -> float:
        """Returns the cases known at ``now`` in these locations, in periods first to last."""
        if self.cumulative:
            start = self._first_period(last, now)
            counts = self._rises(start, last, now, columns)(self.count, self._absent)
            return float(np.nansum(counts[max(first - start, 0) :, columns]))
        rows = self._within(self._valid_rows(first, last, now), columns)
        cell = np.unique(self._cell[rows], return_inverse=True)[1]
        return float(np.nansum(np.maximum(np.bincount(cell, self.count[rows]), 0)))

    def corrections(self, columns: list[int], first: int, last: int, now: int) -> int:
        """Counts how often cases in these locations and periods were withdrawn or changed by
        ``now``.

        The result is 0 for a stream of counts.
        """
        rows = self._within(np.arange(*self.period.searchsorted([first, last + 1])), columns)
        rows = rows[self.since[rows] <= now]
        if self._case is None:
            return 0
        values = (
            np.nan_to_num(each[rows], nan=np.inf).view(np.int64) for each in self._measures.values()
        )
        forms = np.column_stack([self._case[rows], *values])
        return len(np.unique(forms, axis=0)) - int((now < self.until[rows]).sum())

    def first_known(self, period: int) -> int:
        """Returns the instant at which any report up to this period was first known.

        The result is ``FOR_EVER`` if there is no such report.
        """
        stop = self.period.searchsorted(period + 1)
        return int(self._earliest[stop - 1]) if stop else FOR_EVER

    @cached_property
    def _earliest(self) -> Ints:
        """The earliest ``since`` among the versions up to and including each version, [N]."""
        return np.minimum.accumulate(self.since)

    def _first_period(self, period: int, now: int) -> int:
        """Returns the period of the first valid report, but at most ``room`` periods back.

        With no valid report up to ``period``, the result is ``period + 1``.
        """
        earliest = period + 1 - self.room
        stop = int(self.period.searchsorted(period + 1))
        for end in (min(stop, _FIRST_SEARCH_VERSIONS), stop):
            valid = (self.since[:end] <= now) & (now < self.until[:end])
            if valid.any():
                return max(earliest, int(self.period[valid.argmax()]))
        return period + 1

    def _valid_rows(self, first: int, last: int, now: int) -> Ints:
        """Returns the indices of the versions valid at ``now`` in periods first to last."""
        start, stop = self.period.searchsorted([first, last + 1])
        valid = (self.since[start:stop] <= now) & (now < self.until[start:stop])
        rows: Ints = start + np.flatnonzero(valid)
        return rows

    def _within(self, rows: Ints, columns: list[int]) -> Ints:
        """Returns those of the ``rows`` whose location is among ``columns``."""
        chosen = np.zeros(len(self.geography), dtype=bool)
        chosen[columns] = True
        return rows[chosen[self.column[rows]]]

    def _rises(
        self, first: int, last: int, now: int, columns: list[int] | None = None
    ) -> Callable[[Floats, float], Floats]:
        """Returns a function that turns the versions' running totals, [N], into new cases, [T, L].

        If a total falls in a period after ``last``, the fall corrects these periods once it is
        known.
        """
        stop = self.period.searchsorted(last + 1)
        later = stop + np.flatnonzero((self._known[stop:] <= now) & (now < self.until[stop:]))
        # A series' first rise is measured from its last total before the first period.
        oldest = (
            first if self._rules.counts == "year-to-date" else int(self.period.min(initial=first))
        )
        rows = np.concatenate([self._valid_rows(oldest, last, now), later])
        shape = (int(self.period[rows].max(initial=last)) + 1 - first, len(self.geography))
        if columns is not None:
            rows = self._within(rows, columns)
        restarts = np.zeros(0, dtype=np.int64)
        if self._rules.counts == "year-to-date":
            restarts = new_years(self.calendar, first, shape[0])

        def grid(values: Floats, absent: float) -> Floats:
            row = np.maximum(self.period[rows] - first, 0)
            rises = self._totals.rises(rows, row, values[rows], shape, restarts, absent)
            return rises[: last + 1 - first]

        return grid

    def _hide_before_joining(self, counts: Floats, first: int, cell: Ints) -> None:
        """Sets ``counts``, [T, L], to NaN in the periods before each location joined the stream.

        ``cell`` holds the flat positions that have a report. A joining day that the geography
        states overrides the inferred day, but the location never joins later than its first report.
        """
        geography = self.geography
        if len(geography) == 1:
            return
        joins = joining_rows(cell, counts, geography.population)
        if geography.since:
            columns, periods = self._stated_starts
            first_rows = np.full(len(geography), len(counts))
            np.minimum.at(first_rows, cell % len(geography), cell // len(geography))
            joins[columns] = np.clip(periods - first, 0, first_rows[columns])
        for column in np.flatnonzero(joins).tolist():
            # A first running total includes all earlier cases, so its own period is hidden too.
            counts[: joins[column] + self.cumulative, column] = np.nan

    @cached_property
    def _stated_starts(self) -> tuple[list[int], Ints]:
        """The columns whose joining day the geography states, and the periods of those days."""
        since, index = self.geography.since, self.geography.index
        days = np.array([day.toordinal() for day in since.values()])
        return [index[location] for location in since], self.calendar.periods_of(days)

    def _cases(self, rows: Ints, first: int) -> Cases:
        """Builds the cases of a snapshot that starts in period ``first`` from these versions."""
        measures = {name: values[rows] for name, values in self._measures.items()}
        measures = {name: values for name, values in measures.items() if not np.isnan(values).all()}
        categories = self._rules.categories
        if "category" in measures and not categories:
            known = ~np.isnan(measures["category"])
            used, measures["category"][known] = np.unique(measures["category"][known], False, True)
            categories = tuple(self._categories[int(each)] for each in used)
        ordered = bool(self._rules.categories) or numbered(categories)
        return Cases(self.period[rows] - first, self.column[rows], measures, categories, ordered)
