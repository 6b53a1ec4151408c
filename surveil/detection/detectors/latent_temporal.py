"""Is an outbreak going on in the stream's total?"""

import math

import numpy as np

from surveil.detection.context import Context
from surveil.domain.findings import DetectorResult, Finding
from surveil.latent import outbreak_p_value, watch_outbreak

# The chain's mean wait, and how many times max_duration it follows.
_MEAN_WAIT_YEARS = 2
_WATCHED_DURATIONS = 2


def detect(context: Context, name: str) -> DetectorResult:
    stream = context.stream
    horizon = _WATCHED_DURATIONS * stream.max_duration
    series, fit = context.total_forecast(horizon)
    counts, dispersion = series.counts[-horizon:, 0], fit.dispersion[:, 0]
    expected = np.where(np.isnan(counts), np.nan, fit.expected[:, 0])
    wait = max(_MEAN_WAIT_YEARS * series.calendar.per_year, 10.0 * stream.max_duration)
    length = float(max(stream.max_duration, 2))
    watch = watch_outbreak(counts, expected, dispersion, mean_wait=wait, mean_length=length)
    observed, mean = np.nansum(counts[watch.start :]), np.nansum(expected[watch.start :])
    findings: tuple[Finding, ...] = ()
    if observed > mean and observed >= stream.settings.min_cases:
        p_value = math.nan
        if context.replicates:
            p_value = outbreak_p_value(
                watch.log_odds,
                expected,
                dispersion,
                mean_wait=wait,
                mean_length=length,
                replicates=context.replicates,
                seed=context.seed(name),
            )
        found = context.finding(
            name,
            range(len(stream.geography)),
            horizon - watch.start,
            observed=observed,
            expected=mean,
            score=watch.log_odds,
            p_value=p_value,
            region_wide=True,
            withheld=None if watch.probability > 0.5 else "an outbreak is less likely than not",
        )
        findings = (found,)
    return DetectorResult(name, "ok", None, findings, float(np.nansum(expected[-1:])), fit.method)
