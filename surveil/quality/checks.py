"""Runs the data-quality checks over a snapshot's recent years. Start at ``inspect``.

The whole stream is checked first, so that a stream's silence is not also each location's. Steps
come last, on counts in which the silences and backlogs are replaced by the usual counts.
"""

import math
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.periods import SECOND
from surveil.domain.problems import Check, Problem
from surveil.domain.snapshots import Snapshot
from surveil.domain.timeline import Timeline
from surveil.quality.arrivals import lists_zeros
from surveil.quality.completeness import Pace
from surveil.quality.failures import contained
from surveil.quality.level_shifts import find_steps
from surveil.quality.noise import upper_limit
from surveil.quality.reporting_gaps import Lapses, follow
from surveil.quality.silences import least_periods, silences

# The periods that are checked. Baselines give little weight to what lies further back.
_LOOK_BACK = {"day": 546, "week": 156, "month": 60, "year": 60}
# The periods that show a usual total, or a location's usual share of it.
_USUAL_PERIODS = 28
# A source that publishes counts this small suppresses nothing.
_SMALL_COUNT = 2
# Suppression goes by size, and so blanks cells in more than this part of the locations.
_FEW_LOCATIONS = 1 / 8
# A total below this part of the usual one is *thin*: most locations have yet to report.
_THIN = 1 / 3
# A total that stays thin for longer than this has really fallen.
_MOST_THIN_PERIODS = 3
# A usual total below this often falls to a third by chance.
_LEAST_USUAL_TOTAL = 20
# In that total, a location weighs at most this many times as much as the median location.
_MOST_WEIGHT = 2
# Shares drift, so a location may have this multiple of its share of a backlog.
_SHARE_DRIFT = 1.25


@dataclass(frozen=True, eq=False)
class Inspection:
    """What the checks found in a snapshot.

    problems: those going on, or only just over.
    untrusted: [T, L], the cells that these and earlier problems affect, or that are still waiting.
    completeness: [T], the pace's, but above 1 where a period is scanned with a backlog in it.
    """

    problems: tuple[Problem, ...]
    untrusted: Bools
    completeness: Floats


@dataclass(frozen=True, eq=False)
class _Recent:
    """The R newest periods of a snapshot, and what the checks so far have found in them.

    counts: [R, L], from the period ``first``.
    completeness: [R].
    suppressed: [R, L], the cells whose count is withheld for being small.
    left_out: [R, L], the cells that the scan will take as missing.
    explained: [R, L], the cells that later checks neither judge nor learn from.
    steps: the row and column of each step, before which the location's history is void.
    """

    stream: Stream
    timeline: Timeline
    now: int
    first: int
    counts: Floats
    completeness: Floats
    suppressed: Bools
    left_out: Bools
    explained: Bools
    problems: tuple[Problem, ...] = ()
    steps: tuple[tuple[int, int], ...] = ()

    def follow(self, counts: Floats, skipped: Bools, suppressed: Bools) -> Lapses:
        return follow(self.stream.calendar.unit, counts, self.completeness, skipped, suppressed)

    def problem(
        self,
        check: Check,
        column: int | None,
        rows: tuple[int, int],
        observed: float,
        expected: float,
        chance: float,
        share: float,
    ) -> Problem:
        """A problem from the first of ``rows`` to the last, in one column or the whole stream."""
        calendar = self.stream.calendar
        return Problem(
            check,
            None if column is None else self.stream.geography.ids[column],
            calendar.first_day(self.first + int(rows[0])),
            calendar.last_day(self.first + int(rows[1])),
            round(observed),
            float(expected),
            float(chance),
            float(share),
        )


@dataclass(frozen=True, eq=False)
class _Gaps:
    """The silences and backlogs of some series. The arrays have the shape of their counts.

    cells: those of all the silences and their backlogs.
    silent, backlog: those of each kind that the stream's settings leave out of the scan.
    """

    problems: tuple[Problem, ...]
    lapses: Lapses
    cells: Bools
    silent: Bools
    backlog: Bools


