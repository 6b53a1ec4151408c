"""Reporting delay and data-quality checks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.quality.checks import Inspection
from surveil.detection.quality.delay import Delay, learn_delay, learns_delay
from surveil.detection.quality.nowcast import nowcast
from surveil.detection.quality.pace import cut_off, pace_of, pace_of_running_totals
from surveil.domain.arrays import Bools
from surveil.domain.problems import Problem
from surveil.domain.snapshots import Snapshot
from surveil.domain.timeline import Timeline


@dataclass(frozen=True)
class Reviewed:
    """The snapshot to scan, with its completeness and with the affected cells missing."""

    snapshot: Snapshot
    problems: tuple[Problem, ...] = ()
    nowcast: tuple[Mapping[str, Any], ...] = ()


def review(stream: Stream, timeline: Timeline, period: int, now: int) -> Reviewed:
    """Pure, and blind to all that became known after ``now``."""
    snapshot = timeline.snapshot(period, now)
    series = snapshot.series
    if not len(series):
        return Reviewed(snapshot)
    pace = None
    if delay := learn_delay(stream, timeline, period, now):
        pace = pace_of(stream, timeline, period, now, series.counts, delay)
    elif timeline.cumulative and learns_delay(stream, timeline, now):
        pace = pace_of_running_totals(stream, timeline, period, now, len(series))
    inspection = Inspection(stream, timeline, snapshot, pace)
    if (inspection.completeness != 1).any():
        snapshot = replace(snapshot, completeness=inspection.completeness)
    untrusted = inspection.untrusted
    if _has_delay(stream, timeline, period, now, delay):
        untrusted |= cut_off(stream, timeline, now, series)
    return Reviewed(
        _without(snapshot, untrusted),
        tuple(inspection.problems),
        nowcast(series, delay) if delay else (),
    )


def _has_delay(
    stream: Stream, timeline: Timeline, period: int, now: int, delay: Delay | None
) -> bool:
    """A scan of an earlier period finds no delay left, so the newest is asked."""
    if delay or not learns_delay(stream, timeline, now):
        return bool(delay)
    due = stream.due_period(now)
    return bool(period < due and learn_delay(stream, timeline, due, now))


def _without(snapshot: Snapshot, cells: Bools) -> Snapshot:
    """The snapshot with these cells missing, and without their cases."""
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
