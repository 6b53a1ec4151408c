"""Puts an event into words, for the sinks that people read."""

import unicodedata

from surveil.alerts.wording import believed_recurrence, threshold_passed
from surveil.domain.events import Event
from surveil.domain.periods import DAYS_PER_YEAR
from surveil.domain.words import plural
from surveil.notify.sinks.choice import is_open

_BIDI_CONTROLS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
# Locations beyond this many are counted but not named.
_MAX_LISTED_LOCATIONS = 20
# A recurrence interval is given in days below the minimum, and only as a bound above the maximum.
_MIN_YEARS = 2
_MAX_YEARS = 1000


def one_line(text: str) -> str:
    """Returns the text without any character that could start a line or control a terminal."""
    controls = _BIDI_CONTROLS | {each for each in text if unicodedata.category(each) == "Cc"}
    return " ".join("".join(" " if each in controls else each for each in text).split())


def headline(event: Event) -> str:
    """Returns the event's title, such as "salmonella: new cluster (high)"."""
    if event.get("test"):
        return "Test from surveil"
    kind = "cluster" if event["kind"] == "cluster" else "reporting problem"
    what = f"new {kind}" if event["event"] == "opened" else f"{kind} {event['event']}"
    return f"{event['stream']}: {what}" + (f" ({event['severity']})" if is_open(event) else "")


def rarity(event: Event) -> str | None:
    """Returns the event's most credible recurrence interval in words, or None if it has none."""
    days, basis = believed_recurrence(event)
    if not days:
        return None
    years = days / DAYS_PER_YEAR
    if years > _MAX_YEARS:
        interval = f"less than once in {_MAX_YEARS:,} years"
    elif years >= _MIN_YEARS:
        interval = f"about once in {years:,.0f} years"
    else:
        interval = f"about once in {plural(days, 'day')}"
    return f"{interval}, by {basis}"


def listed_locations(event: Event) -> str:
    """Returns the event's first locations as a list in words, with a count of the others."""
    locations = event["locations"]
    more = (
        f" and {len(locations) - _MAX_LISTED_LOCATIONS:,} more"
        if len(locations) > _MAX_LISTED_LOCATIONS
        else ""
    )
    return ", ".join(locations[:_MAX_LISTED_LOCATIONS]) + more


def facts(event: Event) -> dict[str, str]:
    """Returns the details that the event's summary leaves out, by heading. Each is one line."""
    rounded = event.get("rounded_to")
    lines = {
        "Days": f"{event['start']} to {event['end']}",
        "Locations": "all" if event["region_wide"] else listed_locations(event),
        "As unusual": rarity(event),
        "Why": threshold_passed(event),
        "Found by": ", ".join(event["detectors"]),
        "Counts": rounded and f"hidden under {rounded}, and otherwise rounded down",
        "Scan of": event["as_of"],
        "Alert": event["alert_id"],
    }
    return {heading: one_line(text) for heading, text in lines.items() if text}
