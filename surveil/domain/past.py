"""What calibration keeps of a past period's scans."""

from dataclasses import dataclass
from typing import NamedTuple


class HistoricalCluster(NamedTuple):
    """A past cluster. ``columns`` is its footprint, or None for everywhere.

    One that is not ``eligible`` shows how its detector scores, but could not have been an alert.
    """

    detector: str
    score: float
    columns: tuple[int, ...] | None
    eligible: bool = True
    low: bool = False
    evidence: float = 0.0


@dataclass(frozen=True)
class PastPeriod:
    """The best clusters of a period's scans, the last of which was at the instant ``now``.

    ran: the detectors that were not skipped. observed, expected: the period's total then.
    """

    period: int
    now: int
    ran: tuple[str, ...]
    marks: tuple[HistoricalCluster, ...]
    observed: float
    expected: float | None