def inspect(
    stream: Stream, timeline: Timeline, snapshot: Snapshot, pace: Pace, failed: set[str]
) -> Inspection:
    """Runs the stream's ``quality_checks``. A check that fails is added to ``failed``."""
    checks = stream.settings.quality_checks
    older = max(len(snapshot.series) - _LOOK_BACK[stream.calendar.unit], 0)
    recent = _recent(stream, timeline, snapshot, pace, older)
    if "stale" in checks:
        with contained(stream, "stale", failed):
            recent = _check_whole_stream(recent)
    if len(stream.geography) > 1 and {"silent", "step"}.intersection(checks):
        recent = _check_locations(recent, failed)
    untrusted = np.concatenate([pace.waiting[:older], recent.left_out])
    for row, column in recent.steps:
        untrusted[: older + row, column] = True
    return Inspection(
        tuple(problem for problem in recent.problems if problem.check in checks),
        untrusted,
        np.concatenate([pace.completeness[:older], recent.completeness]),
    )


def _recent(
    stream: Stream, timeline: Timeline, snapshot: Snapshot, pace: Pace, older: int
) -> _Recent:
    """The snapshot without its ``older`` first periods, before any check."""
    first, counts = snapshot.series.first_period + older, snapshot.series.counts[older:]
    explained = waiting = pace.waiting[older:]
    if (outbreaks := stream.outbreak_cells(first, len(counts))) is not None:
        explained = waiting | (outbreaks & (counts > 0))
    suppressed = _suppressed_cells(stream, timeline, snapshot.now, first, counts)
    arrays = counts, pace.completeness[older:], suppressed, waiting, explained
    return _Recent(stream, timeline, snapshot.now, first, *arrays)


def _suppressed_cells(
    stream: Stream, timeline: Timeline, now: int, first: int, counts: Floats
) -> Bools:
    """[R, L]: the cells that were reported without a number, if the source suppresses counts.

    Blanks in a few locations of a source that publishes the smallest counts are not suppression.
    They are reports that did not come.
    """
    blank = np.isnan(counts)
    if lists_zeros(stream, timeline) and blank.any():
        start, stop = timeline.period.searchsorted([first, first + len(counts)])
        rows = start + np.flatnonzero(np.isnan(timeline.count[start:stop]))
        rows = rows[(timeline.since[rows] <= now) & (now < timeline.until[rows])]
        blank = np.zeros_like(blank)
        blank[timeline.period[rows] - first, timeline.column[rows]] = True
    width = counts.shape[1]
    if timeline.cumulative or width == 1 or not blank.any():
        return blank
    few = blank.any(axis=0).sum() <= max(_FEW_LOCATIONS * width, 1)
    publishes_small = ((counts > 0) & (counts <= _SMALL_COUNT)).any()
    return np.zeros_like(blank) if few and publishes_small else blank


def _check_whole_stream(recent: _Recent) -> _Recent:
    """Finds the silences and backlogs of the stream's total, and its thin newest periods."""
    counts, settings, absent = recent.counts, recent.stream.settings, np.isnan(recent.counts)
    totals, unknown = counts.sum(axis=1), absent | recent.left_out
    rows = np.flatnonzero(unknown.any(axis=1))
    totals[rows] = np.where(unknown[rows], 0, counts[rows]).sum(axis=1)
    totals[unknown.all(axis=1)] = np.nan
    suppressed = np.asarray((recent.suppressed & ~absent.all(axis=0)).any(axis=1))
    # A period is not empty while a suppressed or awaited count may hold its cases.
    skipped = recent.explained.all(axis=1) | (suppressed & (totals == 0))
    skipped |= recent.left_out.any(axis=1) & ~(totals > 0)
    lapses = recent.follow(totals[:, None], skipped[:, None], suppressed[:, None])
    gaps, expected = _gaps(recent, totals[:, None], lapses, "stale"), lapses.expected[:, 0]

    completeness, left_out = recent.completeness.copy(), gaps.silent | gaps.backlog
    for row in np.flatnonzero(gaps.backlog).tolist():
        if _is_uneven(counts[max(row - _USUAL_PERIODS, 0) : row + 1]):
            # The total is explained, but the scans must still see where the cases are.
            left_out[row] = False
            completeness[row] *= totals[row] / max(expected[row], 1)
    thin = np.zeros_like(left_out)
    if counts.shape[1] > 1 and settings.direction == "high":
        thin[len(thin) - _thin_periods(recent, totals, completeness) :] = True

    problems = gaps.problems
    if settings.stale_after:
        learned = (problem for problem in problems if problem.check != "stale")
        problems = (*learned, *_overdue(recent, settings.stale_after, expected))
    return replace(
        recent,
        completeness=completeness,
        left_out=recent.left_out | left_out | thin,
        explained=recent.explained | gaps.cells | thin,
        problems=problems,
    )


