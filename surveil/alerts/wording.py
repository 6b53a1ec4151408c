"""Findings in plain language, and as JSON."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from surveil.config.streams import Stream
from surveil.domain.findings import DetectorResult, Finding
from surveil.domain.geography import Geography
from surveil.domain.periods import DAYS_PER_YEAR
from surveil.domain.words import percent, plural

_NAMED = 3
_LATENT = {"likely_start", "start_interval", "rate_ratio", "probability"}
# A cluster's core holds this share of its excess, at a ratio that is this many times the whole's.
_CORE_SHARE, _CORE_RATIO = 0.85, 1.25
# The usual count is given where the expected one is this many times it, and this many cases more.
_RAISED_RATIO, _RAISED_CASES = 1.25, 2
_THRESHOLDS = {
    "noise": "It stands clear of the stream's noise, and comes on top of the budget.",
    "budget": "It ranks within the budget among the stream's past clusters.",
    "model": "It passed the model's threshold, with no history to rank it in.",
    "fixed": "It passed the fixed threshold that is set for it.",
}


def describe(
    stream: Stream, finding: Finding, others: Sequence[Finding] = (), *, past: bool = False
) -> dict[str, Any]:
    """The fields of an alert from ``locations`` on.

    ``others`` are of the same outbreak. A latent model among them lends its onset and probability.
    ``past``: later periods are complete, of which the finding knows nothing.
    """
    figures, course = finding.figures(), ""
    dating = [
        each
        for each in others
        if each.details.keys() >= _LATENT and not set(each.locations).isdisjoint(finding.locations)
    ]
    if dating and not finding.details.keys() >= _LATENT:
        best = max(dating, key=lambda each: each.details["probability"])
        about = {"scored_by": best.detector, "region_wide": best.region_wide}
        figures["details"]["latent"] = about | {key: best.details[key] for key in sorted(_LATENT)}
        wide = best.region_wide and not finding.region_wide
        course = _course(stream, best, "The rise in the total" if wide else "It", past)
    return figures | {"summary": summarise(stream, finding, course, past=past)}


def describe_result(stream: Stream, result: DetectorResult) -> dict[str, Any]:
    """A detector's part of ``surveil scan --json``, and of a stored scan."""
    return {
        "detector": result.detector,
        "status": result.status,
        "reason": result.reason,
        "baseline": result.baseline,
        "expected": result.expected,
        "details": dict(result.details),
        "clusters": [
            describe(stream, finding) | {"alert": finding.alert, "withheld": finding.withheld}
            for finding in result.findings
        ],
    }


def summarise(stream: Stream, finding: Finding, course: str = "", *, past: bool = False) -> str:
    sentences = [
        headline(stream, finding),
        _usual(finding),
        _core(stream, finding),
        _outbreak(stream, finding, past),
    ]
    return " ".join(filter(None, [*sentences, course, _caveat(stream, finding)]))


def headline(stream: Stream, finding: Finding) -> str:
    """The sentence that stays true after the outbreak has ended."""
    calendar = stream.calendar
    wide = finding.region_wide and len(stream.geography) > 1
    place = (
        "the whole region"
        if wide
        else place_names(stream.geography, worst_first(finding.figures()))
    )
    if finding.concentrated:
        place += f", above all in {place_names(stream.geography, finding.footprint)},"
    periods = calendar.period_of(finding.end) - calendar.period_of(finding.start) + 1
    when = f"the {calendar.span(periods).removeprefix('1 ')} to {_day(finding.end)}"
    # A finding with no recurrence interval comes from looking back, perhaps over years.
    if calendar.unit in ("month", "year") or math.isnan(finding.recurrence_days):
        when += f" {finding.end.year}"
    cases = plural(finding.observed, f"{stream.name} case")
    ending = f": {finding.change}" if finding.change else _against(finding.expected)
    return f"{cases} in {place} in {when}{ending}."


def _against(expected: float) -> str:
    return f", where {_figure(expected)} were expected"


def _figure(expected: float) -> str:
    shown = f"{expected:,.{0 if expected >= 2 else 1}f}"
    return "under 0.1" if shown == "0.0" else shown


def _usual(finding: Finding) -> str:
    usual = finding.usual
    if not usual or finding.expected < max(_RAISED_RATIO * usual, usual + _RAISED_CASES):
        return ""
    return f"That allows for a rise in the region's total: the usual count is {_figure(usual)}."


