"""A long outbreak enters its own baseline and calibration, and must not be called over for that."""

import math
from datetime import date
from statistics import fmean

from surveil.alerts.alert import Alert
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis, Finding
from surveil.domain.timeline import Timeline

_LONGEST_DAYS = 91
_PRIOR_CASES = 5
_DEVIATIONS = 3
_WEEKS = 4
_LEAST_RISE = 5


def longest_lingering(stream: Stream) -> int:
    """The periods after its last finding from which a raised level is the usual one."""
    return max(round(_LONGEST_DAYS / stream.calendar.days), 2)


def still_raised(stream: Stream, alert: Alert, timeline: Timeline, scan: Analysis) -> bool:
    """Whether the last week, or longer period, has half of the excess that was last told, and half
    of the logarithm of its relative risk, and more than chance gives. What is expected moves with
    the other locations' counts. Where that week is incomplete, the one before it will do too.
    """
    index = stream.geography.index
    if alert.counted is None or not all(location in index for location in alert.told["locations"]):
        return False
    span = 7 if stream.calendar.unit == "day" else 1
    stops = [scan.period + 1, scan.period + 1 - span][: 1 + bool(scan.nowcast)]
    return any(_raised(stream, alert, timeline, scan, range(stop - span, stop)) for stop in stops)


def _raised(stream: Stream, alert: Alert, timeline: Timeline, scan: Analysis, week: range) -> bool:
    calendar, told, now = stream.calendar, alert.told, scan.now
    inside = sorted(stream.geography.index[location] for location in told["locations"])
    outside = sorted(set(range(len(stream.geography))).difference(inside))
    first, last = (calendar.period_of(date.fromisoformat(told[end])) for end in ("start", "end"))
    length = weight = len(week) / (last + 1 - first)
    if calendar.unit == "day" and length > 1:
        weight = _week_over_days(stream, timeline, first, last, now)
    # The figures told were of periods that have filled in since.
    whole = timeline.total(inside + outside, first, last, now)
    filled = max(whole / max(alert.whole, 1), 1) if scan.nowcast else 1
    arrived = {each["end"]: each["completeness"] for each in scan.nowcast}
    part = fmean(arrived.get(str(calendar.last_day(period)), 1) for period in week)
    then = timeline.total(outside, first, last, now) * weight
    trend = (timeline.total(outside, week[0], week[-1], now) + _PRIOR_CASES * part) / (
        then + _PRIOR_CASES
    )
    expected = told["expected"] * filled * weight
    excess = (told["observed"] - told["expected"]) * filled * length
    cases, usual = timeline.total(inside, week[0], week[-1], now), expected * trend
    if abs(cases - usual) < _DEVIATIONS * math.sqrt(usual + 0.5):
        return False
    ratio = _log_ratio(max(expected + excess, 0), expected)
    return half_of(cases - usual, excess * min(part, 1)) and half_of(
        _log_ratio(cases, usual), ratio
    )


def rises_again(stream: Stream, alert: Alert, lead: Finding, timeline: Timeline, now: int) -> bool:
    """Whether it lies wholly after the figures last told, with ordinary counts just before it."""
    first, last = map(stream.calendar.period_of, (lead.start, lead.end))
    back = max(last + 1 - first, 7 if stream.calendar.unit == "day" else 1)
    told_end = stream.calendar.period_of(date.fromisoformat(alert.told["end"]))
    if first - back <= told_end or lead.change or lead.excess < _LEAST_RISE:
        return False
    columns = [stream.geography.index[location] for location in lead.locations]
    before = timeline.total(columns, first - back, last - back, now)
    reported = 4 * (before + 1) >= lead.expected
    return reported and 3 * (before - lead.expected) < lead.excess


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
