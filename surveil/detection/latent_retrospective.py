"""Looks back over a study period by fitting a latent model of several clusters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import kl_div

from surveil.config.detectors import DETECTORS
from surveil.config.streams import Stream
from surveil.detection.context import Context
from surveil.detection.detectors.latent_fits import Json, fit_in_space, fit_in_time
from surveil.detection.detectors.latent_points import case_points, fit_points
from surveil.detection.detectors.latent_temporal import Subject, subjects
from surveil.detection.retrospective import USUAL_LEVEL, tested_once
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError, InputError
from surveil.domain.findings import DetectorResult, Finding
from surveil.domain.forecasts import Series
from surveil.domain.snapshots import Snapshot
from surveil.formats.shapes import read_rings

Fitted = tuple[Json, Sequence[int]]
"""A fit, with the columns of its series."""

LATENT_DETECTORS = tuple(name for name, each in DETECTORS.items() if each.looks_back == "fit")
_DETAILS = (
    *("start_interval", "end_interval", "centre", "semi_axes", "angle"),
    *("rate_ratio", "standard_error", "wald_p_value"),
)


def look_back(context: Context, name: str) -> DetectorResult:
    """Fits the model to the whole study period, and returns its clusters as the findings."""
    settings = context.stream.settings
    try:
        if not len(context.snapshot.series):
            raise CannotRunError("there are no reports for the periods scanned")
        fitted, series = _in_time(context) if name == "latent-temporal" else (_in_space(context), 1)
    except CannotRunError as reason:
        return DetectorResult.skipped(name, reason)
    fitted.sort(key=lambda each: each[0]["p_value"])
    findings = [
        _finding(context, name, fit, cluster, columns, series)
        for fit, columns in fitted
        for cluster in fit["clusters"]
    ]
    findings.sort(key=lambda finding: (finding.p_value, -finding.score))
    level = settings.p_value or USUAL_LEVEL
    judged = tuple(tested_once(finding, level) for finding in findings[: settings.max_clusters])
    fits = [fit for fit, _ in fitted]
    details = {"study_start": fits[0]["start"], "fits": fits}
    return DetectorResult(name, "ok", None, judged, None, fits[0]["background"], details)


def _in_time(context: Context) -> tuple[list[Fitted], int]:
    """Returns the temporal fits, and the number of series among which they were chosen.

    Of more series than can be reported, those with the strongest single cluster are fitted in full.
    """
    context, stream = _from_the_start(context), context.stream
    chosen, most = subjects(context), stream.settings.max_clusters
    if len(chosen) <= most:
        fitted = _each_fit(context, chosen)
        return fitted, len(fitted)
    quick = {"clusters": (1,), "replicates": 0, "method": "exact", "gamma_shapes": (1, 1)}
    own = {"latent_temporal": stream.settings.latent_temporal.model_copy(update=quick)}
    screen = Context(
        replace(stream, settings=stream.settings.model_copy(update=own)), context.snapshot
    )
    screened = sorted(_each_fit(screen, chosen), key=lambda each: each[0]["p_value"])
    names = {fit["series"] for fit, _ in screened[:most]}
    return _each_fit(context, [each for each in chosen if each.name in names]), len(screened)


def _each_fit(context: Context, chosen: Sequence[Subject]) -> list[Fitted]:
    """Fits each series that can be fitted, and declines only if none can."""
    fitted, reasons = list[Fitted](), []
    for subject in chosen:
        try:
            fit = fit_in_time(context, subject.name, subject.columns, subject.look, True)
            fitted.append((fit, subject.columns))
        except CannotRunError as reason:
            reasons.append(reason)
    if not fitted:
        raise reasons[0]
    return fitted


def _from_the_start(context: Context) -> Context:
    """Pads a line list with empty periods, if the study period starts before its first case."""
    stream, snapshot, series = context.stream, context.snapshot, context.snapshot.series
    studied = stream.settings.study_period or 0
    # Unasked, a study period is at least twice the longest cluster.
    if snapshot.cases is None or studied <= max(len(series), 2 * stream.max_duration):
        return context
    more = studied - len(series)
    counts = np.pad(series.counts, ((more, 0), (0, 0)))
    longer = Series(series.calendar, series.first_period - more, counts)
    completeness = snapshot.completeness
    if completeness is not None:
        completeness = np.pad(completeness, (more, 0), constant_values=1)
    return Context(stream, Snapshot(snapshot.now, longer, completeness=completeness))


def _in_space(context: Context) -> list[Fitted]:
    rings = region_rings(context.stream, context.snapshot)
    return [(fit_points(context, rings) if rings else fit_in_space(context, True), ())]


def _finding(
    context: Context, name: str, fit: Json, cluster: Json, columns: Sequence[int], series: int
) -> Finding:
    """Builds the finding of a fitted cluster.

    Its p-value is at least that of the whole fit, and allows for the number of ``series`` searched.
    """
    stream = context.stream
    first, last = (
        stream.calendar.period_of(date.fromisoformat((fit | cluster)[end]))
        for end in ("start", "end")
    )
    if "locations" in cluster:
        columns = [stream.geography.index[location] for location in cluster["locations"]]
    p_value = (
        fit["p_value"] if len(fit["clusters"]) == 1 else max(fit["p_value"], cluster["p_value"])
    )
    details: dict[str, Any] = {key: cluster[key] for key in _DETAILS if key in cluster}
    if name == "latent-temporal" and stream.settings.latent_temporal.over == "groups":
        details["group"] = fit["series"]
    return context.finding(
        name,
        columns,
        last - first + 1,
        observed=cluster["observed"],
        expected=cluster["expected"],
        score=float(kl_div(cluster["observed"], max(cluster["expected"], 1e-9))),
        p_value=-math.expm1(series * math.log1p(-p_value)) if p_value < 1 else 1.0,
        relative_risk=cluster["rate_ratio"],
        lag=context.snapshot.period - last,
        region_wide=len(columns) in (0, len(stream.geography)),
        members=tuple(map(tuple, cluster.get("members", ()))),
        details=details,
    )


def region_rings(stream: Stream, snapshot: Snapshot) -> Sequence[Floats]:
    """Returns the outline of ``latent_spatial.region``, or nothing if there is no region.

    The coordinates are in the same order as those of the cases.
    """
    region = stream.settings.latent_spatial.region
    if not isinstance(region, Path):
        return [np.array(region)] if region else []
    if not case_points(snapshot, 1)[2]:
        raise CannotRunError("a GeoJSON region needs cases with lat and lon")
    if not (rings := read_rings(region)):
        raise InputError(f"latent_spatial.region: {region.name} has no polygon. Give its outline.")
    return [ring[:, ::-1] for ring in rings]
