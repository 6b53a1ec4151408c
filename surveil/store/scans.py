"""Stores a record of each scan."""

from typing import Any

import sqlalchemy as sa

from surveil.store.reports import streams
from surveil.store.schema import metadata

# now, versions: when the scan ran, and how many of the stream's versions had been stored.
# checked_at, checked_versions: the same for the last scheduled scan that found nothing changed.
# digest: identifies the data that were scanned.
# settings: a digest of all the stream's settings. Empty if the scan is to be repeated anyway.
scans = sa.Table(
    "scans",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("period", sa.Integer, nullable=False),
    sa.Column("now", sa.BigInteger, nullable=False),
    sa.Column("versions", sa.BigInteger, nullable=False),
    sa.Column("checked_at", sa.BigInteger, nullable=False),
    sa.Column("checked_versions", sa.BigInteger, nullable=False),
    sa.Column("settings", sa.Text, nullable=False, default=""),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("outcome", sa.JSON, nullable=False),
)


def last_scan(connection: sa.Connection, stream_id: int) -> sa.Row[Any] | None:
    query = scans.select().filter_by(stream_id=stream_id)
    return connection.execute(query.order_by(scans.c.number.desc()).limit(1)).first()


def last_scans(connection: sa.Connection) -> dict[str, sa.Row[Any]]:
    """Returns each stream's latest scan, by the stream's name. Unscanned streams are left out."""
    own = scans.alias()
    newest = sa.select(sa.func.max(own.c.number)).where(own.c.stream_id == streams.c.id)
    last = (scans.c.stream_id == streams.c.id) & (scans.c.number == newest.scalar_subquery())
    # An outer join makes SQLite start from the streams, and not walk all the scans.
    query = sa.select(scans, streams.c.name, streams.c.newest_day).select_from(
        streams.outerjoin(scans, last)
    )
    return {row.name: row for row in connection.execute(query) if row.number is not None}


def record_scan(connection: sa.Connection, stream_id: int, **scan: Any) -> None:
    """Stores a new scan. The keyword arguments are columns of ``scans``."""
    checked = {"checked_at": scan["now"], "checked_versions": scan["versions"]}
    connection.execute(scans.insert().values(stream_id=stream_id, **checked | scan))
    _begin_watching(connection, stream_id, scan["now"], scan["versions"])


def confirm_scan(
    connection: sa.Connection, stream_id: int, number: int, now: int, versions: int
) -> None:
    """Records that a scheduled check at ``now`` found nothing changed since this scan."""
    scan = scans.update().filter_by(stream_id=stream_id, number=number)
    connection.execute(scan.values(checked_at=now, checked_versions=versions))
    _begin_watching(connection, stream_id, now, versions)


def _begin_watching(connection: sa.Connection, stream_id: int, now: int, versions: int) -> None:
    """Sets the stream's ``watched_since`` to the time of its first scan with any data.

    The reports that the stream held by then count as history, and later reports as new.
    """
    if versions:
        since = streams.c.watched_since
        unwatched = streams.update().filter_by(id=stream_id).where(since.is_(None) | (since > now))
        connection.execute(unwatched.values(watched_since=now))


def delete_scans(connection: sa.Connection, stream_id: int, before: int) -> None:
    """Deletes the scans from before this instant, except the latest, which the next scan needs."""
    own = scans.c.stream_id == stream_id
    last = connection.scalar(sa.select(sa.func.max(scans.c.number)).where(own))
    if last is not None:
        connection.execute(scans.delete().where(own, scans.c.now < before, scans.c.number < last))