def _overdue(recent: _Recent, wait: int, expected: Floats) -> list[Problem]:
    """The stale problem by the operator's rule: no report of any kind for ``wait`` periods."""
    timeline, rows = recent.timeline, len(recent.counts)
    stop = timeline.period.searchsorted(recent.first + rows)
    reported = timeline.period[:stop][timeline.since[:stop] <= recent.now]
    first = int(reported.max(initial=recent.first - 1)) + 1 - recent.first
    if rows - first < wait:
        return []
    missed = float(np.nansum(expected[first:]))
    return [recent.problem("stale", None, (first, rows - 1), 0, missed, math.exp(-missed), 1.0)]


def _is_uneven(counts: Floats) -> bool:
    """True if a location has far more than its earlier share of the last period's cases."""
    earlier, last = np.nansum(counts[:-1], axis=0) + 0.5, np.nan_to_num(counts[-1])
    due = last.sum() * earlier / earlier.sum()
    return bool((last > upper_limit(_SHARE_DRIFT * due, 1 / earlier)).any())


def _thin_periods(recent: _Recent, totals: Floats, completeness: Floats) -> int:
    """How many of the newest periods hold only a small part of the usual cases.

    Most locations have probably yet to report, and the few that have would stand out. The periods
    must also be thin with the large locations weighed down, so that the absence of one large
    location does not hold up the scan of all the others.
    """
    # A week holds a daily stream's quietest day.
    cycle, part = 7 if recent.stream.calendar.unit == "day" else 2, completeness[-_USUAL_PERIODS:]
    if not (thin := _thin_totals(totals[-_USUAL_PERIODS:] / part, cycle)):
        return 0
    counts = np.nan_to_num(recent.counts[-_USUAL_PERIODS:])
    means = counts.mean(axis=0)
    largest = _MOST_WEIGHT * max(float(np.median(means)), 1)
    weights = largest / np.maximum(means, largest)
    weighed = counts @ weights * (means.sum() / max(means @ weights, 1e-9))
    return min(thin, _thin_totals(weighed / part, cycle))


def _thin_totals(totals: Floats, cycle: int) -> int:
    """How many of the last totals are thin beside the median and the ``cycle`` before them."""
    values = totals.tolist()
    for rows in range(_MOST_THIN_PERIODS, 0, -1):
        before = [total for total in values[:-rows] if not math.isnan(total)]
        usual = min(*before[-cycle:], median(before)) if len(before) >= cycle else 0
        if usual >= _LEAST_USUAL_TOTAL and not any(t >= _THIN * usual for t in values[-rows:]):
            return rows
    return 0


def _check_locations(recent: _Recent, failed: set[str]) -> _Recent:
    """Finds each location's silences, backlogs and steps. Steps are sought around the others."""
    stream, settings, gaps = recent.stream, recent.stream.settings, None
    with contained(stream, "silent", failed):
        lapses = recent.follow(recent.counts, recent.explained, recent.suppressed)
        gaps = _gaps(recent, recent.counts, lapses, "silent")
    if gaps is None:
        return recent
    recent = replace(recent, problems=recent.problems + gaps.problems)
    if "step" in settings.quality_checks:
        with contained(stream, "step", failed):
            recent = _check_steps(recent, gaps)
    if "silent" not in settings.quality_checks:
        return recent
    dips = gaps.lapses.dips & (settings.direction == "high")
    for row, column in recent.steps:
        # After a step down, the low counts are the location's new level.
        dips[row:, column] = False
    return replace(recent, left_out=recent.left_out | gaps.silent | gaps.backlog | dips)


