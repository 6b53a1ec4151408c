"""Opens, updates and closes the alerts about data-quality problems.

Problems that begin together are one alert. An alert closes once its problems have stayed away for
some periods, or as soon as the missing reports have arrived.
"""

from collections.abc import Sequence
from datetime import date

from surveil.alerts.alert import Alert
from surveil.alerts.problem_wording import describe_problems
from surveil.alerts.severity import SEVERITIES
from surveil.alerts.wording import place_names
from surveil.config.streams import Stream
from surveil.domain.events import Event, EventType, Figures
from surveil.domain.findings import Analysis
from surveil.domain.problems import Check, Problem
from surveil.domain.timeline import Timeline

KIND = "data_quality"

_WHOLE_STREAM = ""
"""This key stands in place of a location for a problem with the whole stream."""

_CLEAR_PERIODS = 2
"""A problem is over after this many periods without it, or after a shorter quiet spell."""

_GROWTH_FACTOR = 4
"""A problem is worth an update once its size is this many times the size last reported."""

_CLOSING_SENTENCES = {
    "stale": "Reports are arriving again.",
    "silent": "The silence is over.",
    "backlog": "The backlog has passed.",
    "step": "The step needs no more attention.",
    "rejects": "The surge of rejected messages is over.",
}
_REMOVED = "Its locations are no longer watched."
_FILLED = "The missing reports have arrived."


def track_problems(
    stream: Stream, alerts: list[Alert], analysis: Analysis, timeline: Timeline
) -> list[Event]:
    """Updates the alerts of the checks that every scan runs, and returns the events to send."""
    period, as_of = analysis.period, stream.calendar.date_at(analysis.now)
    checks: tuple[Check, ...] = ("stale", "silent", "backlog", "step")
    events = []
    for check in checks:
        problems = [problem for problem in analysis.problems if problem.check == check]
        events += report_problems(stream, alerts, problems, period, as_of)
        present = {_location_key(problem) for problem in problems}
        for alert in open_alerts(alerts, check):
            gap_has_ended = check in ("stale", "silent") and present.isdisjoint(
                alert.last_period_by_location
            )
            if not any(
                key == _WHOLE_STREAM or key in stream.geography.index
                for key in alert.last_period_by_location
            ):
                events.append(close_alert(stream, alert, as_of, _REMOVED))
            elif gap_has_ended and _is_filled(alert, alert.recount(stream, timeline, analysis.now)):
                events.append(close_alert(stream, alert, as_of, _FILLED))
            elif not _recent_locations(stream, alert, period) and not analysis.failed_checks:
                # If a check has failed to run, the lack of a problem is no all-clear.
                events.append(close_alert(stream, alert, as_of))
    return events


def open_alerts(alerts: Sequence[Alert], check: Check) -> list[Alert]:
    """Returns the open alerts of one data-quality check, the oldest first."""
    found = (a for a in alerts if a.open and a.kind == KIND and a.detectors == [check])
    return sorted(found, key=lambda alert: (alert.opened, alert.id))


def report_problems(
    stream: Stream, alerts: list[Alert], problems: Sequence[Problem], period: int, as_of: date
) -> list[Event]:
    """Opens and updates the alerts for one check's problems, and returns the events to send."""
    if not problems:
        return []
    groups: dict[str, list[Problem]] = {}
    current = open_alerts(alerts, problems[0].check)
    for problem in sorted(problems, key=lambda each: (each.start, _location_key(each))):
        alert = _alert_for(stream, current, groups, problem)
        if alert is None:
            alert = _new_alert(stream, alerts, problem, period)
            current.append(alert)
        alert.last_period_by_location[_location_key(problem)] = period
        groups.setdefault(alert.id, []).append(problem)
    events = (
        _next_event(stream, a, groups[a.id], period, as_of) for a in current if a.id in groups
    )
    return [event for event in events if event]


def close_alert(stream: Stream, alert: Alert, as_of: date, why: str | None = None) -> Event:
    """Closes a data-quality alert, and returns the closing event.

    ``why`` defaults to the check's usual closing sentence.
    """
    event: EventType = "resolved"
    why = why or _CLOSING_SENTENCES[alert.detectors[0]]
    if alert.detectors == ["backlog"]:
        # A real backlog is found for as long as a scan window can reach it. If the check stopped
        # finding the backlog sooner, it was none.
        end = stream.calendar.period_of(date.fromisoformat(alert.last_figures["end"]))
        if max(alert.last_period_by_location.values()) < end + stream.max_duration - 1:
            event, why = "retracted", "It no longer looks like a backlog, and is scanned as it is."
    summary = f"{why} Last told: {alert.last_figures['summary']}"
    return alert.emit(event, as_of, summary=summary, changes=[why])


