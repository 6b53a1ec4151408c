"""Applies the small-count rule, which limits what is shown of counts and of derived figures.

Blanking the counts under the threshold would not do: a total less its other members gives one
back, as does one event less the one before, or a score with the expected count. So the counts
that are shown are rounded down to a multiple of the threshold, and statistics are left out.
Only fields that are known to be harmless pass, so a new field is hidden until it is listed here.

Each function returns its input as it is when the threshold is 0.
"""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, cast

from surveil.alerts.wording import place_names
from surveil.config.streams import Stream
from surveil.domain.events import Event
from surveil.domain.findings import clusters_in

# These fields reveal no count, and are shown as they are.
_HARMLESS_FIELDS = {
    *("schema_version", "event_id", "alert_id", "event", "kind", "stream", "as_of", "url"),
    *("detectors", "locations", "start", "end", "region_wide", "severity", "merged_into"),
    *("alert", "detector", "status", "baseline", "version", "scored_by", "history_days"),
}
_PROBLEM_SUMMARIES = {
    "stale": "The feed has gone stale: reports of {} are missing. An outbreak would not be seen.",
    "silent": "Reports of {} are missing. An outbreak there would not be seen.",
    "backlog": "A backlog of {}, after a silence. It is not counted as an outbreak.",
    "step": "A lasting step in the reports of {}. Check for a change in reporting.",
    "rejects": "A surge of rejected messages, perhaps of {}. See `surveil rejects list`.",
}
_FIGURE = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")
_FROM_TO = re.compile(r" from [\d,]+ to [\d,]+( cases?)?")
# This matches what identifies a report: a file, a location, a stream, a line or a date.
_REPORT_REFERENCE = re.compile(
    r'(^[^\s"]+\.[a-z]+\b|(?:location|stream) "(?:[^"\\]|\\.)*"'
    r"|\blines? [\d,]+|\b\d{4}-W?\d\d(?:-\d\d)?)"
)
# This matches the sentences whose digits are not counts of cases.
_WITHOUT_COUNTS = re.compile(
    r"It (now )?(reaches|includes|has also grown in) .*"
    r"|It has grown together with alert \w+\."
    r"|Nothing unusual for \d+ \w+\."
    r"|needs \d+ (day|week|month|year)s? of history, has \d+",
    re.DOTALL,
)


def shown_count(count: float | None, threshold: int) -> float | None:
    """Rounds a count down to a multiple of the threshold, or returns None if it is below that."""
    if not threshold or count is None:
        return count
    return math.floor(count / threshold) * threshold if count >= threshold else None


def shown_total(
    total: float | None, parts: Sequence[float], threshold: int, periods: int = 1
) -> float | None:
    """Rounds a total like ``shown_count``, when its parts or its periods are shown beside it.

    "At least 20" beside five counts under 5 says that each count is 4. So a total that may be the
    greatest that its shown ``parts`` or its number of ``periods`` allow goes one step lower.
    """
    if not threshold or total is None:
        return total
    # The greatest total that the periods allow is a multiple of the threshold only if the number
    # of periods is.
    skipped = int(periods % threshold == 0 and total >= periods * (threshold - 1))
    shown = shown_count(total - skipped, threshold)
    greatest_possible = sum((shown_count(part, threshold) or 0) + threshold - 1 for part in parts)
    return shown - threshold if shown and shown + skipped == greatest_possible else shown


def hide_figures(stream: Stream, figures: Mapping[str, Any], threshold: int) -> dict[str, Any]:
    """Applies the rule to one cluster's figures: an event's fields from ``locations`` on."""
    if not threshold:
        return dict(figures)
    members, calendar = figures.get("members", ()), stream.calendar
    first, last = (calendar.period_of(date.fromisoformat(figures[end])) for end in ("start", "end"))
    parts = [member["observed"] for member in members]
    shown: dict[str, Any] = _harmless(figures) | {
        "observed": shown_total(figures["observed"], parts, threshold, last - first + 1),
        "expected": shown_count(figures["expected"], threshold),
        "members": [
            {"location": member["location"]}
            | {key: shown_count(member[key], threshold) for key in ("observed", "expected")}
            for member in members
        ],
        "details": {},
        "rounded_to": threshold,
    }
    if passed := figures.get("details", {}).get("threshold"):
        shown["details"]["threshold"] = passed
    if further := clusters_in(figures)[1:]:
        shown["details"]["clusters"] = [hide_figures(stream, each, threshold) for each in further]
    if withheld := figures.get("withheld"):
        shown["withheld"] = without_figures(withheld)
    if "summary" not in figures:
        return shown
    return shown | {"summary": _summary(stream, shown, "were expected" in figures["summary"])}


