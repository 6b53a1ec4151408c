"""Runs the ordinal scan on ordered categories, or on values cut into a few bands."""

import numpy as np

from surveil.detection.context import Context
from surveil.detection.detectors.case_samples import Individuals, individuals
from surveil.detection.detectors.case_search import CaseScan, Found, accounted_for, detect_with
from surveil.detection.detectors.case_wording import FEWEST
from surveil.domain.arrays import Ints
from surveil.domain.findings import DetectorResult
from surveil.scans import scan_ordinal
from surveil.scans.usual import usual_shares

_MOST_LEVELS = 20
_BANDS = 5
"""With more than ``_MOST_LEVELS`` distinct values, they are cut into this many bands."""


def detect(context: Context, name: str) -> DetectorResult:
    """Finds windows whose cases lean towards higher or lower categories."""
    sample = individuals(
        context, ("category", "value", "outcome", "denominator"), "cases with a category or a value"
    )
    return detect_with(context, name, sample, _clusters, context.stream.settings.direction)


def _levels(sample: Individuals) -> Ints:
    """Returns each individual's category: its distinct value, or its band if there are many."""
    distinct, levels = np.unique(sample.values, return_inverse=True)
    if len(distinct) <= _MOST_LEVELS:
        return levels
    sizes = np.bincount(levels)
    bands = (_BANDS * (np.cumsum(sizes) - sizes / 2) / sizes.sum()).astype(np.int64)
    return np.unique(bands, return_inverse=True)[1][levels]


def _clusters(context: Context, case_scan: CaseScan) -> list[Found]:
    """Runs one ordinal scan, and returns its clusters."""
    table, shares = case_scan.sample.table(_levels(case_scan.sample)), None
    if case_scan.usual:
        shares = usual_shares(table, case_scan.duration, context.stream.geography.coordinates)
        table = table[-case_scan.duration :]
    fewest = max(context.stream.settings.min_cases, FEWEST)
    result = scan_ordinal(
        table, case_scan.zones, expected=shares, min_cases=fewest, **case_scan.options
    )
    found = []
    for cluster in result.clusters:
        excess = np.maximum(np.subtract(cluster.observed, cluster.expected), 0).sum()
        found.append(
            Found(
                cluster,
                cluster.locations,
                cluster.duration,
                score=cluster.score,
                strength=cluster.score,
                p_value=cluster.p_value,
                observed=cluster.cases,
                expected=accounted_for(cluster.cases, float(excess)),
                details={"direction": "high" if cluster.high else "low"},
            )
        )
    return found
