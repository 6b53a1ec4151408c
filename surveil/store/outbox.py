"""Messages that wait for a sink.

A row is deleted once its sink has it. There is no cursor and no state outside the store, so any
instance can add rows, a row that is committed late is still sent, and any one instance at a time
can drain a sink.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from surveil.store.schema import metadata

DEAD_LETTERS = "dead-letters"
"""The name under which rejected messages wait in the outbox, beside the sinks' events."""

# failure: why the last try failed. An id is never used twice, or a slow sink could delete a
# newer row than the one that it sent.
outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("sink", sa.Text, nullable=False),
    sa.Column("key", sa.Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Column("queued_at", sa.BigInteger, nullable=False),
    sa.Column("failure", sa.Text),
    sa.Index("ix_outbox_sink", "sink", "id"),
    sqlite_autoincrement=True,
)


def enqueue(
    connection: sa.Connection,
    sink: str,
    messages: Sequence[tuple[str, bytes]],
    now: int,
) -> None:
    """Queues messages, each a key and a body, for a sink."""
    if messages:
        rows = [{"key": key, "body": body} for key, body in messages]
        connection.execute(outbox.insert().values(sink=sink, queued_at=now), rows)


def waiting(connection: sa.Connection, sink: str, limit: int) -> Sequence[sa.Row[Any]]:
    """Returns a sink's oldest messages, in the order in which they were queued."""
    query = outbox.select().filter_by(sink=sink).order_by("id").limit(limit)
    return connection.execute(query).all()


def mark_delivered(connection: sa.Connection, ids: Sequence[int]) -> None:
    """Deletes the messages that their sink has received."""
    connection.execute(outbox.delete().where(outbox.c.id.in_(ids)))


def mark_failed(connection: sa.Connection, row_id: int, cause: str) -> None:
    """Records why the last try to send a message failed. The message stays queued."""
    connection.execute(outbox.update().filter_by(id=row_id).values(failure=cause))


def depths(connection: sa.Connection) -> dict[str, int]:
    """Returns the number of messages that wait for each sink."""
    query = sa.select(outbox.c.sink, sa.func.count()).group_by("sink")
    return {row[0]: row[1] for row in connection.execute(query)}


def oldest(connection: sa.Connection) -> dict[str, int]:
    """Returns the instant at which each sink's oldest message was queued."""
    query = sa.select(outbox.c.sink, sa.func.min(outbox.c.queued_at)).group_by("sink")
    return {row[0]: row[1] for row in connection.execute(query)}


def move(connection: sa.Connection, sink: str, to: str) -> int:
    """Moves a sink's messages to the sink named ``to``, and returns their number.

    They merge with the messages that already wait there, in the order in which all were queued.
    """
    moved = outbox.update().filter_by(sink=sink).values(sink=to, failure=None)
    return connection.execute(moved).rowcount


def drop(connection: sa.Connection, sink: str) -> int:
    """Deletes all of a sink's messages, and returns their number."""
    return connection.execute(outbox.delete().filter_by(sink=sink)).rowcount
