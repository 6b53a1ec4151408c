"""Holds the read-only queries for the web pages and the API."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import sqlalchemy as sa

from surveil.store.alerts import alerts, events
from surveil.store.past import past_periods
from surveil.store.reports import streams
from surveil.store.scans import scans


def stream_rows(connection: sa.Connection) -> dict[str, sa.Row[Any]]:
    """Returns every row of ``streams``, by the stream's name."""
    return {row.name: row for row in connection.execute(streams.select())}


def open_alert_counts(connection: sa.Connection) -> dict[int, int]:
    """Returns the number of open alerts, by the stream's id."""
    query = sa.select(alerts.c.stream_id, sa.func.count()).filter_by(open=True)
    return {row[0]: row[1] for row in connection.execute(query.group_by(alerts.c.stream_id))}


def first_day(connection: sa.Connection, alert_id: str) -> date:
    """Returns the earliest start date in any of an alert's events."""
    query = sa.select(sa.func.min(events.c.body["start"].as_string()))
    return date.fromisoformat(
        connection.execute(query.where(events.c.alert_id == alert_id)).scalar_one()
    )


def count_scans(connection: sa.Connection, stream_id: int) -> int:
    query = sa.select(sa.func.count()).select_from(scans).filter_by(stream_id=stream_id)
    return connection.scalar(query) or 0


def newest_scans(
    connection: sa.Connection, stream_id: int, limit: int, offset: int
) -> Sequence[sa.Row[Any]]:
    """Returns one page of a stream's scans, newest first."""
    query = scans.select().filter_by(stream_id=stream_id).order_by(scans.c.number.desc())
    return connection.execute(query.limit(limit).offset(offset)).all()


def numbered_scan(connection: sa.Connection, stream_id: int, number: int) -> sa.Row[Any] | None:
    return connection.execute(scans.select().filter_by(stream_id=stream_id, number=number)).first()


def scanned_totals(
    connection: sa.Connection, stream_id: int, periods: range
) -> dict[int, tuple[float, float | None]]:
    """Returns each period's observed and expected total, from its last scan or else its replay."""
    past, first, last = past_periods.c, periods.start, periods.stop - 1
    replayed = sa.select(past.period, past.observed, past.expected).where(
        past.stream_id == stream_id, past.period.between(first, last)
    )
    own = scans.alias().c
    newest = sa.select(sa.func.max(own.number)).where(
        own.stream_id == stream_id, own.period.between(first, last)
    )
    totals = (scans.c.outcome[key].as_float() for key in ("observed", "expected"))
    scanned = sa.select(scans.c.period, *totals).where(
        scans.c.stream_id == stream_id, scans.c.number.in_(newest.group_by(own.period))
    )
    rows = (*connection.execute(replayed), *connection.execute(scanned))
    # A scan that left out its newest period stores an expected total of 0, which means unknown.
    return {row[0]: (row[1], row[2] or None) for row in rows}
