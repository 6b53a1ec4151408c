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
from surveil.quality.completeness import ReportingProgress
from surveil.quality.failures import continue_on_error
from surveil.quality.level_shifts import find_steps
from surveil.quality.noise import upper_limit
from surveil.quality.reporting_gaps import ReportingGaps, find_gaps
from surveil.quality.silences import min_silent_periods, silences

# The periods that are checked. Baselines give little weight to what lies further back.
_LOOK_BACK = {"day": 546, "week": 156, "month": 60, "year": 60}
# The periods that show a usual total, or a location's usual share of it.
_USUAL_PERIODS = 28
# A source that publishes counts this small suppresses nothing.
_SMALL_COUNT = 2
# Suppression goes by size, and so blanks cells in more than this part of the locations.
_FEW_LOCATIONS_SHARE = 1 / 8
# A total below this part of the usual one is *thin*: most locations have yet to report.
_THIN_SHARE = 1 / 3
# A total that stays thin for longer than this has really fallen.
_MAX_THIN_PERIODS = 3
# A usual total below this often falls to a third by chance.
_MIN_USUAL_TOTAL = 20
# In the weighted total of the thin test, a location counts at most this many times as much as the
# median location.
_MAX_WEIGHT = 2
# Shares drift, so a location may have this multiple of its share of a backlog.
_SHARE_DRIFT = 1.25
# A step remains a problem for this many lengths of the longest scan window.
_STEP_PROBLEM_WINDOWS = 2


@dataclass(frozen=True, eq=False)
class Inspection:
    """Holds what the checks found in a snapshot.

    problems: the problems that are going on, or only just over.
    untrusted: [T, L], the cells that these and earlier problems affect, or that still wait for
        reports.
    completeness: [T], as in ``ReportingProgress``, but above 1 where a period is scanned with a
        backlog in it.
    """

    problems: tuple[Problem, ...]
    untrusted: Bools
    completeness: Floats


@dataclass(frozen=True, eq=False)
class _Recent:
    """Holds the R newest periods of a snapshot, and what the checks so far have found in them.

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

    def find_gaps(self, counts: Floats, skipped: Bools, suppressed: Bools) -> ReportingGaps:
        return find_gaps(self.stream.calendar.unit, counts, self.completeness, skipped, suppressed)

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
        """Builds a problem that spans ``rows``, in one column or (for None) the whole stream."""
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
class _Faults:
    """Holds the silences and backlogs of some series. The arrays have the shape of the counts.

    cells: the cells of all the silences and their backlogs.
    silent, backlog: the cells of each kind that the stream's settings leave out of the scan.
    """

    problems: tuple[Problem, ...]
    gaps: ReportingGaps
    cells: Bools
    silent: Bools
    backlog: Bools


def inspect(
    stream: Stream,
    timeline: Timeline,
    snapshot: Snapshot,
    progress: ReportingProgress,
    failed: set[str],
) -> Inspection:
    """Runs the stream's ``quality_checks``. A check that fails is added to ``failed``."""
    checks = stream.settings.quality_checks
    older = max(len(snapshot.series) - _LOOK_BACK[stream.calendar.unit], 0)
    recent = _recent_periods(stream, timeline, snapshot, progress, older)
    if "stale" in checks:
        with continue_on_error(stream, "stale", failed):
            recent = _check_whole_stream(recent)
    if len(stream.geography) > 1 and {"silent", "step"}.intersection(checks):
        recent = _check_locations(recent, failed)
    untrusted = np.concatenate([progress.waiting[:older], recent.left_out])
    for row, column in recent.steps:
        untrusted[: older + row, column] = True
    return Inspection(
        tuple(problem for problem in recent.problems if problem.check in checks),
        untrusted,
        np.concatenate([progress.completeness[:older], recent.completeness]),
    )


def _recent_periods(
    stream: Stream, timeline: Timeline, snapshot: Snapshot, progress: ReportingProgress, older: int
) -> _Recent:
    """Returns the snapshot without its first ``older`` periods, before any check has run."""
    first, counts = snapshot.series.first_period + older, snapshot.series.counts[older:]
    explained = waiting = progress.waiting[older:]
    if (outbreaks := stream.outbreak_cells(first, len(counts))) is not None:
        explained = waiting | (outbreaks & (counts > 0))
    suppressed = _suppressed_cells(stream, timeline, snapshot.now, first, counts)
    arrays = counts, progress.completeness[older:], suppressed, waiting, explained
    return _Recent(stream, timeline, snapshot.now, first, *arrays)


