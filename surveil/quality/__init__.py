"""Corrects a snapshot for reporting delay and checks its data quality. Start at ``review``."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.arrays import Bools
from surveil.domain.problems import Problem
from surveil.domain.snapshots import Snapshot
from surveil.domain.timeline import Timeline
from surveil.quality.checks import Inspection, inspect
from surveil.quality.completeness import (
    ReportingProgress,
    cells_of_stopped_locations,
    progress_of_running_totals,
    progress_with_delay,
)
from surveil.quality.delay import learn_delay, learns_delay
from surveil.quality.failures import continue_on_error
from surveil.quality.nowcast import nowcast


@dataclass(frozen=True)
class ReviewResult:
    """Holds a snapshot that is ready to scan, and what the review found in it.

    snapshot: has its completeness set, and the cells that cannot be trusted are missing.
    problems: the data-quality problems that are going on, or only just over.
    nowcast: the estimated final total of each incomplete period.
    failed: the names of the parts of the review that raised an exception.
    """

    snapshot: Snapshot
    problems: tuple[Problem, ...] = ()
    nowcast: tuple[Mapping[str, Any], ...] = ()
    failed: tuple[str, ...] = ()


def review(stream: Stream, timeline: Timeline, period: int, now: int) -> ReviewResult:
    """Returns the snapshot of ``period`` as known at ``now``, made ready for the scans.

    Nothing that became known after ``now`` has any effect. If a check, the correction for delay or
    the nowcast raises an exception, the exception is logged and the review goes on without that
    part.
    """
    snapshot = timeline.snapshot(period, now)
    series = snapshot.series
    if not len(series):
        return ReviewResult(snapshot)
    failed: set[str] = set()
    delay = None
    progress = ReportingProgress(np.ones(len(series)), np.zeros(series.counts.shape, dtype=bool))
    with continue_on_error(stream, "delay", failed):
        if delay := learn_delay(stream, timeline, period, now):
            progress = progress_with_delay(stream, timeline, period, now, series.counts, delay)
        elif timeline.cumulative and learns_delay(stream, timeline, now):
            progress = (
                progress_of_running_totals(stream, timeline, period, now, len(series)) or progress
            )
    inspection = Inspection((), progress.waiting, progress.completeness)
    with continue_on_error(stream, "quality_checks", failed):
        inspection = inspect(stream, timeline, snapshot, progress, failed)
    untrusted = inspection.untrusted
    with continue_on_error(stream, "delay", failed):
        if delay or _newest_period_has_delay(stream, timeline, period, now):
            untrusted = untrusted | cells_of_stopped_locations(stream, timeline, now, series)
    estimates: tuple[Mapping[str, Any], ...] = ()
    with continue_on_error(stream, "nowcast", failed):
        estimates = nowcast(series, delay) if delay else ()
    if (inspection.completeness != 1).any():
        snapshot = replace(snapshot, completeness=inspection.completeness)
    return ReviewResult(
        _mask_cells(snapshot, untrusted), inspection.problems, estimates, tuple(sorted(failed))
    )


def _newest_period_has_delay(stream: Stream, timeline: Timeline, period: int, now: int) -> bool:
    """Returns whether ``period`` is an earlier one, and the period now due has a delay.

    The earlier period may have no delay left, although the stream's reports take time.
    """
    if not learns_delay(stream, timeline, now):
        return False
    due = stream.due_period(now)
    return period < due and learn_delay(stream, timeline, due, now) is not None


def _mask_cells(snapshot: Snapshot, cells: Bools) -> Snapshot:
    """Returns the snapshot with these cells missing, and without their cases."""
    if not cells.any():
        return snapshot
    series, cases = snapshot.series, snapshot.cases
    if cases is not None:
        kept = ~cells[cases.row, cases.column]
        measures = {name: values[kept] for name, values in cases.measures.items()}
        cases = replace(cases, row=cases.row[kept], column=cases.column[kept], measures=measures)
    counts = series.counts.copy()
    counts[cells] = np.nan
    return replace(snapshot, series=replace(series, counts=counts), cases=cases)
