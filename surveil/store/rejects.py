"""Stores rejected input, from which the dead letters are made, so that it can be sent again.

A reject is "waiting" until it has been accepted, or its file has been replaced.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from surveil.domain.periods import SECOND
from surveil.store.schema import metadata

DAY = 86_400 * SECOND

# stream: null if the message named no configured stream. stamp: the record's own time.
# taken_at: when the message was sent again and accepted, or its file was replaced.
rejects = sa.Table(
    "rejects",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("received_at", sa.BigInteger, nullable=False, index=True),
    sa.Column("origin", sa.JSON, nullable=False),
    sa.Column("cause", sa.Text, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
    sa.Column("stream", sa.Text),
    sa.Column("stamp", sa.BigInteger),
    sa.Column("taken_at", sa.BigInteger),
    sqlite_autoincrement=True,
)


def keep_rejects(connection: sa.Connection, rows: Sequence[Mapping[str, Any]]) -> None:
    """Stores rejects, each given as a mapping from column to value."""
    if rows:
        connection.execute(rejects.insert(), rows)


def waiting_rejects(
    connection: sa.Connection,
    *,
    ids: Sequence[int] = (),
    stream: str | None = None,
    cause: str | None = None,
) -> Sequence[int]:
    """Returns the ids of the waiting rejects that match every given filter, oldest first.

    ``cause`` matches any part of a reject's cause.
    """
    query = sa.select(rejects.c.id).where(rejects.c.taken_at.is_(None)).order_by("id")
    if ids:
        query = query.where(rejects.c.id.in_(ids))
    if stream is not None:
        query = query.where(rejects.c.stream == stream)
    if cause is not None:
        query = query.where(rejects.c.cause.contains(cause, autoescape=True))
    return connection.scalars(query).all()


def load_rejects(connection: sa.Connection, ids: Sequence[int]) -> Sequence[sa.Row[Any]]:
    return connection.execute(rejects.select().where(rejects.c.id.in_(ids)).order_by("id")).all()


def latest_stamp(connection: sa.Connection, stream: str) -> int | None:
    """Returns the latest timestamp of the waiting rejects that may be sent again to this stream.

    Those include the rejects that name no configured stream.
    """
    own = (rejects.c.stream == stream) | rejects.c.stream.is_(None)
    waiting = sa.select(sa.func.max(rejects.c.stamp)).where(rejects.c.taken_at.is_(None), own)
    stamp: int | None = connection.scalar(waiting)
    return stamp


def mark_accepted(connection: sa.Connection, ids: Sequence[int], now: int) -> None:
    """Marks rejects as accepted, and erases their content."""
    connection.execute(
        rejects.update().where(rejects.c.id.in_(ids)).values(taken_at=now, value=b"")
    )


def mark_file_read(connection: sa.Connection, name: str, now: int) -> None:
    """Ends the wait of a file's rejects, because a changed form of the file has been read."""
    earlier = rejects.c.taken_at.is_(None) & (rejects.c.origin["file"].as_string() == name)
    connection.execute(rejects.update().where(earlier).values(taken_at=now))


def restate_causes(connection: sa.Connection, causes: Mapping[int, str]) -> None:
    """Replaces the causes of rejects. ``causes`` maps a reject's id to its new cause."""
    for number, cause in causes.items():
        connection.execute(rejects.update().filter_by(id=number).values(cause=cause))


def delete_rejects(connection: sa.Connection, before: int) -> None:
    """Deletes the rejects that were received before this instant."""
    connection.execute(rejects.delete().where(rejects.c.received_at < before))


def daily_rejects(
    connection: sa.Connection, stream: str, unnamed: bool, now: int, days: int
) -> list[int]:
    """Counts the stream's waiting rejects in each 24 hours up to ``now``, newest first.

    With ``unnamed``, the rejects that name no configured stream are counted too.
    """
    own = rejects.c.stream == stream
    ages = sa.select(((now - rejects.c.received_at) // DAY).label("age")).where(
        rejects.c.received_at.between(now - days * DAY + 1, now),
        rejects.c.taken_at.is_(None),
        own | rejects.c.stream.is_(None) if unnamed else own,
    )
    age = ages.subquery().c.age
    counts = {
        int(n): count
        for n, count in connection.execute(sa.select(age, sa.func.count()).group_by(age))
    }
    return [counts.get(day, 0) for day in range(days)]
