"""Turns data-quality problems into an event's fields, with a summary in plain language."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

from surveil.alerts.wording import place_names
from surveil.config.streams import Stream
from surveil.domain.problems import Problem
from surveil.domain.words import plural

_MIN_P_VALUE = 1e-300
"""A smaller p-value is raised to this one, so that its logarithm and reciprocal are finite."""

_MEDIUM_SHARE = 0.05
"""Missing reports have medium severity once they concern this share of the stream's cases."""

_HIGH_SHARE = 0.25
"""From this share on, missing reports have high severity, and a backlog or a step medium."""


def describe_problems(stream: Stream, problems: Sequence[Problem]) -> dict[str, Any]:
    """Returns an event's fields from ``locations`` on, for problems that one check has found."""
    ranked = sorted(problems, key=lambda each: -abs(each.observed - each.expected))
    places = [each.location for each in ranked if each.location is not None]
    check = ranked[0].check
    region_wide = len(places) < len(ranked) and check != "rejects"
    start, end = min(each.start for each in ranked), max(each.end for each in ranked)
    observed, expected = sum(p.observed for p in ranked), sum(p.expected for p in ranked)
    p_value = max(min(each.chance for each in ranked), _MIN_P_VALUE)
    place = f" from {place_names(stream.geography, places)}" if places and not region_wide else ""
    return {
        "locations": list(stream.geography.ids) if region_wide else sorted(set(places)),
        "start": start.isoformat(),
        "end": end.isoformat(),
        "observed": observed,
        "expected": expected,
        "relative_risk": observed / expected if expected > 0 else None,
        "score": -math.log(p_value),
        "scored_by": check,
        "p_value": p_value,
        "recurrence_days": stream.calendar.days / p_value,
        "history_recurrence_days": None,
        "history_days": None,
        "region_wide": region_wide,
        "members": [],
        "details": {"check": check},
        "severity": _severity(check, sum(each.share for each in ranked)),
        "summary": _summary(stream, check, place, start, end, observed, expected),
    }


def _severity(check: str, share: float) -> str:
    """Rates a problem by the share of the stream that cannot be watched.

    A backlog or a step rates lower, because all of the stream is still watched after either.
    """
    if check == "rejects":
        return "medium"
    if check in ("backlog", "step"):
        return "medium" if share >= _HIGH_SHARE else "low"
    return "high" if share >= _HIGH_SHARE else "medium" if share >= _MEDIUM_SHARE else "low"


def _summary(
    stream: Stream, check: str, place: str, start: date, end: date, observed: int, expected: float
) -> str:
    """Returns the sentences that describe a problem. ``place`` is empty, or " from" and names."""
    calendar, name = stream.calendar, stream.name
    periods = calendar.period_of(end) - calendar.period_of(start) + 1
    when = f"the {calendar.span(periods).removeprefix('1 ')} to {end.day} {end:%B}"
    if calendar.unit in ("month", "year"):
        when += f" {end.year}"
    cases = plural(observed, f"{name} case")
    usual = f"about {expected:,.0f}" if expected >= 1 else "almost none"
    if check == "backlog":
        return (
            f"A backlog{place}: {cases} in {when}, where {usual} were expected. The silence "
            "before it accounts for the excess, so it is not counted as an outbreak."
        )
    if check == "step":
        return (
            f"A lasting step in the reports{place}: {cases} in {when}, where the earlier level "
            f"gives {usual}. Check for a change in reporting. "
            "The baseline now follows the new level."
        )
    if check == "rejects":
        return (
            f"A surge of rejected messages: {observed:,} in 24 hours, where {usual} are usual. "
            f"Counts of {name} may be among them. See `surveil rejects list`."
        )
    received = f"only {cases}" if observed else f"no {name} cases"
    if check == "stale":
        return (
            f"The feed has gone stale: {received} in {when}, where {usual} were expected. "
            "An outbreak would not be seen."
        )
    return (
        f"Reports{place} have gone silent: {received} in {when}, where {usual} were expected. "
        "An outbreak there would not be seen."
    )