def _check_steps(recent: _Recent, gaps: _Gaps) -> _Recent:
    """Finds the steps. A step is a problem for two lengths of the longest window."""
    unknown = recent.explained | np.isnan(recent.counts) | gaps.cells
    filled = recent.counts.copy()
    filled[unknown] = gaps.lapses.expected[unknown]
    steps = find_steps(recent.stream, recent.first, filled)
    problems = tuple(
        recent.problem(
            "step", s.column, (s.first, s.last), s.observed, s.expected, s.chance, s.share
        )
        for s in steps
        if s.last >= len(filled) - 2 * recent.stream.max_duration
    )
    found = tuple((step.first, step.column) for step in steps)
    return replace(recent, problems=recent.problems + problems, steps=found)


def _gaps(recent: _Recent, counts: Floats, lapses: Lapses, check: Check) -> _Gaps:
    """The silences and backlogs in the stream's total for "stale", or in its locations."""
    stream, nowhere = recent.stream, np.zeros(counts.shape, dtype=bool)
    if not len(lapses.spells):
        return _Gaps((), lapses, nowhere, nowhere, nowhere)
    found, problems = silences(stream, counts, lapses), []
    column, first, last = (found.spells[name] for name in ("column", "first", "last"))
    repaid = last + found.repaid_in
    in_reach = found.backlog & (repaid >= len(counts) - stream.max_duration)
    for i in np.flatnonzero(found.silent | in_reach):
        spell, place = found.spells[i], None if check == "stale" else int(column[i])
        if in_reach[i]:
            cells = slice(last[i] + 1, repaid[i] + 1), column[i]
            figures = counts[cells].sum(), lapses.expected[cells].sum(), *spell[["chance", "share"]]
            problems.append(recent.problem("backlog", place, (last[i] + 1, repaid[i]), *figures))
            continue
        resumed = (counts[last[i] + 1 :, column[i]] > 0).any()
        if not resumed and not (check == "stale" and _is_only_delayed(recent, int(first[i]))):
            figures = spell[["observed", "expected", "chance", "share"]].item()
            problems.append(recent.problem(check, place, (first[i], last[i]), *figures))
    silent = _cells(counts.shape, column, first, last + 1)
    backlog = _cells(counts.shape, column, last + 1, repaid + 1)
    return _Gaps(
        tuple(problems),
        lapses,
        silent | backlog,
        # A stream that scans for low counts is looking for the silences.
        nowhere if stream.settings.direction == "low" else silent,
        backlog if "backlog" in stream.settings.quality_checks else nowhere,
    )


def _is_only_delayed(recent: _Recent, row: int) -> bool:
    """True if reports still come, but none has reached this row: a delay is not yet learned."""
    timeline, stream, now = recent.timeline, recent.stream, recent.now
    bounds = [recent.first + row, recent.first + len(recent.counts)]
    start, stop = timeline.period.searchsorted(bounds)
    lately = round((least_periods(stream) - 0.5) * stream.calendar.days * 86400) * SECOND
    still_reporting = timeline.changes(now - lately, now + 1).size > 0
    return still_reporting and not (timeline.since[start:stop] <= now).any()


def _cells(shape: tuple[int, ...], column: Ints, start: Ints, stop: Ints) -> Bools:
    """A mask that is true in each column from its start to just before its stop."""
    cells, lengths = np.zeros(shape, dtype=bool), stop - start
    rows = np.arange(lengths.sum()) + np.repeat(stop - lengths.cumsum(), lengths)
    cells[rows, np.repeat(column, lengths)] = True
    return cells
