"""Data-quality alerts: problems that begin together are one alert, which closes without haste."""

from collections.abc import Sequence
from datetime import date

from surveil.alerts.alert import Alert, Event
from surveil.alerts.problem_wording import describe_problems
from surveil.alerts.severity import SEVERITIES
from surveil.alerts.wording import place_names
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis
from surveil.domain.problems import Check, Problem
from surveil.domain.timeline import Timeline

KIND = "data_quality"
_WHOLE_STREAM = ""
_CLEAR_PERIODS = 2
_REMINDER = 4
_ENDINGS = {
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
    """Brings the alerts of the checks that a scan runs up to date."""
    period, as_of = analysis.period, stream.calendar.date_at(analysis.now)
    checks: tuple[Check, ...] = ("stale", "silent", "backlog", "step")
    events = []
    for check in checks:
        problems = [problem for problem in analysis.problems if problem.check == check]
        events += tell_problems(stream, alerts, problems, period, as_of)
        present = {_key(problem) for problem in problems}
        for alert in open_alerts(alerts, check):
            gap = check in ("stale", "silent") and present.isdisjoint(alert.last_period_by_location)
            if not any(
                key == _WHOLE_STREAM or key in stream.geography.index
                for key in alert.last_period_by_location
            ):
                events.append(close_alert(stream, alert, as_of, _REMOVED))
            elif gap and _filled(alert, alert.recount(stream, timeline, analysis.now)):
                events.append(close_alert(stream, alert, as_of, _FILLED))
            elif not _lately(stream, alert, period) and not analysis.failed_checks:
                # After a failure in the review, no problem found is no all-clear.
                events.append(close_alert(stream, alert, as_of))
    return events


def open_alerts(alerts: Sequence[Alert], check: Check) -> list[Alert]:
    """The oldest first."""
    found = (a for a in alerts if a.open and a.kind == KIND and a.detectors == [check])
    return sorted(found, key=lambda alert: (alert.opened, alert.id))


def tell_problems(
    stream: Stream, alerts: list[Alert], problems: Sequence[Problem], period: int, as_of: date
) -> list[Event]:
    """Opens and updates alerts for these problems, which are of one check."""
    if not problems:
        return []
    groups: dict[str, list[Problem]] = {}
    current = open_alerts(alerts, problems[0].check)
    for problem in sorted(problems, key=lambda each: (each.start, _key(each))):
        alert = _home(stream, current, groups, problem)
        if alert is None:
            alert = _new(stream, alerts, problem, period)
            current.append(alert)
        alert.last_period_by_location[_key(problem)] = period
        groups.setdefault(alert.id, []).append(problem)
    told = (_tell(stream, a, groups[a.id], period, as_of) for a in current if a.id in groups)
    return [event for event in told if event]


def close_alert(stream: Stream, alert: Alert, as_of: date, why: str | None = None) -> Event:
    event, why = "resolved", why or _ENDINGS[alert.detectors[0]]
    if alert.detectors == ["backlog"]:
        # A backlog is stated for as long as the scans can reach it, unless it proves to be none.
        end = stream.calendar.period_of(date.fromisoformat(alert.last_figures["end"]))
        if max(alert.last_period_by_location.values()) < end + stream.max_duration - 1:
            event, why = "retracted", "It no longer looks like a backlog, and is scanned as it is."
    summary = f"{why} Last told: {alert.last_figures['summary']}"
    return alert.emit(event, as_of, summary=summary, changes=[why])


def _filled(alert: Alert, cases: float | None) -> bool:
    """Whether a gap now holds half of what it lacked. There is then no call to wait and see."""
    observed, expected = alert.last_figures["observed"], alert.last_figures["expected"]
    return cases is not None and cases > observed and 2 * cases >= observed + expected


def _lately(stream: Stream, alert: Alert, period: int) -> dict[str, int]:
    """The alert's locations that have not yet been clear for long enough."""
    wait = min(_CLEAR_PERIODS, stream.quiet)
    return {
        key: seen for key, seen in alert.last_period_by_location.items() if period - seen < wait
    }


def _key(problem: Problem) -> str:
    return problem.location or _WHOLE_STREAM


def _home(
    stream: Stream, current: list[Alert], groups: dict[str, list[Problem]], problem: Problem
) -> Alert | None:
    """The alert that has this location, or else one whose problems began at about the same time."""
    for alert in current:
        if _key(problem) in alert.last_period_by_location:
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


def _new(stream: Stream, alerts: list[Alert], problem: Problem, period: int) -> Alert:
    cause = [problem.check, _key(problem), str(problem.start)]
    alert = Alert.opening(stream.name, period, cause, KIND)
    while any(other.id == alert.id for other in alerts):
        alert = Alert.opening(stream.name, period, alert.id, KIND)
    alert.detectors = [problem.check]
    alerts.append(alert)
    return alert


def _tell(
    stream: Stream, alert: Alert, problems: list[Problem], period: int, as_of: date
) -> Event | None:
    alert.last_period_by_location = _lately(stream, alert, period)
    fields = describe_problems(stream, problems)
    changes = _news(stream, alert, fields) if alert.events else []
    if alert.events and not changes:
        return None
    # Severity does not fall while the alert is open, so that it cannot flap.
    level = max(fields["severity"], alert.last_figures.get("severity", "low"), key=SEVERITIES.index)
    alert.last_figures = fields | {"severity": level}
    alert.reported_excess = dict.fromkeys(
        sorted({*alert.last_period_by_location, *fields["locations"]} - {_WHOLE_STREAM}), 0.0
    )
    summary = " ".join([fields["summary"], *changes])
    event = "updated" if alert.events else "opened"
    return alert.emit(event, as_of, summary=summary, changes=changes)


def _news(stream: Stream, alert: Alert, fields: Event) -> list[str]:
    changes, named = [], set(alert.reported_excess)
    added = [location for location in fields["locations"] if location not in named]
    if added:
        changes.append(f"It now includes {place_names(stream.geography, added)}.")
    back = [
        each
        for each in alert.reported_excess
        if each not in alert.last_period_by_location and each in stream.geography.index
    ]
    if back and alert.detectors == ["silent"]:
        changes.append(f"Reports from {place_names(stream.geography, back)} have resumed.")
    before, gap = (
        abs(each["observed"] - each["expected"]) for each in (alert.last_figures, fields)
    )
    if gap >= _REMINDER * max(before, 1):
        changes.append(f"The difference has grown from {before:,.0f} to {gap:,.0f}.")
    if SEVERITIES.index(fields["severity"]) > SEVERITIES.index(alert.last_figures["severity"]):
        changes.append(f"Its severity has risen to {fields['severity']}.")
    return changes
