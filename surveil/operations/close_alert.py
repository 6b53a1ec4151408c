"""Closes alerts that no scan will end, such as those of a stream that is no longer configured."""

import logging
from collections.abc import Collection

import orjson
import sqlalchemy as sa

from surveil.alerts.alert import Alert
from surveil.domain.errors import InputError
from surveil.domain.events import Figures
from surveil.domain.periods import Calendar
from surveil.store import alerts, followers, outbox, scans, tallies

_log = logging.getLogger(__name__)
_WHY = "It was closed by hand, which is no all-clear."


def close_alert(
    connection: sa.Connection, stored: alerts.StoredAlert, calendar: Calendar, now: int
) -> None:
    """Resolves an open alert by hand, and queues a closing event for each sink that knows of it.

    A sink's closing event repeats the figures that the sink last received. So no sink learns more
    than the small-count rule of that time allowed.
    """
    if not stored.open:
        raise InputError(f"alert {stored.id} is already {stored.status}.")
    last = scans.last_scan(connection, stored.stream_id)
    assert last is not None
    states = alerts.current_alerts(connection, stored.stream_id, last.period)
    alert = next(Alert.restored(state) for state in states if state["id"] == stored.id)
    event = alert.emit("resolved", calendar.date_at(now), changes=[_WHY])
    closing_fields = {key: event[key] for key in ("event_id", "event", "as_of", "changes")}

    def as_closing(previous: Figures) -> dict[str, object]:
        return (
            dict(previous)
            | closing_fields
            | {"summary": f"{_WHY} Last told: {previous['summary']}"}
        )

    alerts.save_alerts(
        connection,
        stored.stream_id,
        last.number,
        last.period,
        [alert.stored()],
        [as_closing(event)],
    )
    for sink, follower in followers.followers_of(connection, alert.id).items():
        if follower.body:
            body = orjson.dumps(as_closing(orjson.loads(follower.body)))
            outbox.enqueue(connection, sink, [(alert.id, body)], now)
    followers.release(connection, alert.id)


def warn_of_orphans(connection: sa.Connection, configured: Collection[str]) -> None:
    """Logs a warning for each stream that has open alerts but is no longer configured."""
    for stream, still_open in tallies.open_alerts(connection).items():
        if still_open and stream not in configured:
            _log.warning(
                "this stream is no longer configured, so its alerts will never end. Put it back, "
                "or use `surveil alerts close`.",
                extra={"fields": {"stream": stream, "open_alerts": len(still_open)}},
            )
