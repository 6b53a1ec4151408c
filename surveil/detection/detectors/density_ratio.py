"""The density-ratio scan of the cases' values, or else of their categories or outcomes."""

from dataclasses import replace

import numpy as np

from surveil.detection.context import Context
from surveil.detection.detectors.case_samples import individuals
from surveil.detection.detectors.case_search import CaseScan, Found, accounted_for, detect_with
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult
from surveil.scans import DensityRatioCluster, scan_density_ratio
from surveil.scans.usual import standardised, varied, winsorised

_MOST_CONTROLS = 1_000_000


def detect(context: Context, name: str) -> DetectorResult:
    settings = context.stream.settings.density_ratio
    needs = "cases with a value, a category or an outcome"
    sample = individuals(context, ("value", "category", "outcome", "denominator"), needs)
    if sample.measure == "denominator" and sample.weights.sum() > _MOST_CONTROLS:
        raise CannotRunError(
            f"takes denominators of at most {_MOST_CONTROLS:,} in all; use bernoulli"
        )
    details = {}
    if settings.tilt == "linear-log" and sample.measure == "value" and sample.values.min() <= 0:
        details["left_out"] = "the cases with a value of 0 or less, which has no logarithm"
        sample = sample.where(sample.values > 0)
    result = detect_with(context, name, sample, _clusters, settings.direction)
    return replace(result, details={**result.details, **details})


def _clusters(context: Context, case_scan: CaseScan) -> list[Found]:
    """Runs one density ratio scan, and returns its clusters."""
    sample, settings = case_scan.sample, context.stream.settings.density_ratio
    entries = np.arange(len(sample.rows)).repeat(sample.weights.astype(np.int64))
    rows, columns, values = sample.rows[entries], sample.columns[entries], sample.values[entries]
    tilt = settings.tilt if varied(values) else "linear"
    in_logs = tilt == "linear-log"
    if in_logs and sample.measure == "category":
        values = values + 1
    if case_scan.routine:
        values = winsorised(values)
    if case_scan.usual:
        where = (
            rows,
            columns,
            sample.shape,
            case_scan.duration,
            context.stream.geography.coordinates,
        )
        values = standardised(np.log(values) if in_logs else values, *where)
        values = np.exp(values.clip(-200, 200)) if in_logs else values
    test = settings.test or ("score" if case_scan.routine else "lr")
    result = scan_density_ratio(
        values,
        columns,
        case_scan.zones,
        periods=rows,
        last_period=sample.shape[0] - 1,
        tilt=tilt,
        test=test,
        min_cases=settings.min_cases,
        **case_scan.options,
    )
    return [_found(cluster, test) for cluster in result.clusters]


def _found(cluster: DensityRatioCluster, test: str) -> Found:
    """Restates a density ratio cluster in the form that all case scans share."""
    fit = cluster.fit
    unusual = float(np.maximum(fit.inside.probabilities - fit.outside.probabilities, 0).sum())
    figures = {
        "likelihood_ratio": fit.likelihood_ratio,
        "chi1": fit.chi1,
        "chi2": fit.chi2,
        "window_p_value": cluster.window_p_value,
        "bonferroni_p_value": cluster.bonferroni_p_value,
        "q_value": cluster.q_value,
    }
    return Found(
        cluster,
        cluster.locations,
        cluster.duration,
        score=cluster.score,
        strength=min(fit.likelihood_ratio, cluster.score_statistic) / 2,
        p_value=cluster.p_value,
        observed=cluster.cases,
        expected=accounted_for(cluster.cases, cluster.cases * unusual),
        details={"direction": "high" if cluster.high else "low", "test": test}
        | {key: float(f"{figure:.4g}") for key, figure in figures.items()},
    )
