"""Defines what calibration keeps of the scans of a past period."""

from dataclasses import dataclass
from typing import NamedTuple


class HistoricalCluster(NamedTuple):
    """A cluster that a scan of a past period found.

    ``columns`` holds the positions of the locations in its footprint, or None for all locations.
    The other fields are copied from its ``Finding``. A cluster that is not ``eligible`` shows how
    its detector scores, but could not have become an alert.
    """

    detector: str
    score: float
    columns: tuple[int, ...] | None
    eligible: bool = True
    low: bool = False
    evidence: float = 0.0


@dataclass(frozen=True)
class PastPeriod:
    """The best clusters from the scans of one past period.

    now: the instant of the period's last scan.
    ran: the detectors that were not skipped.
    marks: the clusters.
    observed, expected: the period's total at that last scan.
    """

    period: int
    now: int
    ran: tuple[str, ...]
    marks: tuple[HistoricalCluster, ...]
    observed: float
    expected: float | None
