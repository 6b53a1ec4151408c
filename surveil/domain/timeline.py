"""A stream's reports, arranged so that the data as known at any instant come quickly."""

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
from surveil.domain.validity import FOR_EVER, columns_of, standing_until, under_alias
from surveil.domain.versions import Versions

__all__ = ["FOR_EVER", "HISTORY_YEARS", "Timeline"]

HISTORY_YEARS = 8
"""No baseline looks further back, except that a snapshot always has room for 60 periods."""


class Timeline:
    """The N versions that ever stood, in order of period. Every array is [N].

    A version stands from the instant ``since`` (``NO_TIME`` for history without a report time)
    to just before ``until``, when one that outranks it became known. A withdrawal is no version
    here: it only ends one. Where ``cumulative`` is true, ``count`` holds running totals.
    ``room`` is the most periods in a snapshot.
    """

    def __init__(self, versions: Versions, rules: FeedRules, geography: Geography) -> None:
        assert rules.calendar is not None
        reports = versions.reports
        self.calendar, self.geography, self._rules = rules.calendar, geography, rules
        self.room = max(60, int(HISTORY_YEARS * self.calendar.per_year))
        self.kind = reports.kind if len(reports) else rules.reports or "counts"
        cases = self.kind == "cases"
        self.cumulative = not cases and rules.counts in ("cumulative", "year-to-date")
        self._absent = 0.0 if cases or rules.absent == "zero" else np.nan
        self._categories, ranks = ranked_categories(reports.categories, rules.categories)
        measures = dict(sorted(reports.with_categories(self._categories, ranks).measures.items()))
        until, column = standing_until(versions, geography), columns_of(versions, geography)
        stood = (versions.known_at < until) & (column >= 0)
        kept = np.flatnonzero(stood & (reports.count > 0) if cases else stood)
        period = self.calendar.periods_of(reports.day)
        # An order that owes nothing to arrival, so that sums and permutations do not either.
        within = [*measures.values(), column] if cases else [reports.part, column, reports.day]
        kept = kept[np.lexsort([key[kept] for key in (*within, period)])]
        self.period, self.column = period[kept], column[kept]
        self.since, self.until = versions.known_at[kept], until[kept]
        self.count, self._case = reports.count[kept], reports.part[kept] if cases else None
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
        """The instants between these two at which something became known, ascending."""
        first, last = self._changes.searchsorted([after + 1, before])
        return self._changes[first:last]

    def snapshot(self, period: int, now: int) -> Snapshot:
        """The standing versions, summed into periods × locations, from the first report on."""
        first = self._first_period(period, now)
        rows = self._standing(first, period, now)
        if (
            not self.cumulative
            and (begun := true_beginning(self.period[rows], first, self.calendar)) > first
        ):
            first, rows = begun, rows[self.period[rows] >= begun]
        shape = (period + 1 - first, len(self.geography))
        cell = self._cell[rows] - first * shape[1]

        def summed(values: Floats, absent: float) -> Floats:
            sums = np.bincount(cell, values[rows], shape[0] * shape[1]).astype(float, copy=False)
            if absent != 0:
                sums[np.bincount(cell, minlength=len(sums)) == 0] = absent
            if self._rules.counts == "increment":
                # They may take away more than has arrived.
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
        """The cases known at ``now`` in these locations, from one period to another."""
        if self.cumulative:
            start = self._first_period(last, now)
            counts = self._rises(start, last, now, columns)(self.count, self._absent)
            return float(np.nansum(counts[max(first - start, 0) :, columns]))
        rows = self._within(self._standing(first, last, now), columns)
        cell = np.unique(self._cell[rows], return_inverse=True)[1]
        return float(np.nansum(np.maximum(np.bincount(cell, self.count[rows]), 0)))

    def corrections(self, columns: list[int], first: int, last: int, now: int) -> int:
        """How often by ``now`` a case in these cells has been withdrawn or altered."""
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
        """When anything about this period or an earlier one was first known."""
        stop = self.period.searchsorted(period + 1)
        return int(self._earliest[stop - 1]) if stop else FOR_EVER

    @cached_property
    def _earliest(self) -> Ints:
        return np.minimum.accumulate(self.since)

    def _first_period(self, period: int, now: int) -> int:
        """That of the first report that stands, but no further back than a snapshot has room."""
        earliest = period + 1 - self.room
        stop = int(self.period.searchsorted(period + 1))
        for end in (min(stop, 1000), stop):
            stands = (self.since[:end] <= now) & (now < self.until[:end])
            if stands.any():
                return max(earliest, int(self.period[stands.argmax()]))
        return period + 1

    def _standing(self, first: int, last: int, now: int) -> Ints:
        start, stop = self.period.searchsorted([first, last + 1])
        stands = (self.since[start:stop] <= now) & (now < self.until[start:stop])
        rows: Ints = start + np.flatnonzero(stands)
        return rows

    def _within(self, rows: Ints, columns: list[int]) -> Ints:
        chosen = np.zeros(len(self.geography), dtype=bool)
        chosen[columns] = True
        return rows[chosen[self.column[rows]]]

    def _rises(
        self, first: int, last: int, now: int, columns: list[int] | None = None
    ) -> Callable[[Floats, float], Floats]:
        """What turns running totals into a grid. A later period's fall counts once it is known."""
        stop = self.period.searchsorted(last + 1)
        later = stop + np.flatnonzero((self._known[stop:] <= now) & (now < self.until[stop:]))
        # A series' last total before the first period is where its next rise starts from.
        oldest = (
            first if self._rules.counts == "year-to-date" else int(self.period.min(initial=first))
        )
        rows = np.concatenate([self._standing(oldest, last, now), later])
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
            # A first running total holds all that came before it.
            counts[: joins[column] + self.cumulative, column] = np.nan

    @cached_property
    def _stated_starts(self) -> tuple[list[int], Ints]:
        """The columns whose ``since`` is given, and the periods in which they joined."""
        since, index = self.geography.since, self.geography.index
        days = np.array([day.toordinal() for day in since.values()])
        return [index[location] for location in since], self.calendar.periods_of(days)

    def _cases(self, rows: Ints, first: int) -> Cases:
        measures = {name: values[rows] for name, values in self._measures.items()}
        measures = {name: values for name, values in measures.items() if not np.isnan(values).all()}
        categories = self._rules.categories
        if "category" in measures and not categories:
            known = ~np.isnan(measures["category"])
            used, measures["category"][known] = np.unique(measures["category"][known], False, True)
            categories = tuple(self._categories[int(each)] for each in used)
        ordered = bool(self._rules.categories) or numbered(categories)
        return Cases(self.period[rows] - first, self.column[rows], measures, categories, ordered)
