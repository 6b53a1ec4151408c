"""Figures that every finding gets from the counts, whichever detector found it."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from surveil.detection.context import Context
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult, Finding
from surveil.scans.subsets import log_ratio_terms

_RISING = 1.25
"""A finding is rising if its last week has this many times the weekly cases of those before."""


def weighed(context: Context, result: DetectorResult) -> DetectorResult:
    """Gives each finding its ``evidence``. A scan that can alert adds ``rising`` and ``usual``."""
    findings = []
    for finding in result.findings:
        places = 1 if finding.region_wide else len(context.stream.geography)
        ratio = _log_likelihood_ratio(context, finding)
        finding = replace(finding, evidence=ratio - math.log(places))
        if context.replicates and finding.excess > 0 and not finding.change:
            usual = _usual(context, finding) if result.baseline in ("share", "margins") else None
            finding = replace(finding, rising=_rising(context, finding), usual=usual)
        findings.append(finding)
    return replace(result, findings=tuple(findings))


def _log_likelihood_ratio(context: Context, finding: Finding) -> float:
    """The detector's own if it gave one. Otherwise it is the negative binomial ratio of the
    finding's newest counts against the stream's baseline, which allows for overdispersion."""
    if finding.log_likelihood_ratio is not None:
        return finding.log_likelihood_ratio
    horizon = context.stream.max_duration
    try:
        if finding.region_wide:
            (series, fit), columns = context.total_forecast(horizon), [0]
        else:
            series, fit = context.series, context.forecast(horizon)
            columns = _columns(context, finding)
    except CannotRunError:
        return 0.0
    rows = _rows(context, finding, horizon)
    counts, expected, dispersion = (
        each[-horizon:][rows, columns] for each in (series.counts, fit.expected, fit.dispersion)
    )
    return float(log_ratio_terms(counts, expected, dispersion, finding.low).sum(axis=(1, 2)).max())


def _usual(context: Context, finding: Finding) -> float | None:
    """What the finding's places would expect if the region's total were as forecast."""
    horizon = context.stream.max_duration
    with suppress(CannotRunError):
        rows, expected = _rows(context, finding, horizon), context.forecast(horizon).expected
        forecast = context.total_forecast(horizon)[1].expected[rows, 0]
        here = np.nansum(expected[rows, _columns(context, finding)], axis=1)
        usual = float(np.nansum(here * forecast / np.nansum(expected[rows], axis=1).clip(1e-9)))
        return usual or None
    return None


def _rising(context: Context, finding: Finding) -> bool:
    rows, week = _rows(context, finding, len(context.series)), context.stream.periods_a_week
    cases: Floats = np.nansum(context.series.counts[rows, _columns(context, finding)], axis=1)
    # A daily cluster is often shorter than two weeks. Its halves are then compared.
    last = min(week, len(cases) // 2)
    if not last:
        return False
    before = _RISING * cases[:-last].mean() * last
    return bool(cases[-last:].sum() > before + math.sqrt(before))


def _columns(context: Context, finding: Finding) -> list[int]:
    return [context.stream.geography.index[location] for location in finding.locations]


def _rows(context: Context, finding: Finding, periods: int) -> slice:
    """The finding's periods, as far as they lie among the last ``periods`` of the snapshot."""
    first = context.snapshot.period + 1 - periods
    start, end = (
        context.stream.calendar.period_of(d) - first for d in (finding.start, finding.end)
    )
    return slice(max(start, 0), max(end + 1, 0))
