"""Which sinks follow each open alert, and so are owed its updates and its end."""

from typing import Any

import sqlalchemy as sa

from surveil.store.schema import metadata

# event_id, body: the last event queued for the sink. Null if it has so far only heard that
# another alert merged into this one.
followers = sa.Table(
    "followers",
    metadata,
    sa.Column("alert_id", sa.Text, primary_key=True),
    sa.Column("sink", sa.Text, primary_key=True),
    sa.Column("event_id", sa.Text),
    sa.Column("body", sa.LargeBinary),
)


def followers_of(connection: sa.Connection, alert_id: str) -> dict[str, sa.Row[Any]]:
    query = followers.select().filter_by(alert_id=alert_id).order_by("sink")
    return {row.sink: row for row in connection.execute(query)}


def follow(
    connection: sa.Connection,
    alert_id: str,
    sink: str,
    event_id: str | None = None,
    body: bytes | None = None,
) -> None:
    key = {"alert_id": alert_id, "sink": sink}
    connection.execute(followers.delete().filter_by(**key))
    connection.execute(followers.insert().values(**key, event_id=event_id, body=body))


def release(connection: sa.Connection, alert_id: str) -> None:
    connection.execute(followers.delete().filter_by(alert_id=alert_id))


def followed_by(connection: sa.Connection, sink: str) -> list[tuple[str, bytes]]:
    """The last event of each alert that the sink takes to be open."""
    query = followers.select().filter_by(sink=sink).where(followers.c.body.is_not(None))
    return [(row.alert_id, row.body) for row in connection.execute(query.order_by("alert_id"))]


def counts(connection: sa.Connection) -> dict[str, int]:
    query = sa.select(followers.c.sink, sa.func.count()).group_by("sink")
    return {row[0]: row[1] for row in connection.execute(query)}


def move(connection: sa.Connection, sink: str, to: str) -> None:
    """The other sink takes over the alerts, with what this one has heard of them."""
    for row in connection.execute(followers.select().filter_by(sink=sink)).all():
        follow(connection, row.alert_id, to, row.event_id, row.body)
    drop(connection, sink)


def drop(connection: sa.Connection, sink: str) -> None:
    connection.execute(followers.delete().filter_by(sink=sink))