def hide_event(stream: Stream, event: Event, threshold: int) -> Event:
    """Applies the rule to an event, and rewrites the event's summary and changes."""
    shown = hide_figures(stream, event, threshold)
    if not threshold:
        return cast(Event, shown)
    changes = [without_figures(_FROM_TO.sub("", each)) for each in event.get("changes", ())]
    if event["event"] == "updated" and event["kind"] == "cluster":
        sentences = [*changes, shown["summary"]]
    elif event["event"] in ("opened", "updated"):
        sentences = [shown["summary"], *changes]
    else:
        sentences = [*changes, "Last told:", shown["summary"]]
    return cast(Event, shown | {"summary": " ".join(sentences), "changes": changes})


def hide_outcome(stream: Stream, outcome: Mapping[str, Any], threshold: int) -> dict[str, Any]:
    """Applies the rule to the stored outcome of a scan."""
    if not threshold:
        return dict(outcome)
    results: list[dict[str, Any]] = [
        _harmless(result)
        | {
            "reason": result["reason"] and without_figures(result["reason"]),
            "expected": shown_count(result["expected"], threshold),
            "details": {},
            "clusters": [hide_figures(stream, each, threshold) for each in result["clusters"]],
        }
        for result in outcome["results"]
    ]
    totals = {key: shown_count(outcome[key], threshold) for key in ("observed", "expected")}
    return _harmless(outcome) | totals | {"nowcast": [], "results": results}


def _harmless(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the fields, with None for every value that is not known to be harmless."""
    return {key: value if key in _HARMLESS_FIELDS else None for key, value in fields.items()}


def without_figures(sentence: str) -> str:
    """Replaces each number in a sentence with "…", unless the sentence is known to be safe."""
    return sentence if _WITHOUT_COUNTS.fullmatch(sentence) else _FIGURE.sub("…", sentence)


def without_counts(cause: str) -> str:
    """Hides the numbers in the reason for a rejection, except those that identify the report."""
    parts = _REPORT_REFERENCE.split(cause)
    return "".join(part if n % 2 else _FIGURE.sub("…", part) for n, part in enumerate(parts))


def _summary(stream: Stream, shown: Mapping[str, Any], is_about_counts: bool) -> str:
    """Writes a new summary from the shown figures, so that nothing of the true summary leaks.

    is_about_counts: the number of cases is unusual, as opposed to their characteristics.
    """
    geography, locations, step = stream.geography, shown["locations"], shown["rounded_to"]
    known = [location for location in locations if location in geography.index]
    if shown.get("region_wide") or not locations:
        place = "the whole region"
    else:
        place = place_names(geography, known) if known else ", ".join(locations)
    start, end = (date.fromisoformat(shown[key]) for key in ("start", "end"))
    when = f"on {end.day} {end:%B %Y}"
    if start != end:
        when = f"from {start.day} {start:%B} to {end.day} {end:%B %Y}"
    if shown.get("kind") == "data_quality":
        sentence = _PROBLEM_SUMMARIES.get(
            shown["detectors"][0], "A problem with the reports of {}."
        )
        return sentence.format(f"{stream.name} in {place} {when}")
    observed, expected = shown["observed"], shown["expected"]
    cases = f"At least {observed:,}" if observed else f"Fewer than {step}"
    usual = f"{expected:,} to {expected + step:,}" if expected else f"fewer than {step}"
    if not is_about_counts:
        ending = "which differ from the other cases"
    elif observed == expected:
        ending = "which is unusual"
    else:
        ending = f"where {usual} were expected"
    return f"{cases} {stream.name} cases in {place} {when}, {ending}."
