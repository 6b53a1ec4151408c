"""Whether a finding is an alert: both the model and the stream's history must call it rare."""

from dataclasses import replace

from surveil.config.streams import Stream
from surveil.detection.calibration import Calibration
from surveil.domain.findings import Finding
from surveil.domain.periods import DAYS_PER_YEAR

_MODEL_LEVEL = 0.05
_MOST_ALONE = 0.1
# One outbreak must not silence the next.
_LEAST_PRECEDENTS = 2


def judge(stream: Stream, calibration: Calibration, finding: Finding) -> Finding:
    rate = calibration.rate(finding.detector, finding.score)
    withheld = finding.withheld or _by_history(stream, calibration, finding, rate)
    level = _level(stream, calibration, finding.detector)
    if not withheld and not finding.p_value <= level:
        withheld = f"its p-value is above {level:.2g}"
    return replace(
        finding,
        history_recurrence_days=None if rate is None else DAYS_PER_YEAR / rate,
        history_days=calibration.days(finding.detector),
        alert=not withheld,
        withheld=withheld,
    )


def needs_p_value(stream: Stream, calibration: Calibration, finding: Finding) -> bool:
    """Whether the model's verdict can still make this finding an alert."""
    rate = calibration.rate(finding.detector, finding.score)
    return not finding.withheld and not _by_history(stream, calibration, finding, rate)


def threshold_days(stream: Stream) -> float:
    """The recurrence interval from which a finding is an alert."""
    fixed = _fixed_level(stream)
    return (
        stream.calendar.days / fixed if fixed else DAYS_PER_YEAR / stream.settings.alerts_per_year
    )


def _fixed_level(stream: Stream) -> float | None:
    days = stream.settings.recurrence_days
    return stream.calendar.days / days if days else stream.settings.p_value


def _by_history(
    stream: Stream, calibration: Calibration, finding: Finding, rate: float | None
) -> str | None:
    budget = stream.settings.alerts_per_year
    if _fixed_level(stream):
        return None
    if rate is None:
        # A short history cannot show that a score is rare, but it can show that it is common.
        number, years = calibration.precedents(finding.detector, finding.score)
        common = number >= _LEAST_PRECEDENTS and number > budget * years and not finding.glaring
        return f"this stream's short history already has {number} such episodes" if common else None
    if rate <= budget:
        return None
    return f"this stream has about {rate:.{0 if rate >= 10 else 1}f} such episodes a year"


def _level(stream: Stream, calibration: Calibration, detector: str) -> float:
    """The largest p-value that may alert."""
    if detector not in calibration.weights:
        return 1.0
    if fixed := _fixed_level(stream):
        return fixed
    each_scan = stream.settings.alerts_per_year / stream.calendar.per_year
    if detector in calibration.curves:
        # An episode spans several scans, so the model must let more through than the budget.
        return min(0.5, max(_MODEL_LEVEL, 2 * each_scan))
    part = calibration.weights[detector] / sum(calibration.weights.values())
    return min(_MOST_ALONE, each_scan * part)
