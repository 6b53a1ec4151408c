"""Runs the space-time scans of counts on a stream."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from surveil.config.streams import Stream
from surveil.detection import study_periods
from surveil.detection.context import Context
from surveil.detection.places import narrowed
from surveil.detection.rolling import rolling_forecast
from surveil.detection.zones import cluster_geometry, zones_of
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult, Finding
from surveil.domain.forecasts import Forecast
from surveil.domain.geography import Geography
from surveil.scans import Cluster, scan
from surveil.scans.significance import Replicates

# These weigh their cells, so that a window can score high with fewer cases in all than expected.
_WEIGHTED = ("negbin", "negbin-emerging", "negbin-lr", "zip")
_ABOVE_ONE = 1 + 1e-6
"""The least relative risk that is still an excess."""

_NAMES_PLACES = "negbin-lr"
"""The statistic that names only the places with the excess. The published ones keep their zones."""


@dataclass(frozen=True, eq=False)
class _Table:
    """Holds the arguments of ``scan``. The arrays are [rows, L], or [rows, 1] for the total.

    ``law`` has the further arguments that describe the counts' distribution.

    fit: the baseline, if the statistic has one. row_length: the periods that a row adds up.
    """

    counts: Floats
    expected: Floats | None
    law: dict[str, Any] = field(default_factory=dict)
    fit: Forecast | None = None
    row_length: int = 1


def detect(
    context: Context, name: str, *, retrospective: bool = False, threads: int = 1
) -> DetectorResult:
    """Scans the newest windows, or with ``retrospective`` all windows of the study period."""
    stream, settings = context.stream, context.stream.settings
    searched = study_periods.study_length(stream) if retrospective else stream.max_duration
    if name == "permutation":
        counts = study_periods.permutation_table(context, searched)
        table = _Table(counts, None, {"strata": study_periods.weekdays(context, len(counts))})
    elif name == "population":
        table = _against_population(context, searched)
    else:
        table = _against_baseline(context, name, searched)
    shortest = stream.max_duration if settings.windows == "spatial" else settings.min_duration
    result = scan(
        table.counts,
        table.expected,
        [[0]] if settings.windows == "temporal" else zones_of(stream),
        name,
        context.replicates,
        context.seed(name),
        threads,
        max_duration=stream.max_duration,
        min_duration=min(shortest, len(table.counts)),
        early_stop=context.early_stop,
        min_cases=settings.min_cases,
        min_relative_risk=max(settings.min_relative_risk, _ABOVE_ONE if name in _WEIGHTED else 1),
        max_clusters=context.max_clusters,
        direction=settings.direction,
        retrospective=retrospective,
        secondary=settings.secondary,
        **table.law,
    )
    findings = tuple(_finding(context, name, c, table.row_length) for c in result.clusters)
    if name == _NAMES_PLACES and table.fit and _has_free_zones(stream):
        drawn = Replicates(result.replicate_maxima)
        findings = tuple(
            narrowed(stream, findings, table.counts, table.fit, drawn, context.snapshot.period)
        )[: context.max_clusters]
    if name == "negbin-lr":
        findings = tuple(replace(f, log_likelihood_ratio=f.score) for f in findings)
    details: dict[str, Any] = {}
    if name == "permutation":
        missing = np.isnan(table.counts)
        uneven = missing[~missing.all(axis=1)].any(axis=0)
        details["locations_with_gaps"] = int(uneven.sum())
    if retrospective or table.fit is None:
        first = context.snapshot.period + 1 - len(table.counts) * table.row_length
        details["study_start"] = stream.calendar.first_day(first).isoformat()
    if table.fit is None:
        return DetectorResult(name, "ok", None, findings, details=details)
    total = float(np.nansum(table.fit.expected[-1]))
    return DetectorResult(name, "ok", None, findings, total, table.fit.method, details)


def _has_free_zones(stream: Stream) -> bool:
    """Whether the scan chose the zones' shapes. Zones from a file mean something as they stand."""
    several = len(stream.geography) > 1 and stream.settings.windows != "temporal"
    return several and stream.settings.zones.shape != "file"


def cluster_details(geography: Geography, cluster: Cluster) -> dict[str, Any]:
    """Returns a cluster's geometry and the interval of its relative risk, as JSON.

    The interval's upper end is None if the cluster holds every case.
    """
    interval = [end if math.isfinite(end) else None for end in cluster.relative_risk_interval]
    return cluster_geometry(geography, cluster) | {"relative_risk_interval": interval}


def _against_baseline(context: Context, name: str, searched: int) -> _Table:
    """Returns the counts with the baseline's expected counts and distribution."""
    settings = context.stream.settings
    if searched > context.stream.max_duration:
        fit = rolling_forecast(context, searched, partial(_forecast, name=name))
    else:
        fit = _forecast(context, name)
    expected = fit.expected
    law: dict[str, Any] = {"posterior": fit.posterior if settings.predictive else None}
    if name.startswith("negbin"):
        law["dispersion"] = fit.dispersion
    if fit.zero_probability is not None and name != "poisson":
        law["zero_probability"] = fit.zero_probability
        expected = expected / (1 - fit.zero_probability)
    elif name == "zip":
        raise CannotRunError("needs the baseline zip or shrunken-zip")
    if name == "zip":
        law["complete_data"] = settings.complete_data
    series = (
        context.total(context.stream.max_duration)
        if settings.windows == "temporal"
        else context.series
    )
    return _Table(series.counts[-len(expected) :], expected, law, fit)


def _forecast(context: Context, name: str) -> Forecast:
    """Returns the baseline that this statistic compares the newest periods with."""
    horizon = context.stream.max_duration
    if context.stream.settings.windows == "temporal":
        return context.total_forecast(horizon)[1]
    return context.forecast(horizon, auto="shrunken-zip" if name == "zip" else None)


def _against_population(context: Context, searched: int) -> _Table:
    """Returns the counts with the population at risk, summed as ``windows`` asks."""
    windows, single = context.stream.settings.windows, len(context.stream.geography) == 1
    if windows == "spatial":
        if single:
            raise CannotRunError("needs several locations")
        searched = study_periods.study_length(context.stream)
    counts, at_risk = study_periods.population_table(context, searched)
    if windows == "temporal" or single:
        study_periods.require_comparison(context, len(counts))
    if windows == "space-time":
        return _Table(counts, at_risk)
    axis = 0 if windows == "spatial" else 1
    sums = [np.nansum(cells, axis=axis, keepdims=True) for cells in (counts, at_risk)]
    return _Table(sums[0], sums[1], row_length=len(counts) if windows == "spatial" else 1)


def _finding(context: Context, name: str, cluster: Cluster, row_length: int) -> Finding:
    """Builds the finding of a scan's cluster."""
    stream, geography = context.stream, context.stream.geography
    temporal = stream.settings.windows == "temporal"
    details = cluster_details(geography, cluster)
    for zone, columns in () if temporal else stream.zone_sets.items():
        if tuple(sorted(columns)) == cluster.locations:
            details.setdefault("zone", zone)
    members = zip(cluster.location_observed, cluster.location_expected, strict=True)
    return context.finding(
        name,
        range(len(geography)) if temporal else cluster.locations,
        cluster.duration * row_length,
        observed=cluster.observed,
        expected=cluster.expected,
        score=cluster.score,
        p_value=cluster.p_value,
        relative_risk=cluster.relative_risk,
        lag=cluster.lag,
        region_wide=temporal or len(geography) == 1,
        members=() if temporal else tuple(members),
        details=details,
    )
