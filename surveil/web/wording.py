"""Figures, dates and alerts in the words of the pages."""

from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from surveil.alerts.wording import believed_recurrence, worst_first
from surveil.alerts.wording import scored_window as scored_window
from surveil.alerts.wording import threshold_passed as threshold_passed
from surveil.config.streams import Stream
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
_NAMED = 2


def count(value: float | None, rounded_to: int | None = None) -> str:
    """Under the small-count rule a count is a lower bound, and an absent one is hidden."""
    if value is None:
        return f"<{rounded_to}" if rounded_to else "–"
    if rounded_to:
        return f"{value:,.0f}+"
    if 0 < value < 0.05:
        return "<0.1"
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:,.1f}"


def ratio(observed: float | None, expected: float | None) -> str:
    if observed is None or not expected:
        return "–"
    times = observed / expected
    return "over 1,000×" if times > 1000 else f"{times:,.{0 if times >= 10 else 1}f}×"


def day(value: date | str) -> str:
    value = date.fromisoformat(value) if isinstance(value, str) else value
    return f"{value.day} {value:%b %Y}"


def days(start: date | str, end: date | str) -> str:
    first, last = day(start).split(), day(end).split()
    while first and first[-1] == last[len(first) - 1]:
        first.pop()
    return f"{' '.join(first)} to {day(end)}" if first else day(end)


def moment(value: datetime, timezone: str) -> str:
    local = value.astimezone(ZoneInfo(timezone))
    return f"{day(local.date())}, {local:%H:%M %Z}"


def duration(seconds: float) -> str:
    """In the longest unit of which there are two."""
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return plural(int(seconds // length), unit)
    return plural(int(seconds // 60), "minute")


def ago(seconds: float) -> str:
    return f"{duration(seconds)} ago" if seconds >= 60 else "just now"


def rarity(figures: dict[str, Any]) -> str | None:
    interval = believed_recurrence(figures)[0]
    if not interval:
        return None
    return "Under once a century" if interval > _CENTURY else f"Once in {duration(interval * _DAY)}"


def p_value(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def shape(stream: Stream) -> str:
    rhythm = {"day": "Daily"}.get(stream.calendar.unit, f"{stream.calendar.unit.title()}ly")
    locations = len(stream.geography)
    return f"{rhythm}, {plural(locations, 'location') if locations > 1 else 'a single series'}"


def place(stream: Stream, alert: Alert) -> str:
    return cluster_place(stream, alert.latest)


def cluster_place(stream: Stream, event: dict[str, Any]) -> str:
    if (event.get("region_wide") and len(stream.geography) > 1) or not event["locations"]:
        return "the whole region"
    locations = worst_first(event)
    names = [location_name(stream, location) for location in locations[:_NAMED]]
    if len(locations) <= _NAMED:
        return " and ".join(names)
    return f"{names[0]} and {plural(len(locations) - 1, 'other location')}"


def title(stream: Stream, alert: Alert) -> str:
    if alert.kind == "data_quality":
        return f"Reporting of {stream.name} in {place(stream, alert)}"
    return f"{stream.name} in {place(stream, alert)}"
