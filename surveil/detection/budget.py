"""Decides which findings are alerts.

A finding alerts if it stands clear of the stream's noise, or else if it ranks within the budget
among the stream's other past clusters. Either way the model must call it unlikely too.
"""

from dataclasses import replace

from surveil.config.streams import Stream
from surveil.detection.calibration import Calibration
from surveil.detection.noise import NOISE_SHARE, Noise
from surveil.domain.findings import DetectorResult, Finding, Threshold
from surveil.domain.periods import DAYS_PER_YEAR

_MODEL_LEVEL = 0.05
"""The p-value that an alert may always have, once the history has called its cluster rare."""

_MOST_ALONE = 0.1
"""The highest p-value that may alert while the model judges alone, however large the budget."""

_LEAST_PRECEDENTS = 2
"""A short history withholds nothing for one earlier episode, which may have been an outbreak."""


def judge(stream: Stream, calibration: Calibration, result: DetectorResult) -> DetectorResult:
    """Gives each of a detector's findings its verdict."""
    noise, findings = _noise(calibration, result), []
    for finding in _reported(stream, calibration, result):
        threshold, withheld = _by_history(stream, calibration, noise, finding)
        level = _level(stream, calibration, finding.detector, threshold)
        if not withheld and not finding.p_value <= level:
            withheld = f"its p-value is above {level:.2g}"
        rate = calibration.rate(finding.detector, finding.score)
        judged = replace(
            finding,
            history_recurrence_days=None if rate is None else DAYS_PER_YEAR / rate,
            history_days=calibration.days(finding.detector),
            alert=not withheld,
            withheld=withheld,
            threshold=None if withheld else threshold,
        )
        findings.append(judged)
    return replace(result, findings=tuple(findings))


def needing_p_values(
    stream: Stream, calibration: Calibration, result: DetectorResult
) -> list[Finding]:
    """Returns the findings that need only the model's verdict to be alerts."""
    noise, findings = _noise(calibration, result), _reported(stream, calibration, result)
    return [f for f in findings if not _by_history(stream, calibration, noise, f)[1]]


def threshold_days(stream: Stream) -> float:
    """Returns the recurrence interval, in days, from which a finding is an alert."""
    fixed = _fixed_level(stream)
    return (
        stream.calendar.days / fixed if fixed else DAYS_PER_YEAR / stream.settings.alerts_per_year
    )


def _fixed_level(stream: Stream) -> float | None:
    """Returns the p-value that the user has fixed in place of a budget, if there is one."""
    days = stream.settings.recurrence_days
    return stream.calendar.days / days if days else stream.settings.p_value


def _reported(
    stream: Stream, calibration: Calibration, result: DetectorResult
) -> tuple[Finding, ...]:
    """Returns the best ``max_clusters`` findings, or all of a detector outside the budget."""
    budgeted = result.detector in calibration.weights
    return result.findings[: stream.settings.max_clusters if budgeted else None]


def _noise(calibration: Calibration, result: DetectorResult) -> Noise | None:
    """Returns the detector's noise, as measured on the past scans and on this one."""
    past = calibration.noise.get(result.detector)
    return past and past.including(finding.score for finding in result.findings)


def _by_history(
    stream: Stream, calibration: Calibration, noise: Noise | None, finding: Finding
) -> tuple[Threshold, str | None]:
    """Returns the threshold that applies to a finding, and why the finding fails it, if it does."""
    settings, detector = stream.settings, finding.detector
    if _fixed_level(stream) or noise is None:
        return "fixed", finding.withheld
    if finding.withheld or not settings.calibration_years:
        return "model", finding.withheld
    budget = settings.alerts_per_year
    if not settings.strict_budget:
        if noise.is_cleared_by(finding.score, finding.evidence):
            return "noise", None
        calibration = calibration.ordinary or calibration
        # Some of the past episodes that stood clear may have been noise, so they still count.
        budget -= min(calibration.outbreaks_per_year, NOISE_SHARE * budget)
    if (rate := calibration.rate(detector, finding.score)) is not None:
        usual = f"this stream has about {rate:.{0 if rate >= 10 else 1}f} such episodes a year"
        return "budget", None if rate <= budget else usual
    # A short history cannot show that a score is rare, but it can show that it is common.
    if settings.strict_budget and finding.is_large_excess:
        return "model", None
    number, years = calibration.precedents(detector, finding.score)
    if number >= _LEAST_PRECEDENTS and number > budget * years:
        return "model", f"this stream's short history already has {number} such episodes"
    if not settings.strict_budget and finding.score < noise.least_score:
        return "model", "this stream's lesser clusters show that its noise often scores as high"
    return "model", None


def _level(stream: Stream, calibration: Calibration, detector: str, threshold: Threshold) -> float:
    """Returns the largest p-value with which a finding may be an alert."""
    if detector not in calibration.weights:
        return 1.0
    if fixed := _fixed_level(stream):
        return fixed
    each_scan = stream.settings.alerts_per_year / stream.calendar.per_year
    if threshold in ("noise", "budget"):
        # An episode spans several scans, so the model must let more through than the budget.
        return min(0.5, max(_MODEL_LEVEL, 2 * each_scan))
    return min(_MOST_ALONE, each_scan * calibration.share(detector))
