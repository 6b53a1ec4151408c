"""Runs the improved Farrington method or EARS, on each location or on the total."""

import math
from dataclasses import replace

import numpy as np

from surveil.baselines import Verdicts, ears, farrington
from surveil.detection.context import Context
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult, Finding

_TOLERANCE = 0.1
"""A period is judged once its estimated completeness is this close to 1."""

_OURS = {"over", "budgeted"}
"""The settings that surveil itself uses, and does not pass on to the method."""


def detect(context: Context, name: str) -> DetectorResult:
    """Returns the method's own alarms as findings, with p-values that allow for all the series."""
    settings = context.stream.settings
    own = settings.farrington if name == "farrington" else settings.ears
    if settings.direction == "low":
        raise CannotRunError("watches for too many cases, and `direction` is low")
    # Farrington judges a daily stream by its last week.
    scanned = 7 if context.stream.calendar.unit == "day" else 1
    series = context.total(scanned) if own.over == "total" else context.series
    if (completeness := context.snapshot.completeness) is not None:
        # Neither method has an offset, so a period is judged once it holds about its own cases.
        whole = abs(completeness - 1) <= _TOLERANCE
        counts = np.where(whole[:, None], series.counts, np.nan)
        lag = int(whole[::-1].argmax())
        kept = slice(len(series) - lag)
        excluded = None if series.excluded is None else series.excluded[kept]
        series = replace(series, counts=counts[kept], excluded=excluded)
    method = farrington if name == "farrington" else ears
    verdicts = method(series, **own.model_dump(exclude=_OURS))
    alarms = np.flatnonzero(verdicts.alarm & (verdicts.observed >= settings.min_cases))
    alarms = alarms[np.argsort(-verdicts.score[alarms], stable=True)]
    lag = context.snapshot.period - series.last_period
    shown = alarms[: context.max_clusters] if own.budgeted else alarms
    findings = tuple(_finding(context, name, verdicts, int(i), lag) for i in shown)
    expected = float(np.nansum(verdicts.expected)) / verdicts.duration
    return DetectorResult(name, "ok", None, findings, expected, name, {"alarms": len(alarms)})


def _finding(context: Context, name: str, verdicts: Verdicts, column: int, lag: int) -> Finding:
    """Builds the finding of one series' alarm."""
    wide = len(verdicts.observed) == 1
    judged = np.count_nonzero(~np.isnan(verdicts.p_value))
    own = float(verdicts.p_value[column])
    return context.finding(
        name,
        range(len(context.stream.geography)) if wide else [column],
        verdicts.duration,
        observed=verdicts.observed[column],
        expected=verdicts.expected[column],
        score=verdicts.score[column],
        p_value=-math.expm1(judged * math.log1p(-own)) if own < 1 else 1.0,
        lag=lag,
        region_wide=wide,
        details={"upper_bound": float(verdicts.upper_bound[column]), "series_p_value": own},
    )