def _suppressed_cells(
    stream: Stream, timeline: Timeline, now: int, first: int, counts: Floats
) -> Bools:
    """Returns [R, L]: the cells reported without a number, if the source suppresses small counts.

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
    few = blank.any(axis=0).sum() <= max(_FEW_LOCATIONS_SHARE * width, 1)
    publishes_small = ((counts > 0) & (counts <= _SMALL_COUNT)).any()
    return np.zeros_like(blank) if few and publishes_small else blank


def _check_whole_stream(recent: _Recent) -> _Recent:
    """Finds the silences and backlogs of the stream's total, and its thin newest periods."""
    counts, settings = recent.counts, recent.stream.settings
    absent = np.isnan(counts)
    totals = counts.sum(axis=1)
    unknown = absent | recent.left_out
    rows = np.flatnonzero(unknown.any(axis=1))
    totals[rows] = np.where(unknown[rows], 0, counts[rows]).sum(axis=1)
    totals[unknown.all(axis=1)] = np.nan
    suppressed = np.asarray((recent.suppressed & ~absent.all(axis=0)).any(axis=1))
    # A period is not empty while a suppressed or awaited count may hold its cases.
    skipped = recent.explained.all(axis=1) | (suppressed & (totals == 0))
    skipped |= recent.left_out.any(axis=1) & ~(totals > 0)
    gaps = recent.find_gaps(totals[:, None], skipped[:, None], suppressed[:, None])
    faults = _find_faults(recent, totals[:, None], gaps, "stale")
    expected = gaps.expected[:, 0]

    completeness = recent.completeness.copy()
    left_out = faults.silent | faults.backlog
    for row in np.flatnonzero(faults.backlog).tolist():
        if _is_uneven(counts[max(row - _USUAL_PERIODS, 0) : row + 1]):
            # The total is explained, but the scans must still see where the cases are.
            left_out[row] = False
            completeness[row] *= totals[row] / max(expected[row], 1)
    thin = np.zeros_like(left_out)
    if counts.shape[1] > 1 and settings.direction == "high":
        thin[len(thin) - _thin_periods(recent, totals, completeness) :] = True

    problems = faults.problems
    if settings.stale_after:
        learned = (problem for problem in problems if problem.check != "stale")
        problems = (*learned, *_overdue(recent, settings.stale_after, expected))
    return replace(
        recent,
        completeness=completeness,
        left_out=recent.left_out | left_out | thin,
        explained=recent.explained | faults.cells | thin,
        problems=problems,
    )


def _overdue(recent: _Recent, wait: int, expected: Floats) -> list[Problem]:
    """Returns a stale problem if no report of any kind has come for the last ``wait`` periods.

    This is the operator's rule, ``stale_after``, which replaces the learned rule.
    """
    timeline, rows = recent.timeline, len(recent.counts)
    stop = timeline.period.searchsorted(recent.first + rows)
    reported = timeline.period[:stop][timeline.since[:stop] <= recent.now]
    first = int(reported.max(initial=recent.first - 1)) + 1 - recent.first
    if rows - first < wait:
        return []
    missed = float(np.nansum(expected[first:]))
    return [recent.problem("stale", None, (first, rows - 1), 0, missed, math.exp(-missed), 1.0)]


def _is_uneven(counts: Floats) -> bool:
    """Returns whether a location has far more than its earlier share of the last period's cases."""
    earlier, last = np.nansum(counts[:-1], axis=0) + 0.5, np.nan_to_num(counts[-1])
    expected = last.sum() * earlier / earlier.sum()
    return bool((last > upper_limit(_SHARE_DRIFT * expected, 1 / earlier)).any())


def _thin_periods(recent: _Recent, totals: Floats, completeness: Floats) -> int:
    """Counts the newest periods that hold only a small share of the usual cases.

    Most locations have probably yet to report, and the few that have would stand out. The periods
    must also be thin with the large locations weighed down, so that the absence of one large
    location does not hold up the scan of all the others.
    """
    # A week holds a daily stream's quietest day.
    cycle = 7 if recent.stream.calendar.unit == "day" else 2
    recent_completeness = completeness[-_USUAL_PERIODS:]
    thin = _thin_totals(totals[-_USUAL_PERIODS:] / recent_completeness, cycle)
    if not thin:
        return 0
    counts = np.nan_to_num(recent.counts[-_USUAL_PERIODS:])
    means = counts.mean(axis=0)
    largest = _MAX_WEIGHT * max(float(np.median(means)), 1)
    weights = largest / np.maximum(means, largest)
    weighted = counts @ weights * (means.sum() / max(means @ weights, 1e-9))
    return min(thin, _thin_totals(weighted / recent_completeness, cycle))


def _thin_totals(totals: Floats, cycle: int) -> int:
    """Counts the last totals that are thin beside the earlier totals.

    The usual total is the lowest of the earlier totals' median and of the last ``cycle`` of them.
    """
    values = totals.tolist()
    for rows in range(_MAX_THIN_PERIODS, 0, -1):
        before = [total for total in values[:-rows] if not math.isnan(total)]
        usual = min(*before[-cycle:], median(before)) if len(before) >= cycle else 0
        if usual >= _MIN_USUAL_TOTAL and not any(t >= _THIN_SHARE * usual for t in values[-rows:]):
            return rows
    return 0