def _is_filled(alert: Alert, cases: float | None) -> bool:
    """Returns whether half of a gap's missing cases have arrived, which ends its alert at once."""
    observed, expected = alert.last_figures["observed"], alert.last_figures["expected"]
    return cases is not None and cases > observed and 2 * cases >= observed + expected


def _recent_locations(stream: Stream, alert: Alert, period: int) -> dict[str, int]:
    """Returns the last period of each location that has not yet been clear for long enough."""
    wait = min(_CLEAR_PERIODS, stream.quiet)
    return {
        key: last_period
        for key, last_period in alert.last_period_by_location.items()
        if period - last_period < wait
    }


def _location_key(problem: Problem) -> str:
    return problem.location or _WHOLE_STREAM


def _alert_for(
    stream: Stream, current: list[Alert], groups: dict[str, list[Problem]], problem: Problem
) -> Alert | None:
    """Returns the alert that a problem belongs to, or None if the problem needs a new alert.

    That is the alert with the problem's location, or else an alert whose problems began at about
    the same time. ``groups`` holds the problems assigned so far, by alert id.
    """
    for alert in current:
        if _location_key(problem) in alert.last_period_by_location:
            return alert
    for alert in current:
        began = (
            date.fromisoformat(alert.last_figures["start"])
            if alert.last_figures
            else groups[alert.id][0].start
        )
        if abs((problem.start - began).days) <= stream.calendar.days + 1:
            return alert
    return None


def _new_alert(stream: Stream, alerts: list[Alert], problem: Problem, period: int) -> Alert:
    """Adds an alert for the problem, with an id that no other alert has."""
    cause = [problem.check, _location_key(problem), str(problem.start)]
    alert = Alert.opening(stream.name, period, cause, KIND)
    while any(other.id == alert.id for other in alerts):
        alert = Alert.opening(stream.name, period, alert.id, KIND)
    alert.detectors = [problem.check]
    alerts.append(alert)
    return alert


def _next_event(
    stream: Stream, alert: Alert, problems: list[Problem], period: int, as_of: date
) -> Event | None:
    """Returns the event that opens or updates the alert, or None if nothing has changed."""
    alert.last_period_by_location = _recent_locations(stream, alert, period)
    fields = describe_problems(stream, problems)
    changes = _changes(stream, alert, fields) if alert.events else []
    if alert.events and not changes:
        return None
    # Severity does not fall while the alert is open, so that it cannot flap.
    level = max(fields["severity"], alert.last_figures.get("severity", "low"), key=SEVERITIES.index)
    alert.last_figures = fields | {"severity": level}
    alert.reported_excess = dict.fromkeys(
        sorted({*alert.last_period_by_location, *fields["locations"]} - {_WHOLE_STREAM}), 0.0
    )
    summary = " ".join([fields["summary"], *changes])
    event: EventType = "updated" if alert.events else "opened"
    return alert.emit(event, as_of, summary=summary, changes=changes)


def _changes(stream: Stream, alert: Alert, fields: Figures) -> list[str]:
    """Returns a sentence for each notable way in which ``fields`` differ from the last event."""
    changes, reported = [], set(alert.reported_excess)
    added = [location for location in fields["locations"] if location not in reported]
    if added:
        changes.append(f"It now includes {place_names(stream.geography, added)}.")
    resumed = [
        each
        for each in alert.reported_excess
        if each not in alert.last_period_by_location and each in stream.geography.index
    ]
    if resumed and alert.detectors == ["silent"]:
        changes.append(f"Reports from {place_names(stream.geography, resumed)} have resumed.")
    before, difference = (
        abs(each["observed"] - each["expected"]) for each in (alert.last_figures, fields)
    )
    if difference >= _GROWTH_FACTOR * max(before, 1):
        changes.append(f"The difference has grown from {before:,.0f} to {difference:,.0f}.")
    if SEVERITIES.index(fields["severity"]) > SEVERITIES.index(alert.last_figures["severity"]):
        changes.append(f"Its severity has risen to {fields['severity']}.")
    return changes
