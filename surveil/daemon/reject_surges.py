"""The data-quality alert on a surge of rejected messages."""

import math

import sqlalchemy as sa
from scipy.special import pdtrc

from surveil.alerts.alert import Alert, Event
from surveil.alerts.problems import close_alert, open_alerts, tell_problems
from surveil.config.streams import Stream
from surveil.domain.problems import Problem
from surveil.store import alerts, scans
from surveil.store.rejects import DAY, daily_rejects

_USUAL_DAYS = 28
_RISE = 3
_LONGEST_WAIT = 8


def watch_rejects(
    connection: sa.Connection, stream_id: int, stream: Stream, since: int, now: int, unnamed: bool
) -> list[Event]:
    """Saves the alert's changes, and returns the events to send. Part of a scan's transaction.

    since: when the stream was last checked.
    unnamed: this is the one stream that answers for messages that name none.
    """
    last = scans.last_scan(connection, stream_id)
    if last is None:
        return []
    states = alerts.current_alerts(connection, stream_id, last.period)
    current = [Alert.restored(state) for state in states if state["detectors"] == ["rejects"]]
    standing = next(iter(open_alerts(current, "rejects")), None)
    problem = None
    if "rejects" in stream.settings.quality_checks:
        problem = _surge(connection, stream, standing, since, now, unnamed)
    as_of, events = stream.calendar.date_at(now), []
    if problem:
        events = tell_problems(stream, current, [problem], last.period, as_of)
    elif standing:
        events = [close_alert(stream, standing, as_of)]
    if events:
        states = [alert.stored() for alert in current]
        alerts.save_alerts(connection, stream_id, last.number, last.period, states, events)
    return events


def _surge(
    connection: sa.Connection,
    stream: Stream,
    standing: Alert | None,
    since: int,
    now: int,
    unnamed: bool,
) -> Problem | None:
    """The worst day since the last check, if it is far above the usual bad day."""
    days = min(max(math.ceil((now - since) / DAY), 1), _USUAL_DAYS)
    if standing:
        # A feed that sends once a week is not mended just because a day was quiet.
        days = max(days, min(math.ceil(stream.calendar.days) + 1, _LONGEST_WAIT))
    counts = daily_rejects(connection, stream.name, unnamed, now, days)
    worst = max(counts)
    if worst < stream.settings.min_rejects:
        return None
    if standing:
        usual = standing.last_figures["expected"]
    else:
        # The third worst day of four weeks takes in a weekly habit, but not one earlier surge.
        before = daily_rejects(connection, stream.name, unnamed, now - days * DAY, _USUAL_DAYS)
        usual = sorted(before)[-3]
    if worst < _RISE * usual:
        return None
    end = now - counts.index(worst) * DAY
    first, last = (stream.calendar.date_at(instant) for instant in (end - DAY, end))
    return Problem("rejects", None, first, last, worst, usual, float(pdtrc(worst - 1, usual + 1)))
