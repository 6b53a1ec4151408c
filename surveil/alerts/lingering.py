"""A long outbreak enters its own baseline and calibration, and must not be called over for that."""

import math
from datetime import date

from surveil.alerts.alert import Alert
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis, Finding
from surveil.domain.timeline import Timeline

_LONGEST_DAYS = 91
_PRIOR_CASES = 5
_DEVIATIONS = 3
_WEEKS = 4


def longest_lingering(stream: Stream) -> int:
    """The periods after its last finding from which a raised level is the usual one."""
    return max(round(_LONGEST_DAYS / stream.calendar.days), 2)


def still_raised(stream: Stream, alert: Alert, timeline: Timeline, scan: Analysis) -> bool:
    """Whether the last week, or longer period, has half of the excess that was last told, and half
    of the logarithm of its relative risk, and more than chance gives. What is expected moves with
    the other locations' counts.
    """
    calendar, index, told = stream.calendar, stream.geography.index, alert.told
    if alert.counted is None or not all(location in index for location in told["locations"]):
        return False
    inside = {index[location] for location in told["locations"]}
    outside = [column for column in range(len(stream.geography)) if column not in inside]
    first, last = (calendar.period_of(date.fromisoformat(told[end])) for end in ("start", "end"))
    start = scan.period - (6 if calendar.unit == "day" else 0)
    length = weight = (scan.period + 1 - start) / (last + 1 - first)
    if calendar.unit == "day" and length > 1:
        weight = _week_over_days(stream, timeline, first, last, scan.now)
    expected = told["expected"] * weight
    observed = max(expected + (told["observed"] - told["expected"]) * length, 0)
    then = timeline.total(outside, first, last, scan.now) * weight
    trend = (timeline.total(outside, start, scan.period, scan.now) + _PRIOR_CASES) / (
        then + _PRIOR_CASES
    )
    cases = timeline.total(sorted(inside), start, scan.period, scan.now)
    if abs(cases - expected * trend) < _DEVIATIONS * math.sqrt(expected * trend + 0.5):
        return False
    return half_of(cases - expected * trend, observed - expected) and half_of(
        _log_ratio(cases, expected * trend), _log_ratio(observed, expected)
    )


def _week_over_days(stream: Stream, timeline: Timeline, first: int, last: int, now: int) -> float:
    """How many times the cases of these weekdays a whole week has had, in the weeks before."""
    everywhere, backs = list(range(len(stream.geography))), range(7, 7 * _WEEKS + 1, 7)
    days = sum(timeline.total(everywhere, first - back, last - back, now) for back in backs)
    weeks = timeline.total(everywhere, first - 7 * _WEEKS, first - 1, now)
    return (weeks + 7) / (days + last + 1 - first)


def lingers_at(stream: Stream, alert: Alert, finding: Finding, since: int) -> bool:
    """Whether its counts were still raised, from this period on, where the finding is. A rise
    everywhere that only lingers takes in no local cluster."""
    if alert.lingered is None or alert.lingered < since:
        return False
    if finding.region_wide and not finding.concentrated:
        return True
    places = alert.seen if alert.told["region_wide"] else alert.told["locations"]
    reach = {*finding.footprint, *finding.neighbours}
    return len(places) < len(stream.geography) and not reach.isdisjoint(places)


def half_of(value: float, told: float) -> bool:
    return bool(told) and value / told >= 0.5


def _log_ratio(observed: float, expected: float) -> float:
    return math.log((observed + 0.5) / (expected + 0.5))
