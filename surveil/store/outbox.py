"""Messages that wait for a sink, and the rejects behind the dead letters."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from surveil.store import tables


def enqueue(connection: sa.Connection, sink: str, messages: Sequence[tuple[str, bytes]]) -> None:
    if messages:
        rows = [{"sink": sink, "key": key, "body": body} for key, body in messages]
        connection.execute(tables.outbox.insert(), rows)


def waiting(connection: sa.Connection, sink: str, limit: int) -> Sequence[sa.Row[Any]]:
    query = tables.outbox.select().filter_by(sink=sink).order_by("id").limit(limit)
    return connection.execute(query).all()


def mark_delivered(connection: sa.Connection, ids: Sequence[int]) -> None:
    connection.execute(tables.outbox.delete().where(tables.outbox.c.id.in_(ids)))


def depths(connection: sa.Connection) -> dict[str, int]:
    query = sa.select(tables.outbox.c.sink, sa.func.count()).group_by("sink")
    return {row[0]: row[1] for row in connection.execute(query)}


def keep_rejects(connection: sa.Connection, rejects: Sequence[Mapping[str, Any]]) -> None:
    if rejects:
        connection.execute(tables.rejects.insert(), rejects)