def _core(stream: Stream, finding: Finding) -> str:
    """A zone takes in neighbours that lie between the places affected, and they dilute it."""
    if finding.change or finding.excess <= 0 or finding.details.keys() >= _LATENT:
        return ""
    members = zip(finding.members, finding.locations, strict=False)
    core, observed, expected = list[str](), 0, 0.0
    for (cases, usual), location in sorted(members, key=lambda each: each[0][1] - each[0][0]):
        core, observed, expected = [*core, location], observed + cases, expected + usual
        if observed - expected >= _CORE_SHARE * finding.excess:
            break
    sharper = observed * finding.expected >= _CORE_RATIO * finding.observed * expected
    if not core or len(core) == len(finding.locations) or not sharper:
        return ""
    how_many = "All" if observed == finding.observed else f"{observed:,}"
    return f"{how_many} of them are in {place_names(stream.geography, core)}{_against(expected)}."


def believed_recurrence(figures: Mapping[str, Any]) -> tuple[float | None, str]:
    """The shorter of the two intervals, in days, and whose it is. Either may claim far too much:
    the model on noisy counts, and the history beyond its own length."""
    model, history = figures.get("recurrence_days"), figures.get("history_recurrence_days")
    if history and not (model and model < history):
        if history > (days := figures.get("history_days") or math.inf):
            return history, f"extrapolation from {history_length(days)} of this stream's history"
        return history, "this stream's history"
    return model, "the model" if history else "the model alone"


def threshold_passed(figures: Mapping[str, Any]) -> str | None:
    """Says which threshold made a cluster an alert. Events of version 0.1.0 do not tell."""
    return _THRESHOLDS.get(figures.get("details", {}).get("threshold", ""))


def scored_window(figures: Mapping[str, Any]) -> str | None:
    """Says what the score and the p-value are of, if that is not what the cluster names."""
    if not (window := figures.get("details", {}).get("searched")):
        return None
    if all(window[key] == figures[key] for key in ("locations", "start", "end")):
        return None
    return (
        f"The score and p-value are those of the {plural(len(window['locations']), 'location')} "
        f"searched from {window['start']} to {window['end']}: "
        f"{plural(window['observed'], 'case')}{_against(window['expected'])}."
    )


def history_length(days: float) -> str:
    months = days / DAYS_PER_YEAR * 12
    return plural(months, "month") if months < 23.5 else plural(months / 12, "year")


def worst_first(figures: Mapping[str, Any]) -> list[str]:
    """A cluster's locations, beginning with those that add most to its excess."""
    members = figures.get("members") or ()
    excess = {m["location"]: abs((m["observed"] or 0) - (m["expected"] or 0)) for m in members}
    return sorted(figures["locations"], key=lambda location: -excess.get(location, 0))


def place_names(geography: Geography, locations: Sequence[str]) -> str:
    names = [geography.names[geography.index[location]] for location in locations]
    if len(names) > _NAMED + 1:
        names = [*names[:_NAMED], f"{len(names) - _NAMED:,} more locations"]
    if any("," in name for name in names[:_NAMED]) and len(names) > 2:
        return f"{'; '.join(names[:-1])}; and {names[-1]}"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _outbreak(stream: Stream, finding: Finding, past: bool) -> str:
    """What a latent model says of the outbreak."""
    details = finding.details
    if not details.keys() >= _LATENT:
        return ""
    if details["probability"] <= 0.5:
        chance = percent(details["probability"])
        return f"The probability that this is an outbreak, and still going on, is {chance}."
    course = _course(stream, finding, "It", past)
    return f"That is {details['rate_ratio']:,.1f} times as many. {course}"


def _course(stream: Stream, finding: Finding, subject: str, past: bool) -> str:
    first, last = (date.fromisoformat(day) for day in finding.details["start_interval"])
    began = _between(stream.calendar.unit, first, last, finding.end.year)
    chance = percent(finding.details["probability"])
    lasts = "was still going on then" if past else "is still going on"
    return f"{subject} likely began {began}, and {lasts} with a probability of {chance}."


def _between(unit: str, first: date, last: date, year: int) -> str:
    """As precisely as periods of this unit allow. Days of the current ``year`` go without it."""

    def named(day: date) -> str:
        if unit in ("month", "year"):
            return f"{day:%B} " * (unit == "month") + str(day.year)
        return _day(day) + f" {day.year}" * (first.year != year)

    if named(first) != named(last):
        return f"between {named(first)} and {named(last)}"
    return f"{'in' if unit in ('month', 'year') else 'on'} {named(first)}"


def _day(day: date) -> str:
    return f"{day.day} {day:%B}"


def _caveat(stream: Stream, finding: Finding) -> str:
    settings = stream.settings
    chosen = settings.p_value or settings.recurrence_days or not settings.calibration_years
    own = getattr(settings, finding.detector, None)
    if finding.history_recurrence_days or chosen or not getattr(own, "budgeted", True):
        return ""
    return "The history is too short to say how rare that is, so the model alone judged it."
