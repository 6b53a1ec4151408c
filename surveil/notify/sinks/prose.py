"""An event in words, for the sinks that people read."""

import unicodedata

from surveil.alerts.alert import Event
from surveil.alerts.wording import believed_recurrence, threshold_passed
from surveil.domain.periods import DAYS_PER_YEAR
from surveil.domain.words import plural
from surveil.notify.sinks.choice import is_open

_OVERRIDES = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_LISTED = 20
_MOST_YEARS = 1000


def one_line(text: str) -> str:
    """Users' text with nothing that could start a line, or steer a terminal."""
    steering = _OVERRIDES | {each for each in text if unicodedata.category(each) == "Cc"}
    return " ".join("".join(" " if each in steering else each for each in text).split())


def headline(event: Event) -> str:
    """As in "salmonella: new cluster (high)"."""
    if event.get("test"):
        return "Test from surveil"
    kind = "cluster" if event["kind"] == "cluster" else "reporting problem"
    what = f"new {kind}" if event["event"] == "opened" else f"{kind} {event['event']}"
    return f"{event['stream']}: {what}" + (f" ({event['severity']})" if is_open(event) else "")


def rarity(event: Event) -> str | None:
    """The recurrence interval to believe, in words."""
    days, judge = believed_recurrence(event)
    if not days:
        return None
    years = days / DAYS_PER_YEAR
    if years > _MOST_YEARS:
        interval = f"less than once in {_MOST_YEARS:,} years"
    elif years >= 2:
        interval = f"about once in {years:,.0f} years"
    else:
        interval = f"about once in {plural(days, 'day')}"
    return f"{interval}, by {judge}"


def listed_locations(event: Event) -> str:
    locations = event["locations"]
    more = f" and {len(locations) - _LISTED:,} more" if len(locations) > _LISTED else ""
    return ", ".join(locations[:_LISTED]) + more


def facts(event: Event) -> dict[str, str]:
    """What the summary leaves out, by heading. Each is one line."""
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