def _check_locations(recent: _Recent, failed: set[str]) -> _Recent:
    """Finds each location's silences and backlogs, and then its steps."""
    stream, settings = recent.stream, recent.stream.settings
    faults = None
    with continue_on_error(stream, "silent", failed):
        gaps = recent.find_gaps(recent.counts, recent.explained, recent.suppressed)
        faults = _find_faults(recent, recent.counts, gaps, "silent")
    if faults is None:
        return recent
    recent = replace(recent, problems=recent.problems + faults.problems)
    if "step" in settings.quality_checks:
        with continue_on_error(stream, "step", failed):
            recent = _check_steps(recent, faults)
    if "silent" not in settings.quality_checks:
        return recent
    dips = faults.gaps.dips & (settings.direction == "high")
    for row, column in recent.steps:
        # After a step down, the low counts are the location's new level.
        dips[row:, column] = False
    return replace(recent, left_out=recent.left_out | faults.silent | faults.backlog | dips)


def _check_steps(recent: _Recent, faults: _Faults) -> _Recent:
    """Finds the steps, in counts whose unknown and faulty cells are replaced by usual counts."""
    unknown = recent.explained | np.isnan(recent.counts) | faults.cells
    filled = recent.counts.copy()
    filled[unknown] = faults.gaps.expected[unknown]
    steps = find_steps(recent.stream, recent.first, filled)
    problems = tuple(
        recent.problem(
            "step",
            step.column,
            (step.first, step.last),
            step.observed,
            step.expected,
            step.chance,
            step.share,
        )
        for step in steps
        if step.last >= len(filled) - _STEP_PROBLEM_WINDOWS * recent.stream.max_duration
    )
    found = tuple((step.first, step.column) for step in steps)
    return replace(recent, problems=recent.problems + problems, steps=found)


def _find_faults(recent: _Recent, counts: Floats, gaps: ReportingGaps, check: Check) -> _Faults:
    """Finds the silences and backlogs: in the stream's total for "stale", else in each location."""
    stream, nowhere = recent.stream, np.zeros(counts.shape, dtype=bool)
    if not len(gaps.spells):
        return _Faults((), gaps, nowhere, nowhere, nowhere)
    found = silences(stream, counts, gaps)
    problems = []
    column, first, last = (found.spells[name] for name in ("column", "first", "last"))
    backlog_end = last + found.backlog_periods
    in_reach = found.backlog & (backlog_end >= len(counts) - stream.max_duration)
    for i in np.flatnonzero(found.silent | in_reach):
        spell = found.spells[i]
        place = None if check == "stale" else int(column[i])
        if in_reach[i]:
            cells = slice(last[i] + 1, backlog_end[i] + 1), column[i]
            figures = counts[cells].sum(), gaps.expected[cells].sum(), *spell[["chance", "share"]]
            problems.append(
                recent.problem("backlog", place, (last[i] + 1, backlog_end[i]), *figures)
            )
            continue
        resumed = (counts[last[i] + 1 :, column[i]] > 0).any()
        if not resumed and not (check == "stale" and _is_only_delayed(recent, int(first[i]))):
            figures = spell[["observed", "expected", "chance", "share"]].item()
            problems.append(recent.problem(check, place, (first[i], last[i]), *figures))
    silent = _span_mask(counts.shape, column, first, last + 1)
    backlog = _span_mask(counts.shape, column, last + 1, backlog_end + 1)
    return _Faults(
        tuple(problems),
        gaps,
        silent | backlog,
        # A stream that scans for low counts is looking for the silences.
        nowhere if stream.settings.direction == "low" else silent,
        backlog if "backlog" in stream.settings.quality_checks else nowhere,
    )


def _is_only_delayed(recent: _Recent, row: int) -> bool:
    """Returns whether reports still arrive, although none is yet about this row or a later one.

    Such a feed has a delay that has not been learned yet, and is not stale.
    """
    timeline, stream, now = recent.timeline, recent.stream, recent.now
    bounds = [recent.first + row, recent.first + len(recent.counts)]
    start, stop = timeline.period.searchsorted(bounds)
    recent_span = round((min_silent_periods(stream) - 0.5) * stream.calendar.days * 86400) * SECOND
    still_reporting = timeline.changes(now - recent_span, now + 1).size > 0
    return still_reporting and not (timeline.since[start:stop] <= now).any()


def _span_mask(shape: tuple[int, ...], column: Ints, start: Ints, stop: Ints) -> Bools:
    """Returns a mask that is true in each column from its start to just before its stop."""
    cells, lengths = np.zeros(shape, dtype=bool), stop - start
    rows = np.arange(lengths.sum()) + np.repeat(stop - lengths.cumsum(), lengths)
    cells[rows, np.repeat(column, lengths)] = True
    return cells
