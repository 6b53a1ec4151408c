"""The record of each scan."""

from typing import Any

import sqlalchemy as sa

from surveil.store.reports import streams
from surveil.store.schema import metadata

scans = sa.Table(
    "scans",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("period", sa.Integer, nullable=False),
    sa.Column("now", sa.BigInteger, nullable=False),
    sa.Column("versions", sa.BigInteger, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("outcome", sa.JSON, nullable=False),
)


def last_scan(connection: sa.Connection, stream_id: int) -> sa.Row[Any] | None:
    query = scans.select().filter_by(stream_id=stream_id)
    return connection.execute(query.order_by(scans.c.number.desc()).limit(1)).first()


def record_scan(connection: sa.Connection, stream_id: int, **scan: Any) -> None:
    """Fails if another process has taken the scan's number, so that no stale result is kept."""
    connection.execute(scans.insert().values(stream_id=stream_id, **scan))
    if scan["versions"]:
        unwatched = streams.update().filter_by(id=stream_id, watched_since=None)
        connection.execute(unwatched.values(watched_since=scan["now"]))
