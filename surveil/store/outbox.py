"""Messages that wait for a sink."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from surveil.store.schema import metadata

outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("sink", sa.Text, nullable=False, index=True),
    sa.Column("key", sa.Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
)


def enqueue(connection: sa.Connection, sink: str, messages: Sequence[tuple[str, bytes]]) -> None:
    if messages:
        rows = [{"sink": sink, "key": key, "body": body} for key, body in messages]
        connection.execute(outbox.insert(), rows)


def waiting(connection: sa.Connection, sink: str, limit: int) -> Sequence[sa.Row[Any]]:
    query = outbox.select().filter_by(sink=sink).order_by("id").limit(limit)
    return connection.execute(query).all()


def mark_delivered(connection: sa.Connection, ids: Sequence[int]) -> None:
    connection.execute(outbox.delete().where(outbox.c.id.in_(ids)))


def depths(connection: sa.Connection) -> dict[str, int]:
    query = sa.select(outbox.c.sink, sa.func.count()).group_by("sink")
    return {row[0]: row[1] for row in connection.execute(query)}
