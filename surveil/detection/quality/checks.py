"""Runs the data-quality checks over a snapshot's recent years."""

import math
from statistics import median

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.quality.arrivals import lists_zeros
from surveil.detection.quality.lapses import Lapses, follow
from surveil.detection.quality.pace import Pace
from surveil.detection.quality.silences import least_periods, silences
from surveil.detection.quality.steps import find_steps
from surveil.detection.surroundings import outbreak_cells
from surveil.domain.arrays import Bools, Floats
from surveil.domain.periods import SECOND
from surveil.domain.problems import Check, Problem
from surveil.domain.snapshots import Snapshot
from surveil.domain.timeline import Timeline

# Baselines give little weight to what lies further back.
_LOOK_BACK = {"day": 546, "week": 156, "month": 60, "year": 60}
_SMALL_COUNT = 2
_FEW_LOCATIONS = 1 / 8
_THIN = 1 / 3
_MOST_THIN_PERIODS = 3
_LEAST_THICK = 20
_THICK_PERIODS = 28
_TYPICAL = 2


class Inspection:
    """problems: those going on, or only just over.

    untrusted: [T, L], the cells that these and earlier problems affect, or that are still waiting.
    completeness: [T], the pace's, but above 1 where a period is scanned with a backlog in it.
    """

    def __init__(
        self, stream: Stream, timeline: Timeline, snapshot: Snapshot, pace: Pace | None
    ) -> None:
        self._stream, self._timeline, self._now = stream, timeline, snapshot.now
        series, checks = snapshot.series, stream.settings.quality_checks
        self.problems: list[Problem] = []
        self.untrusted = pace.waiting.copy() if pace else np.zeros(series.counts.shape, dtype=bool)
        self.completeness = pace.completeness.copy() if pace else np.ones(len(series))
        self._skip = max(len(series) - _LOOK_BACK[stream.calendar.unit], 0)
        self._first = series.first_period + self._skip
        # These hold the rows looked at, as views.
        self._counts = series.counts[self._skip :]
        self._part = self.completeness[self._skip :]
        self._hidden = self.untrusted[self._skip :]
        self._listed = lists_zeros(stream, timeline)
        self._absent = np.isnan(self._counts)
        self._suppressed = self._suppressed_cells()
        self._ignored = self._hidden.copy()
        if (outbreaks := outbreak_cells(stream, self._first, len(self._counts))) is not None:
            self._ignored |= outbreaks & (self._counts > 0)
        if "stale" in checks:
            self._whole_stream()
        if len(stream.geography) > 1 and {"silent", "step"}.intersection(checks):
            self._locations()
        self.problems = [problem for problem in self.problems if problem.check in checks]

    def _suppressed_cells(self) -> Bools:
        """Blanks in a few locations of a source that publishes the smallest counts are no
        suppression, but reports that did not come."""
        cells = self._numberless_cells()
        if self._timeline.cumulative or not cells.any():
            return cells
        few = cells.any(axis=0).sum() <= max(_FEW_LOCATIONS * cells.shape[1], 1)
        small = (self._counts > 0) & (self._counts <= _SMALL_COUNT)
        return np.zeros_like(cells) if few and cells.shape[1] > 1 and small.any() else cells

    def _numberless_cells(self) -> Bools:
        """Those that were reported, but without a number."""
        timeline = self._timeline
        if not self._listed or not self._absent.any():
            return self._absent
        bounds = [self._first, self._first + len(self._counts)]
        start, stop = timeline.period.searchsorted(bounds)
        rows = start + np.flatnonzero(np.isnan(timeline.count[start:stop]))
        rows = rows[(timeline.since[rows] <= self._now) & (self._now < timeline.until[rows])]
        cells = np.zeros_like(self._absent)
        cells[timeline.period[rows] - self._first, timeline.column[rows]] = True
        return cells

    def _whole_stream(self) -> None:
        totals, unknown = self._counts.sum(axis=1), self._absent | self._hidden
        rows = np.flatnonzero(unknown.any(axis=1))
        totals[rows] = np.where(unknown[rows], 0, self._counts[rows]).sum(axis=1)
        totals[unknown.all(axis=1)] = np.nan
        begun = ~self._absent.all(axis=0)
        suppressed = np.asarray((self._suppressed & begun).any(axis=1))
        # A suppressed count is a sign of life.
        ignored = self._ignored.all(axis=1) | (suppressed & (totals == 0))
        ignored |= self._hidden.any(axis=1) & ~(totals > 0)
        total = totals[:, None]
        lapses = self._follow(total, ignored[:, None], suppressed[:, None])
        gaps, backlogs = self._silences(total, lapses, "stale")
        even = backlogs.copy()
        for row in np.flatnonzero(backlogs).tolist():
            if "backlog" in self._stream.settings.quality_checks and _uneven(
                self._counts[max(row - _THICK_PERIODS, 0) : row + 1]
            ):
                # The total is explained, but the scans must still see where the cases are.
                even[row] = False
                self._part[row] *= totals[row] / max(lapses.expected[row, 0], 1)
        self._hide(gaps, even)
        if len(self._stream.geography) > 1:
            cycle = 7 if self._stream.calendar.unit == "day" else 2
            thin = _thin_rows(totals / self._part, cycle)
            if thin:
                thin = min(
                    thin, _thin_rows(_evened(self._counts) / self._part[-_THICK_PERIODS:], cycle)
                )
            if thin and self._stream.settings.direction == "high":
                self._hidden[-thin:] = self._ignored[-thin:] = True
        if wait := self._stream.settings.stale_after:
            self._overdue(wait, lapses.expected[:, 0])
        self._ignored |= gaps | backlogs

    def _overdue(self, wait: int, expected: Floats) -> None:
        """The operator's own rule for staleness, in place of the learned one."""
        timeline, rows = self._timeline, len(self._counts)
        self.problems = [problem for problem in self.problems if problem.check != "stale"]
        stop = timeline.period.searchsorted(self._first + rows)
        newest = timeline.period[:stop][timeline.since[:stop] <= self._now][-1]
        first = max(int(newest) + 1 - self._first, 0)
        if rows - first >= wait:
            missed = float(np.nansum(expected[first:]))
            self._state("stale", None, first, rows - 1, 0, missed, np.exp(-missed), 1.0)

    def _locations(self) -> None:
        counts, settings = self._counts, self._stream.settings
        lapses = self._follow(counts, self._ignored, self._suppressed)
        gaps, backlogs = self._silences(counts, lapses, "silent")
        dips = lapses.dips
        if "step" in settings.quality_checks:
            unknown = self._ignored | self._absent | gaps | backlogs
            filled = counts.copy()
            filled[unknown] = lapses.expected[unknown]
            self._steps(filled, dips)
        if "silent" in settings.quality_checks:
            self._hide(gaps | dips if settings.direction == "high" else gaps, backlogs)

    def _follow(self, counts: Floats, ignored: Bools, suppressed: Bools) -> Lapses:
        return follow(self._stream.calendar.unit, counts, self._part, ignored, suppressed)

    def _hide(self, gaps: Bools, backlogs: Bools) -> None:
        # A stream that scans for low counts is looking for the gaps.
        if self._stream.settings.direction != "low":
            self._hidden |= gaps
        if "backlog" in self._stream.settings.quality_checks:
            self._hidden |= backlogs

    def _silences(self, counts: Floats, lapses: Lapses, check: Check) -> tuple[Bools, Bools]:
        """States the problems, and gives the cells of the silences and those of their backlogs."""
        if not len(lapses.spells):
            return np.zeros(counts.shape, dtype=bool), np.zeros(counts.shape, dtype=bool)
        found = silences(self._stream, counts, lapses)
        column, first, last = (found.spells[name] for name in ("column", "first", "last"))
        repaid = last + found.repaid_in
        recent = repaid >= len(counts) - self._stream.max_duration
        for i in np.flatnonzero(found.silent | (found.backlog & recent)):
            spell, after = found.spells[i], slice(last[i] + 1, None)
            place = None if check == "stale" else int(column[i])
            if found.backlog[i] and recent[i]:
                cells = slice(last[i] + 1, repaid[i] + 1), column[i]
                figures = counts[cells].sum(), lapses.expected[cells].sum(), spell["chance"]
                self._state("backlog", place, last[i] + 1, repaid[i], *figures, spell["share"])
            elif found.silent[i] and self._goes_on(counts[after, column[i]], place, spell):
                figures = spell["observed"], spell["expected"], spell["chance"]
                self._state(check, place, first[i], last[i], *figures, spell["share"])
        return (
            _cells(counts.shape, column, first, last + 1),
            _cells(counts.shape, column, last + 1, repaid + 1),
        )

    def _goes_on(self, later: Floats, column: int | None, spell: np.void) -> bool:
        if (later > 0).any() or (self._listed and (later == 0).any()):
            return False
        return column is not None or not self._only_slow(self._first + int(spell["first"]))

    def _only_slow(self, period: int) -> bool:
        """Whether reports still come, but have not reached this period: a delay not yet learned."""
        timeline, stream = self._timeline, self._stream
        start, stop = timeline.period.searchsorted([period, self._first + len(self._counts)])
        lately = round((least_periods(stream) - 0.5) * stream.calendar.days * 86400) * SECOND
        heard = timeline.changes(self._now - lately, self._now + 1).size > 0
        return heard and not (timeline.since[start:stop] <= self._now).any()

    def _steps(self, filled: Floats, dips: Bools) -> None:
        """After a step, the location's baseline rests on the new level alone."""
        for step in find_steps(self._stream, self._first, filled):
            self.untrusted[: self._skip + step.first, step.column] = True
            dips[step.first :, step.column] = False
            if step.last >= len(filled) - 2 * self._stream.max_duration:
                figures = step.observed, step.expected, step.chance, step.share
                self._state("step", step.column, step.first, step.last, *figures)

    def _state(
        self,
        check: Check,
        column: int | None,
        first: int,
        last: int,
        observed: float,
        expected: float,
        chance: float,
        share: float,
    ) -> None:
        calendar = self._stream.calendar
        problem = Problem(
            check,
            None if column is None else self._stream.geography.ids[column],
            calendar.first_day(self._first + int(first)),
            calendar.last_day(self._first + int(last)),
            round(observed),
            float(expected),
            float(chance),
            float(share),
        )
        self.problems.append(problem)


