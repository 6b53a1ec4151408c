"""Reporting delay and data-quality checks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from surveil.config.streams import Stream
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
    return Reviewed(timeline.snapshot(period, now))
