"""Alerts that no scan will end, such as those of a stream that has left the configuration."""

import logging
from collections.abc import Collection

import orjson
import sqlalchemy as sa

from surveil.alerts.alert import Alert
from surveil.domain.errors import InputError
from surveil.domain.periods import Calendar
from surveil.store import alerts, followers, outbox, scans, tallies

_log = logging.getLogger(__name__)
_WHY = "It was closed by hand, which is no all-clear."


def close_alert(
    connection: sa.Connection, stored: alerts.StoredAlert, calendar: Calendar, now: int
) -> None:
    """Each sink that has heard of it gets its last event again as the end. So no sink learns more
    than the small-count rule of that time let it.
    """
    if not stored.open:
        raise InputError(f"alert {stored.id} is already {stored.status}.")
    last = scans.last_scan(connection, stored.stream_id)
    assert last is not None
    states = alerts.current_alerts(connection, stored.stream_id, last.period)
    alert = next(Alert.restored(state) for state in states if state["id"] == stored.id)
    event = alert.emit("resolved", calendar.date_at(now), changes=[_WHY])
    end = {key: event[key] for key in ("event_id", "event", "as_of", "changes")}

    def ended(told: dict[str, object]) -> dict[str, object]:
        return told | end | {"summary": f"{_WHY} Last told: {told['summary']}"}

    alerts.save_alerts(
        connection, stored.stream_id, last.number, last.period, [alert.stored()], [ended(event)]
    )
    for sink, heard in followers.followers_of(connection, alert.id).items():
        if heard.body:
            body = orjson.dumps(ended(orjson.loads(heard.body)))
            outbox.enqueue(connection, sink, [(alert.id, body)], now)
    followers.release(connection, alert.id)


def warn_of_orphans(connection: sa.Connection, configured: Collection[str]) -> None:
    for stream, still_open in tallies.open_alerts(connection).items():
        if still_open and stream not in configured:
            _log.warning(
                "this stream is no longer configured, so its alerts will never end. Put it back, "
                "or use `surveil alerts close`.",
                extra={"fields": {"stream": stream, "open_alerts": len(still_open)}},
            )
