"""The space-time scans of counts."""

from typing import Any

import numpy as np

from surveil.detection.context import Context
from surveil.detection.zones import zones_of
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult, Finding
from surveil.scans import Cluster, scan


def detect(context: Context, name: str) -> DetectorResult:
    settings, horizon = context.stream.settings, context.stream.max_duration
    fit = context.forecast(horizon, auto="shrunken-zip" if name == "zip" else None)
    expected = fit.expected
    law: dict[str, Any] = {"posterior": fit.posterior if settings.predictive else None}
    if name.startswith("negbin"):
        law["dispersion"] = fit.dispersion
    if fit.zero_probability is not None and name != "poisson":
        law["zero_probability"] = fit.zero_probability
        expected = expected / (1 - fit.zero_probability)
    elif name == "zip":
        raise CannotRunError("needs the baseline zip or shrunken-zip")
    result = scan(
        context.series.counts[-horizon:],
        expected,
        zones_of(context.stream),
        name,
        context.replicates,
        context.seed(name),
        early_stop=context.early_stop,
        min_cases=settings.min_cases,
        min_relative_risk=settings.min_relative_risk,
        max_clusters=settings.max_clusters,
        direction=settings.direction,
        **law,
    )
    findings = tuple(_finding(context, name, cluster) for cluster in result.clusters)
    total = float(np.nansum(fit.expected[-1]))
    return DetectorResult(name, "ok", None, findings, total, fit.method)


def _finding(context: Context, name: str, cluster: Cluster) -> Finding:
    return context.finding(
        name,
        cluster.locations,
        cluster.duration,
        observed=cluster.observed,
        expected=cluster.expected,
        score=cluster.score,
        p_value=cluster.p_value,
        relative_risk=cluster.relative_risk,
        region_wide=len(context.stream.geography) == 1,
        members=tuple(zip(cluster.location_observed, cluster.location_expected, strict=True)),
    )
