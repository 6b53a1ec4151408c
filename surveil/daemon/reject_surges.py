"""Raises a data-quality alert when a stream's rejected messages surge."""

import math
from dataclasses import dataclass

import sqlalchemy as sa
from scipy.special import pdtrc

from surveil.alerts.alert import Alert
from surveil.alerts.problems import close_alert, open_alerts, report_problems
from surveil.config.streams import Stream
from surveil.domain.events import Event
from surveil.domain.problems import Problem
from surveil.store import alerts, scans
from surveil.store.rejects import DAY, daily_rejects


@dataclass(frozen=True)
class _SurgePolicy:
    """Says when a day's rejects are a surge, and when the surge is over."""

    baseline_days: int = 28
    """The usual level comes from this many days. A check also goes back no further than this."""
    baseline_rank: int = 3
    """The usual level is the third worst day, which takes in a weekly habit but not one surge."""
    min_ratio: int = 3
    """A surge has at least this many times the usual level."""
    max_quiet_days: int = 8
    """An open alert ends after a period and a day without a surge, but waits at most this long."""


_POLICY = _SurgePolicy()


def watch_rejects(
    connection: sa.Connection,
    stream_id: int,
    stream: Stream,
    since: int,
    now: int,
    include_unnamed: bool,
) -> list[Event]:
    """Opens, updates or closes the stream's alert on rejects, and returns the events to send.

    The changes are saved as part of a scan's transaction.

    since: when the stream was last checked.
    include_unnamed: also count the rejects that name no stream. Only one stream does so.
    """
    last = scans.last_scan(connection, stream_id)
    if last is None:
        return []
    states = alerts.current_alerts(connection, stream_id, last.period)
    current = [Alert.restored(state) for state in states if state["detectors"] == ["rejects"]]
    open_alert = next(iter(open_alerts(current, "rejects")), None)
    problem = None
    if "rejects" in stream.settings.quality_checks:
        problem = _surge(connection, stream, open_alert, since, now, include_unnamed)
    as_of, events = stream.calendar.date_at(now), []
    if problem:
        events = report_problems(stream, current, [problem], last.period, as_of)
    elif open_alert:
        events = [close_alert(stream, open_alert, as_of)]
    if events:
        states = [alert.stored() for alert in current]
        alerts.save_alerts(connection, stream_id, last.number, last.period, states, events)
    return events


def _surge(
    connection: sa.Connection,
    stream: Stream,
    open_alert: Alert | None,
    since: int,
    now: int,
    include_unnamed: bool,
) -> Problem | None:
    """Returns a problem for the worst day since the last check, if that day is far above usual."""
    days = min(max(math.ceil((now - since) / DAY), 1), _POLICY.baseline_days)
    if open_alert:
        # A feed that sends once a week is not mended just because a day was quiet.
        days = max(days, min(math.ceil(stream.calendar.days) + 1, _POLICY.max_quiet_days))
    counts = daily_rejects(connection, stream.name, include_unnamed, now, days)
    worst = max(counts)
    if worst < stream.settings.min_rejects:
        return None
    if open_alert:
        usual = open_alert.last_figures["expected"]
    else:
        before = daily_rejects(
            connection, stream.name, include_unnamed, now - days * DAY, _POLICY.baseline_days
        )
        usual = sorted(before)[-_POLICY.baseline_rank]
    if worst < _POLICY.min_ratio * usual:
        return None
    end = now - counts.index(worst) * DAY
    first, last = (stream.calendar.date_at(instant) for instant in (end - DAY, end))
    return Problem("rejects", None, first, last, worst, usual, float(pdtrc(worst - 1, usual + 1)))
