"""Records which sinks follow each open alert, and so must be sent its updates and its end."""

from typing import Any

import sqlalchemy as sa

from surveil.store.schema import metadata

# event_id, body: the alert's last event that was queued for the sink. They are null if the sink
# has so far only been told that another alert merged into this alert.
followers = sa.Table(
    "followers",
    metadata,
    sa.Column("alert_id", sa.Text, primary_key=True),
    sa.Column("sink", sa.Text, primary_key=True),
    sa.Column("event_id", sa.Text),
    sa.Column("body", sa.LargeBinary),
)


def followers_of(connection: sa.Connection, alert_id: str) -> dict[str, sa.Row[Any]]:
    """Returns the rows of the sinks that follow an alert, by the sink's name."""
    query = followers.select().filter_by(alert_id=alert_id).order_by("sink")
    return {row.sink: row for row in connection.execute(query)}


def follow(
    connection: sa.Connection,
    alert_id: str,
    sink: str,
    event_id: str | None = None,
    body: bytes | None = None,
) -> None:
    """Records that a sink follows an alert, and the last event that was queued for the sink."""
    key = {"alert_id": alert_id, "sink": sink}
    connection.execute(followers.delete().filter_by(**key))
    connection.execute(followers.insert().values(**key, event_id=event_id, body=body))


def release(connection: sa.Connection, alert_id: str) -> None:
    """Removes all followers of an alert."""
    connection.execute(followers.delete().filter_by(alert_id=alert_id))


def followed_by(connection: sa.Connection, sink: str) -> list[tuple[str, bytes]]:
    """Returns the id and the last event of each alert that the sink believes to be open."""
    query = followers.select().filter_by(sink=sink).where(followers.c.body.is_not(None))
    return [(row.alert_id, row.body) for row in connection.execute(query.order_by("alert_id"))]


def counts(connection: sa.Connection) -> dict[str, int]:
    """Returns the number of alerts that each sink follows."""
    query = sa.select(followers.c.sink, sa.func.count()).group_by("sink")
    return {row[0]: row[1] for row in connection.execute(query)}


def move(connection: sa.Connection, sink: str, to: str) -> None:
    """Transfers a sink's alerts, each with its last queued event, to the sink named ``to``."""
    for row in connection.execute(followers.select().filter_by(sink=sink)).all():
        follow(connection, row.alert_id, to, row.event_id, row.body)
    drop(connection, sink)


def drop(connection: sa.Connection, sink: str) -> None:
    """Stops a sink from following any alert."""
    connection.execute(followers.delete().filter_by(sink=sink))