def _cells(
    shape: tuple[int, ...], column: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> Bools:
    """True from each start to just before its stop."""
    cells, lengths = np.zeros(shape, dtype=bool), stop - start
    rows = np.arange(lengths.sum()) + np.repeat(stop - lengths.cumsum(), lengths)
    cells[rows, np.repeat(column, lengths)] = True
    return cells


def _uneven(counts: Floats) -> bool:
    """Whether a location has far more than its earlier share of the last period's cases."""
    earlier, last = np.nansum(counts[:-1], axis=0) + 0.5, np.nan_to_num(counts[-1])
    due = last.sum() * earlier / earlier.sum()
    return bool((last > 1.25 * due + 4 * np.sqrt(due * (1 + due / earlier))).any())


def _evened(counts: Floats) -> Floats:
    """The newest totals with no location weighing more than a typical one, so that the absence of
    one large location does not hold up the scan of all the others."""
    recent = np.nan_to_num(counts[-_THICK_PERIODS:])
    means = recent.mean(axis=0)
    weights = np.minimum(1, _TYPICAL * max(float(np.median(means)), 1) / np.maximum(means, 1e-9))
    totals: Floats = recent @ weights * (means.sum() / max(means @ weights, 1e-9))
    return totals


def _thin_rows(totals: Floats, cycle: int) -> int:
    """How many of the newest periods hold a small part of what those before them did.

    Most locations have probably yet to report, and the few that have would stand out.
    """
    recent = totals[-_THICK_PERIODS:].tolist()
    for rows in range(_MOST_THIN_PERIODS, 0, -1):
        before = [total for total in recent[:-rows] if not math.isnan(total)]
        usual = min(*before[-cycle:], median(before)) if len(before) >= cycle else 0
        if usual >= _LEAST_THICK and not any(total >= _THIN * usual for total in recent[-rows:]):
            return rows
    return 0
