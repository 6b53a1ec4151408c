"""The rejects behind the dead letters."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from surveil.domain.periods import SECOND
from surveil.store.schema import metadata

DAY = 86_400 * SECOND

# stream: null if the message named none that is configured. stamp: the record's own time.
# taken_at: when it was sent again and accepted, or its file was replaced.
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
    if rows:
        connection.execute(rejects.insert(), rows)


def waiting_rejects(
    connection: sa.Connection,
    *,
    ids: Sequence[int] = (),
    stream: str | None = None,
    cause: str | None = None,
) -> Sequence[int]:
    """The ids of those not yet accepted, oldest first. ``cause`` is any part of the cause."""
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
    """Of those that may yet be sent again to this stream."""
    own = (rejects.c.stream == stream) | rejects.c.stream.is_(None)
    waiting = sa.select(sa.func.max(rejects.c.stamp)).where(rejects.c.taken_at.is_(None), own)
    stamp: int | None = connection.scalar(waiting)
    return stamp


def mark_taken(connection: sa.Connection, ids: Sequence[int], now: int) -> None:
    connection.execute(
        rejects.update().where(rejects.c.id.in_(ids)).values(taken_at=now, value=b"")
    )


def mark_file_read(connection: sa.Connection, name: str, now: int) -> None:
    """A file that has changed and been read again no longer waits in its earlier form."""
    earlier = rejects.c.taken_at.is_(None) & (rejects.c.origin["file"].as_string() == name)
    connection.execute(rejects.update().where(earlier).values(taken_at=now))


def restate_causes(connection: sa.Connection, causes: Mapping[int, str]) -> None:
    for number, cause in causes.items():
        connection.execute(rejects.update().filter_by(id=number).values(cause=cause))


def delete_rejects(connection: sa.Connection, before: int) -> None:
    connection.execute(rejects.delete().where(rejects.c.received_at < before))


def daily_rejects(
    connection: sa.Connection, stream: str, unnamed: bool, now: int, days: int
) -> list[int]:
    """The stream's waiting rejects in each 24 hours up to ``now``, newest first.

    ``unnamed`` adds those that name no known stream.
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
