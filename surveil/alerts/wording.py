"""Describes findings in plain language, and as JSON."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from surveil.config.streams import Stream
from surveil.domain.findings import DetectorResult, Finding
from surveil.domain.geography import Geography
from surveil.domain.periods import DAYS_PER_YEAR
from surveil.domain.words import percent, plural

_MAX_NAMES = 3
"""A long list of locations gives this many names, and then the number of the others."""

_LATENT_KEYS = {"likely_start", "start_interval", "rate_ratio", "probability"}
"""A finding whose details have all these keys comes from a latent model."""

_CORE_SHARE = 0.85
"""A cluster's core is the fewest locations that hold this share of the cluster's excess."""

_CORE_RATIO = 1.25
"""The core is named only if its relative risk is this many times the whole cluster's."""

_RAISED_RATIO, _RAISED_CASES = 1.25, 2
"""The usual count is given if the expected count is this many times it, and so many cases more."""

_LIKELY = 0.5
"""A latent model's outbreak is dated only if its probability is above this."""

_MONTHS_SHOWN_AS_YEARS = 23.5
"""A history of this many months, which round to two years, or more is given in years."""

_THRESHOLD_SENTENCES = {
    "noise": "It stands clear of the stream's noise, and comes on top of the budget.",
    "budget": "It ranks within the budget among the stream's past clusters.",
    "model": "It passed the model's threshold, with no history to rank it in.",
    "fixed": "It passed the fixed threshold that is set for it.",
}


def describe(
    stream: Stream, finding: Finding, others: Sequence[Finding] = (), *, past: bool = False
) -> dict[str, Any]:
    """Returns an event's fields from ``locations`` on, for one finding.

    others: findings of the same outbreak. If one is a latent model's, its onset and probability are
        added.
    past: later periods are already complete, and the finding knows nothing of them.
    """
    figures, course = finding.figures(), ""
    latent_findings = [
        each
        for each in others
        if each.details.keys() >= _LATENT_KEYS
        and not set(each.locations).isdisjoint(finding.locations)
    ]
    if latent_findings and not finding.details.keys() >= _LATENT_KEYS:
        best = max(latent_findings, key=lambda each: each.details["probability"])
        about = {"scored_by": best.detector, "region_wide": best.region_wide}
        figures["details"]["latent"] = about | {
            key: best.details[key] for key in sorted(_LATENT_KEYS)
        }
        wide = best.region_wide and not finding.region_wide
        course = _course_sentence(stream, best, "The rise in the total" if wide else "It", past)
    return figures | {"summary": summarise(stream, finding, course, past=past)}


def describe_result(stream: Stream, result: DetectorResult) -> dict[str, Any]:
    """Returns one detector's part of ``surveil scan --json``, and of a stored scan."""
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
    """Returns a finding's summary. ``course`` is a further sentence on the outbreak's onset."""
    sentences = [
        headline(stream, finding),
        _usual_count_sentence(finding),
        _core_sentence(stream, finding),
        _latent_sentences(stream, finding, past),
    ]
    return " ".join(filter(None, [*sentences, course, _caveat(stream, finding)]))


def headline(stream: Stream, finding: Finding) -> str:
    """Returns a summary's first sentence, which stays true after the outbreak has ended."""
    calendar = stream.calendar
    wide = finding.region_wide and len(stream.geography) > 1
    place = (
        "the whole region"
        if wide
        else place_names(stream.geography, locations_by_excess(finding.figures()))
    )
    if finding.concentrated:
        place += f", above all in {place_names(stream.geography, finding.footprint)},"
    periods = calendar.period_of(finding.end) - calendar.period_of(finding.start) + 1
    when = f"the {calendar.span(periods).removeprefix('1 ')} to {_day(finding.end)}"
    # A finding with no recurrence interval comes from looking back, perhaps over years.
    if calendar.unit in ("month", "year") or math.isnan(finding.recurrence_days):
        when += f" {finding.end.year}"
    cases = plural(finding.observed, f"{stream.name} case")
    ending = f": {finding.change}" if finding.change else _expected_clause(finding.expected)
    return f"{cases} in {place} in {when}{ending}."


def _expected_clause(expected: float) -> str:
    return f", where {_format_expected(expected)} were expected"


def _format_expected(expected: float) -> str:
    shown = f"{expected:,.{0 if expected >= 2 else 1}f}"
    return "under 0.1" if shown == "0.0" else shown


def _usual_count_sentence(finding: Finding) -> str:
    """Gives the usual count, if a rise in the region's total has lifted the expected count."""
    usual = finding.usual
    if not usual or finding.expected < max(_RAISED_RATIO * usual, usual + _RAISED_CASES):
        return ""
    count = _format_expected(usual)
    return f"That allows for a rise in the region's total: the usual count is {count}."


