"""Streams, the versions of their reports, and how far each source has been read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sqlalchemy as sa

from surveil.domain.errors import InputError, quoted
from surveil.domain.periods import Calendar
from surveil.domain.reports import COUNT_MEASURES, NO_TIME, Reports
from surveil.domain.versions import Versions
from surveil.store.schema import metadata

streams = sa.Table(
    "streams",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("period", sa.Text, nullable=False),
    sa.Column("versions", sa.BigInteger, nullable=False),
    sa.Column("newest_day", sa.Integer),
    sa.Column("watched_since", sa.BigInteger),
)

locations = sa.Table(
    "locations",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("code", sa.Text, nullable=False),
)

report_rows = sa.Table(
    "reports",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.BigInteger, primary_key=True),
    sa.Column("location", sa.Integer, nullable=False),
    sa.Column("day", sa.Integer, nullable=False),
    sa.Column("part", sa.BigInteger, nullable=False),
    sa.Column("count", sa.Double),
    sa.Column("denominator", sa.Double),
    sa.Column("expected", sa.Double),
    sa.Column("reported_at", sa.BigInteger),
    sa.Column("stamp", sa.BigInteger, nullable=False),
    sa.Column("record_offset", sa.BigInteger, nullable=False),
    sa.Column("received_at", sa.BigInteger, nullable=False),
    sa.Column("known_at", sa.BigInteger),
    sqlite_with_rowid=False,
)

# How far each Kafka partition and each dropped file has been read.
source_positions = sa.Table(
    "positions",
    metadata,
    sa.Column("source", sa.Text, primary_key=True),
    sa.Column("position", sa.Text, nullable=False),
)

_BATCH = 50_000
_VALUES = list(report_rows.columns)[2:]
_ROW = np.dtype([(c.name, "f8" if isinstance(c.type, sa.Double) else "i8") for c in _VALUES])


def stream_row(connection: sa.Connection, name: str) -> sa.Row[Any]:
    return connection.execute(streams.select().filter_by(name=name)).one()


def register_stream(connection: sa.Connection, name: str, calendar: Calendar) -> None:
    row = connection.execute(streams.select().filter_by(name=name)).first()
    if row is None:
        connection.execute(streams.insert().values(name=name, period=calendar.name, versions=0))
    elif row.period != calendar.name:
        if row.versions:
            raise InputError(
                f"stream {quoted(name)} is stored with the period {row.period}, not "
                f"{calendar.name}. Set it back, or give the stream a new name."
            )
        scans = metadata.tables["scans"]
        connection.execute(scans.delete().filter_by(stream_id=row.id))
        connection.execute(streams.update().filter_by(id=row.id).values(period=calendar.name))


def append_versions(connection: sa.Connection, name: str, versions: Versions) -> None:
    if not len(versions):
        return
    stream, reports = stream_row(connection, name), versions.reports
    numbers = {code: i for i, code in enumerate(_location_codes(connection, stream.id))}
    known = len(numbers)
    location = np.array([numbers.setdefault(code, len(numbers)) for code in reports.location_ids])
    if added := [
        {"stream_id": stream.id, "number": i, "code": c} for c, i in numbers.items() if i >= known
    ]:
        connection.execute(locations.insert(), added)
    columns = (
        np.full(len(versions), stream.id),
        stream.versions + np.arange(len(versions)),
        location[reports.location],
        reports.day,
        reports.part,
        reports.count,
        *(reports.measures.get(m, np.full(len(versions), np.nan)) for m in COUNT_MEASURES),
        reports.reported_at,
        versions.stamp,
        versions.offset,
        versions.received_at,
        versions.known_at,
    )
    # Tuples straight to the driver: a dictionary for each row would halve the rate.
    insert = str(report_rows.insert().compile(connection))
    for start in range(0, len(versions), _BATCH):
        values = (_with_nulls(column[start : start + _BATCH]) for column in columns)
        connection.exec_driver_sql(insert, list(zip(*values, strict=True)))
    newest = max(int(reports.day.max()), stream.newest_day or 0)
    connection.execute(
        streams.update()
        .filter_by(id=stream.id)
        .values(versions=stream.versions + len(versions), newest_day=newest)
    )


def load_versions(connection: sa.Connection, name: str, numbers: range | None = None) -> Versions:
    """All of the stream's versions, or those with these numbers in the order of arrival."""
    stream = stream_row(connection, name)
    columns = [
        sa.func.coalesce(c, NO_TIME) if c.nullable and _ROW[c.name].kind == "i" else c
        for c in _VALUES
    ]
    query = sa.select(*columns).where(report_rows.c.stream_id == stream.id)
    if numbers is not None:
        query = query.where(report_rows.c.number.between(numbers.start, numbers.stop - 1))
    with connection.execute(query.order_by(report_rows.c.number)) as result:
        rows = np.fromiter(result.cursor, _ROW)  # type: ignore[call-overload]
    reports = Reports(  # type: ignore[misc]
        _location_codes(connection, stream.id),
        *(rows[column] for column in ("location", "day", "part", "count", "reported_at")),
        measures={m: rows[m] for m in COUNT_MEASURES if not np.isnan(rows[m]).all()},
    )
    return Versions(
        reports, rows["stamp"], rows["record_offset"], rows["received_at"], rows["known_at"]
    )


def load_positions(connection: sa.Connection) -> dict[str, str]:
    return {row.source: row.position for row in connection.execute(source_positions.select())}


def save_positions(connection: sa.Connection, positions: Mapping[str, str]) -> None:
    for source, position in positions.items():
        connection.execute(source_positions.delete().filter_by(source=source))
        connection.execute(source_positions.insert().values(source=source, position=position))


def _location_codes(connection: sa.Connection, stream_id: int) -> tuple[str, ...]:
    query = sa.select(locations.c.code).filter_by(stream_id=stream_id).order_by("number")
    return tuple(connection.scalars(query))


def _with_nulls(column: Any) -> list[Any]:
    values = column.astype(object)
    values[np.isnan(column) if column.dtype.kind == "f" else column == NO_TIME] = None
    return list(values)
