"""Scans, and the alerts and events that they give."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from surveil.store import tables


def last_scan(connection: sa.Connection, stream_id: int) -> sa.Row[Any] | None:
    query = tables.scans.select().filter_by(stream_id=stream_id)
    return connection.execute(query.order_by(tables.scans.c.number.desc()).limit(1)).first()


def record_scan(connection: sa.Connection, stream_id: int, **scan: Any) -> None:
    """Fails if another process has taken the scan's number, so that no stale result is kept."""
    connection.execute(tables.scans.insert().values(stream_id=stream_id, **scan))
    if scan["versions"]:
        unwatched = tables.streams.update().filter_by(id=stream_id, watched_since=None)
        connection.execute(unwatched.values(watched_since=scan["now"]))


def current_alerts(connection: sa.Connection, stream_id: int, period: int) -> list[dict[str, Any]]:
    """The states of the alerts that are open, or were closed by a scan of this period."""
    current = tables.alerts.c.open | (tables.alerts.c.changed_period >= period)
    query = sa.select(tables.alerts.c.state).filter_by(stream_id=stream_id).where(current)
    return list(connection.scalars(query))


def save_alerts(
    connection: sa.Connection,
    stream_id: int,
    period: int,
    states: Sequence[Mapping[str, Any]],
    events: Sequence[Mapping[str, Any]],
) -> None:
    for state in states:
        connection.execute(tables.alerts.delete().filter_by(id=state["id"]))
        connection.execute(
            tables.alerts.insert().values(
                id=state["id"],
                stream_id=stream_id,
                open=state["open"],
                changed_period=period,
                state=state,
            )
        )
    for event in events:
        connection.execute(
            tables.events.insert().values(
                event_id=event["event_id"], alert_id=event["alert_id"], body=event
            )
        )


def count_open_alerts(connection: sa.Connection, stream_id: int) -> int:
    query = sa.select(sa.func.count()).select_from(tables.alerts)
    return connection.scalar(query.filter_by(stream_id=stream_id, open=True)) or 0