def _core_sentence(stream: Stream, finding: Finding) -> str:
    """Names the locations that hold most of the excess, if the others dilute the cluster.

    A zone takes in unaffected neighbours that lie between the affected locations.
    """
    if finding.change or finding.excess <= 0 or finding.details.keys() >= _LATENT_KEYS:
        return ""
    members = zip(finding.members, finding.locations, strict=False)
    core, observed, expected = list[str](), 0, 0.0
    for (cases, usual), location in sorted(members, key=lambda each: each[0][1] - each[0][0]):
        core.append(location)
        observed += cases
        expected += usual
        if observed - expected >= _CORE_SHARE * finding.excess:
            break
    sharper = observed * finding.expected >= _CORE_RATIO * finding.observed * expected
    if not core or len(core) == len(finding.locations) or not sharper:
        return ""
    how_many = "All" if observed == finding.observed else f"{observed:,}"
    places = place_names(stream.geography, core)
    return f"{how_many} of them are in {places}{_expected_clause(expected)}."


def believed_recurrence(figures: Mapping[str, Any]) -> tuple[float | None, str]:
    """Returns the shorter of the two recurrence intervals, in days, and words for its source.

    Either interval may claim far too much: the model's on noisy counts, and the history's beyond
    the history's own length.
    """
    model, history = figures.get("recurrence_days"), figures.get("history_recurrence_days")
    if history and not (model and model < history):
        days = figures.get("history_days") or math.inf
        if history > days:
            return history, f"extrapolation from {history_length(days)} of this stream's history"
        return history, "this stream's history"
    return model, "the model" if history else "the model alone"


def threshold_passed(figures: Mapping[str, Any]) -> str | None:
    """Says which threshold made a cluster an alert, or returns None for an event of 0.1.0."""
    return _THRESHOLD_SENTENCES.get(figures.get("details", {}).get("threshold", ""))


def scored_window(figures: Mapping[str, Any]) -> str | None:
    """Says which window the score and p-value belong to, if that differs from the cluster's."""
    if not (window := figures.get("details", {}).get("searched")):
        return None
    if all(window[key] == figures[key] for key in ("locations", "start", "end")):
        return None
    return (
        f"The score and p-value are those of the {plural(len(window['locations']), 'location')} "
        f"searched from {window['start']} to {window['end']}: "
        f"{plural(window['observed'], 'case')}{_expected_clause(window['expected'])}."
    )


def history_length(days: float) -> str:
    """Returns a number of days in words, as months or years."""
    months = days / DAYS_PER_YEAR * 12
    return (
        plural(months, "month") if months < _MONTHS_SHOWN_AS_YEARS else plural(months / 12, "year")
    )


def locations_by_excess(figures: Mapping[str, Any]) -> list[str]:
    """Returns a cluster's locations, beginning with those that add most to its excess."""
    members = figures.get("members") or ()
    excess = {m["location"]: abs((m["observed"] or 0) - (m["expected"] or 0)) for m in members}
    return sorted(figures["locations"], key=lambda location: -excess.get(location, 0))


def place_names(geography: Geography, locations: Sequence[str]) -> str:
    """Joins the locations' names into a phrase, and shortens a long list."""
    names = [geography.names[geography.index[location]] for location in locations]
    if len(names) > _MAX_NAMES + 1:
        names = [*names[:_MAX_NAMES], f"{len(names) - _MAX_NAMES:,} more locations"]
    if any("," in name for name in names[:_MAX_NAMES]) and len(names) > 2:
        return f"{'; '.join(names[:-1])}; and {names[-1]}"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _latent_sentences(stream: Stream, finding: Finding, past: bool) -> str:
    """Says what a latent model makes of the outbreak, or nothing for another detector's finding."""
    details = finding.details
    if not details.keys() >= _LATENT_KEYS:
        return ""
    if details["probability"] <= _LIKELY:
        chance = percent(details["probability"])
        return f"The probability that this is an outbreak, and still going on, is {chance}."
    course = _course_sentence(stream, finding, "It", past)
    return f"That is {details['rate_ratio']:,.1f} times as many. {course}"


def _course_sentence(stream: Stream, finding: Finding, subject: str, past: bool) -> str:
    """Says when the outbreak likely began, and how probable it is that it goes on."""
    first, last = (date.fromisoformat(day) for day in finding.details["start_interval"])
    began = _date_range(stream.calendar.unit, first, last, finding.end.year)
    chance = percent(finding.details["probability"])
    lasts = "was still going on then" if past else "is still going on"
    return f"{subject} likely began {began}, and {lasts} with a probability of {chance}."


def _date_range(unit: str, first: date, last: date, year: int) -> str:
    """Words a range of dates as precisely as periods of this unit allow.

    If the range begins in ``year``, its days are given without a year.
    """

    def named(day: date) -> str:
        if unit in ("month", "year"):
            return f"{day:%B} {day.year}" if unit == "month" else str(day.year)
        return _day(day) if first.year == year else f"{_day(day)} {day.year}"

    if named(first) != named(last):
        return f"between {named(first)} and {named(last)}"
    return f"{'in' if unit in ('month', 'year') else 'on'} {named(first)}"


def _day(day: date) -> str:
    return f"{day.day} {day:%B}"


def _caveat(stream: Stream, finding: Finding) -> str:
    """Warns that the model alone judged a finding, if too short a history was the reason."""
    settings = stream.settings
    chosen = settings.p_value or settings.recurrence_days or not settings.calibration_years
    if finding.history_recurrence_days or chosen or not settings.is_budgeted(finding.detector):
        return ""
    return "The history is too short to say how rare that is, so the model alone judged it."
