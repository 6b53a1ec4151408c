"""Puts figures, dates and alerts into words. The templates call this module ``say``."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

from surveil.alerts.wording import believed_recurrence, locations_by_excess
from surveil.alerts.wording import scored_window as scored_window
from surveil.alerts.wording import threshold_passed as threshold_passed
from surveil.config.streams import Stream
from surveil.domain.events import Figures
from surveil.domain.periods import DAYS_PER_YEAR
from surveil.domain.words import plural
from surveil.web.curves import location_name
from surveil.web.models import Alert

_DAY = 86_400
_UNITS = (
    ("year", DAYS_PER_YEAR * _DAY),
    ("month", DAYS_PER_YEAR / 12 * _DAY),
    ("week", 7 * _DAY),
    ("day", _DAY),
    ("hour", 3600),
)
_CENTURY = 100 * DAYS_PER_YEAR
_MOST_NAMES = 2
"""An alert with more locations than this is named after its first location alone."""
_SMALLEST_COUNT = 0.05
"""A positive count below this would be rounded to 0.0, and is shown as "<0.1"."""
_WHOLE_COUNTS_FROM, _WHOLE_RATIOS_FROM = 100, 10
"""Counts and ratios from these values on are shown without a decimal."""
_LARGEST_RATIO, _SMALLEST_P_VALUE = 1000, 1e-4
"""A ratio or a p-value beyond these limits is shown as the limit."""


def count(value: float | None, rounded_to: int | None = None) -> str:
    """Formats a count.

    Under the small-count rule, ``rounded_to`` is set: a count is then a lower bound, as in "10+",
    and None is a hidden count, as in "<5".
    """
    if value is None:
        return f"<{rounded_to}" if rounded_to else "–"
    if rounded_to:
        return f"{value:,.0f}+"
    if 0 < value < _SMALLEST_COUNT:
        return "<0.1"
    whole = value >= _WHOLE_COUNTS_FROM or value == int(value)
    return f"{value:,.0f}" if whole else f"{value:,.1f}"


def ratio(observed: float | None, expected: float | None) -> str:
    if observed is None or not expected:
        return "–"
    times = observed / expected
    if times > _LARGEST_RATIO:
        return f"over {_LARGEST_RATIO:,}×"
    return f"{times:,.0f}×" if times >= _WHOLE_RATIOS_FROM else f"{times:,.1f}×"


def day(value: date | str) -> str:
    value = date.fromisoformat(value) if isinstance(value, str) else value
    return f"{value.day} {value:%b %Y}"


def days(start: date | str, end: date | str) -> str:
    """Formats a span of days without repeating the month or the year: "2 to 8 Mar 2026"."""
    first, last = day(start).split(), day(end).split()
    while first and first[-1] == last[len(first) - 1]:
        first.pop()
    return f"{' '.join(first)} to {day(end)}" if first else day(end)


def moment(value: datetime, timezone: str) -> str:
    local = value.astimezone(ZoneInfo(timezone))
    return f"{day(local.date())}, {local:%H:%M %Z}"


def duration(seconds: float) -> str:
    """Formats a duration in the longest unit that fits into it at least twice."""
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return plural(int(seconds // length), unit)
    return plural(int(seconds // 60), "minute")


def ago(seconds: float) -> str:
    return f"{duration(seconds)} ago" if seconds >= 60 else "just now"


def rarity(figures: Figures) -> str | None:
    """Formats a cluster's recurrence interval, as in "Once in 3 years", if it has one."""
    interval = believed_recurrence(figures)[0]
    if not interval:
        return None
    return "Under once a century" if interval > _CENTURY else f"Once in {duration(interval * _DAY)}"


def p_value(value: float) -> str:
    return "p < 0.0001" if value < _SMALLEST_P_VALUE else f"p = {value:.2g}"


def shape(stream: Stream) -> str:
    """Describes a stream's period and size, as in "Weekly, 16 locations"."""
    rhythm = {"day": "Daily"}.get(stream.calendar.unit, f"{stream.calendar.unit.title()}ly")
    locations = len(stream.geography)
    return f"{rhythm}, {plural(locations, 'location') if locations > 1 else 'a single series'}"


def place(stream: Stream, alert: Alert) -> str:
    return cluster_place(stream, alert.latest)


def cluster_place(stream: Stream, event: Figures) -> str:
    """Says where a cluster is: "the whole region", "A and B" or "A and 3 other locations"."""
    if (event.get("region_wide") and len(stream.geography) > 1) or not event["locations"]:
        return "the whole region"
    locations = locations_by_excess(event)
    names = [location_name(stream, location) for location in locations[:_MOST_NAMES]]
    if len(locations) <= _MOST_NAMES:
        return " and ".join(names)
    return f"{names[0]} and {plural(len(locations) - 1, 'other location')}"


def title(stream: Stream, alert: Alert) -> str:
    if alert.kind == "data_quality":
        return f"Reporting of {stream.name} in {place(stream, alert)}"
    return f"{stream.name} in {place(stream, alert)}"
