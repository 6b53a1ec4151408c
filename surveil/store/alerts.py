"""Alerts and their events."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from surveil.store.schema import metadata

alerts = sa.Table(
    "alerts",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("stream_id", sa.Integer, nullable=False, index=True),
    sa.Column("open", sa.Boolean, nullable=False),
    sa.Column("changed_period", sa.Integer, nullable=False),
    sa.Column("state", sa.JSON, nullable=False),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("event_id", sa.Text, nullable=False, unique=True),
    sa.Column("alert_id", sa.Text, nullable=False, index=True),
    sa.Column("scan", sa.Integer, nullable=False),
    sa.Column("body", sa.JSON, nullable=False),
)


def current_alerts(connection: sa.Connection, stream_id: int, period: int) -> list[dict[str, Any]]:
    """The states of the alerts that are open, or were closed by a scan of this period."""
    current = alerts.c.open | (alerts.c.changed_period >= period)
    query = sa.select(alerts.c.state).filter_by(stream_id=stream_id).where(current)
    return list(connection.scalars(query))


def save_alerts(
    connection: sa.Connection,
    stream_id: int,
    scan: int,
    period: int,
    states: Sequence[Mapping[str, Any]],
    sent: Sequence[Mapping[str, Any]],
) -> None:
    for state in states:
        connection.execute(alerts.delete().filter_by(id=state["id"]))
        connection.execute(
            alerts.insert().values(
                id=state["id"],
                stream_id=stream_id,
                open=state["open"],
                changed_period=period,
                state=state,
            )
        )
    for event in sent:
        connection.execute(
            events.insert().values(
                event_id=event["event_id"], alert_id=event["alert_id"], scan=scan, body=event
            )
        )


def count_open_alerts(connection: sa.Connection, stream_id: int) -> int:
    query = sa.select(sa.func.count()).select_from(alerts)
    return connection.scalar(query.filter_by(stream_id=stream_id, open=True)) or 0
