"""Runs Kulldorff's Bernoulli scan on a 0/1 outcome, or on counts with their denominators."""

import numpy as np

from surveil.detection.context import Context
from surveil.detection.detectors.case_samples import individuals
from surveil.detection.detectors.case_search import CaseScan, Found, detect_with, finite
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult
from surveil.scans import scan
from surveil.scans.model import MAX_COUNT
from surveil.scans.usual import usual_shares

_NEEDS = "cases with an outcome of 0 or 1, or counts with a denominator"


def detect(context: Context, name: str) -> DetectorResult:
    """Finds windows in which an unusual share of the individuals are cases."""
    sample = individuals(context, ("outcome", "denominator", "category", "value"), _NEEDS)
    if len(np.unique(sample.values)) > 2:
        raise CannotRunError(f"needs {_NEEDS}")
    return detect_with(context, name, sample, _clusters, context.stream.settings.direction)


def _clusters(context: Context, case_scan: CaseScan) -> list[Found]:
    """Runs one Bernoulli scan, and returns its clusters."""
    sample, settings = case_scan.sample, context.stream.settings
    table = sample.table((sample.values > sample.values.min()).astype(np.int64))
    if table.sum(axis=2).max() > MAX_COUNT:
        raise CannotRunError(f"takes at most {MAX_COUNT:,} individuals in one place and period")
    expected = None
    if case_scan.usual:
        shares = usual_shares(table, case_scan.duration, context.stream.geography.coordinates)
        table = table[-case_scan.duration :]
        expected = table.sum(axis=2) * shares[..., 1].clip(1e-12, 1 - 1e-12)
    result = scan(
        table[..., 1],
        expected,
        case_scan.zones,
        "bernoulli",
        denominator=table.sum(axis=2),
        min_cases=settings.min_cases,
        min_relative_risk=settings.min_relative_risk,
        **case_scan.options,
    )
    # A location's own figures could be those of one case of a line list.
    published = sample.measure == "denominator"
    return [
        Found(
            cluster,
            cluster.locations,
            cluster.duration,
            score=cluster.score,
            strength=cluster.score,
            p_value=cluster.p_value,
            observed=cluster.observed,
            expected=cluster.expected,
            relative_risk=cluster.relative_risk,
            members=tuple(zip(cluster.location_observed, cluster.location_expected, strict=True))
            if published
            else (),
            details={"relative_risk_interval": list(map(finite, cluster.relative_risk_interval))},
        )
        for cluster in result.clusters
    ]
