"""Stores the streams, and every version of their reports."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from surveil.domain.arrays import Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import FeedRules, ReportKind
from surveil.domain.periods import Calendar
from surveil.domain.reports import COLUMNS, MEASURES, NO_DAY, NO_TIME, Reports
from surveil.domain.versions import Versions
from surveil.store.database import insert_rows
from surveil.store.schema import metadata

# parts: the settings that split a count into parts. They cannot change once counts are stored,
#     since counts split in two ways would include each case twice.
# versions: how many versions were ever stored. pruned: how many were deleted or altered since.
# watched_since: the instant of the stream's first scan with any data.
# small_counts: the stream's last threshold for suppressing small counts, which is still needed
#     after the stream has left the configuration.
streams = sa.Table(
    "streams",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("period", sa.Text, nullable=False),
    sa.Column("kind", sa.Text),
    sa.Column("parts", sa.JSON(none_as_null=True)),
    sa.Column("versions", sa.BigInteger, nullable=False, default=0),
    sa.Column("pruned", sa.BigInteger, nullable=False, default=0),
    sa.Column("newest_day", sa.Integer),
    sa.Column("watched_since", sa.BigInteger),
    sa.Column("small_counts", sa.Integer),
)

# Both tables number a stream's texts, so that a report need only store the number.
locations, categories = (
    sa.Table(
        name,
        metadata,
        sa.Column("stream_id", sa.Integer, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("code", sa.Text, nullable=False),
    )
    for name in ("locations", "categories")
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
    sa.Column("reported_at", sa.BigInteger),
    sa.Column("stamp", sa.BigInteger, nullable=False),
    sa.Column("record_offset", sa.BigInteger, nullable=False),
    sa.Column("received_at", sa.BigInteger, nullable=False),
    sa.Column("known_at", sa.BigInteger),
    *(sa.Column(name, sa.Double) for names in MEASURES.values() for name in names),
    sqlite_with_rowid=False,
)

_BATCH = 20_000
"""The most rows in one insert, and the most values in one IN list."""
_TIMES = ("stamp", "record_offset", "received_at", "known_at")


def stream_row(connection: sa.Connection, name: str) -> sa.Row[Any]:
    """Returns the named stream's row of ``streams``, which must exist."""
    return connection.execute(streams.select().filter_by(name=name)).one()


def register_stream(
    connection: sa.Connection, name: str, calendar: Calendar, rules: FeedRules | None = None
) -> None:
    """Adds the stream if it is new, and refuses settings that its stored reports do not fit."""
    row = connection.execute(streams.select().filter_by(name=name)).first()
    if row is None:
        connection.execute(streams.insert().values(name=name, period=calendar.name))
        row = stream_row(connection, name)
    changed = changes_to(row, calendar, rules)
    if "period" in changed:
        connection.execute(metadata.tables["scans"].delete().filter_by(stream_id=row.id))
    if changed:
        connection.execute(streams.update().filter_by(id=row.id).values(changed))


def keep_threshold(connection: sa.Connection, name: str, threshold: int) -> None:
    """Stores a stream's threshold for suppressing small counts."""
    connection.execute(streams.update().filter_by(name=name).values(small_counts=threshold))


def kept_thresholds(connection: sa.Connection) -> dict[str, int]:
    """Returns each stream's stored threshold for small counts, or 0, by the stream's name."""
    query = sa.select(streams.c.name, streams.c.small_counts)
    return {row.name: row.small_counts or 0 for row in connection.execute(query)}


def changes_to(row: sa.Row[Any], calendar: Calendar, rules: FeedRules | None) -> dict[str, Any]:
    """Returns the columns of a stream's row that these settings change, with their new values.

    Raises InputError if the stream's stored reports do not fit the new settings.
    """
    wanted: dict[str, Any] = {"period": calendar.name}
    if rules is not None:
        by_day = rules.dates == "day" and calendar.unit != "day"
        increments, strata = rules.counts == "increment", list(rules.strata)
        wanted["parts"] = {"by_day": by_day, "increments": increments, "strata": strata}
        wanted |= {"kind": rules.reports} if rules.reports else {}
    changed = {key: value for key, value in wanted.items() if getattr(row, key) != value}
    for key, value in changed.items():
        if row.versions and getattr(row, key) is not None and (key, row.kind) != ("parts", "cases"):
            difference = _difference(key, getattr(row, key), value)
            raise InputError(
                f"stream {quoted(row.name)} is stored with {difference}. "
                "Set it back, or give the stream a new name."
            )
    return changed


def _difference(key: str, stored: Any, wanted: Any) -> str:
    """Describes a changed column for an error message, in the configuration's terms."""
    if key != "parts":
        return f"`{'reports' if key == 'kind' else key}` {stored}, not {wanted}"
    if stored["strata"] != wanted["strata"]:
        return f"`strata` [{', '.join(stored['strata'])}], not [{', '.join(wanted['strata'])}]"
    if stored["increments"] != wanted["increments"]:
        kinds = "increments, not totals" if stored["increments"] else "totals, not increments"
        return f"`counts` as {kinds}"
    return f"`dates` that name {'days, not periods' if stored['by_day'] else 'periods, not days'}"


def append_versions(connection: sa.Connection, name: str, versions: Versions) -> None:
    """Stores versions after the stream's existing versions, and updates the stream's row."""
    if not len(versions):
        return
    stream, reports = stream_row(connection, name), versions.reports
    location = _numbered(connection, locations, stream.id, reports.location_ids)
    if reports.categories:
        numbers = _numbered(connection, categories, stream.id, reports.categories)
        reports = reports.with_categories((), numbers)
    times = (versions.stamp, versions.offset, versions.received_at, versions.known_at)
    columns = {column: getattr(reports, column) for column in COLUMNS}
    columns |= dict(zip(_TIMES, times, strict=True)) | reports.measures
    for start in range(0, len(versions), _BATCH):
        batch = {column: values[start : start + _BATCH] for column, values in columns.items()}
        batch["location"] = location[batch["location"]]
        batch["number"] = stream.versions + start + np.arange(len(batch["day"]))
        batch["stream_id"] = np.full(len(batch["day"]), stream.id)
        _insert(connection, batch)
    days = reports.day[reports.count > 0] if reports.kind == "cases" else reports.day
    newest = int(days.max(initial=stream.newest_day or 0)) or None
    connection.execute(
        streams.update()
        .filter_by(id=stream.id)
        .values(versions=stream.versions + len(versions), newest_day=newest, kind=reports.kind)
    )


def _insert(connection: sa.Connection, batch: Mapping[str, Any]) -> None:
    table = sa.table(report_rows.name, *map(sa.column, batch))
    insert_rows(connection, table, zip(*map(_with_nulls, batch.values()), strict=True))


def load_versions(connection: sa.Connection, name: str, numbers: range | None = None) -> Versions:
    """Loads all of a stream's versions, or those with these numbers, in the order of arrival."""
    if numbers is None:
        return _load(connection, name)
    return _load(connection, name, report_rows.c.number.between(numbers.start, numbers.stop - 1))


def load_revised_by(connection: sa.Connection, name: str, given: Reports) -> Versions:
    """Loads every version that the ``given`` reports could revise, and possibly others."""
    if given.kind == "cases":
        return _load(connection, name)
    codes = _codes(connection, locations, stream_row(connection, name).id)
    wanted = set(given.location_ids)
    numbers = [number for number, code in enumerate(codes) if code in wanted]
    conditions = [report_rows.c.day.between(int(given.day.min()), int(given.day.max()))]
    if not numbers:
        return _load(connection, name, sa.false())
    if len(numbers) < min(len(codes), _BATCH):
        conditions.append(report_rows.c.location.in_(numbers))
    return _load(connection, name, *conditions)


def _load(connection: sa.Connection, name: str, *conditions: sa.ColumnElement[bool]) -> Versions:
    """Loads the stream's versions that meet the conditions, in the order of arrival."""
    stream = stream_row(connection, name)
    kind: ReportKind = stream.kind or "counts"
    wanted = [report_rows.c[column] for column in (*COLUMNS, *_TIMES, *MEASURES[kind])]
    types = np.dtype([(c.name, "f8" if isinstance(c.type, sa.Double) else "i8") for c in wanted])
    query = sa.select(
        *(
            sa.func.coalesce(c, NO_TIME) if c.nullable and types[c.name].kind == "i" else c
            for c in wanted
        )
    ).where(report_rows.c.stream_id == stream.id, *conditions)
    with connection.execute(query.order_by(report_rows.c.number)) as result:
        rows = np.fromiter(result.cursor, types)  # type: ignore[call-overload]
    reports = Reports(
        _codes(connection, locations, stream.id),
        **{column: rows[column] for column in COLUMNS},
        measures={m: rows[m] for m in MEASURES[kind] if not np.isnan(rows[m]).all()},
        categories=_codes(connection, categories, stream.id) if kind == "cases" else (),
        kind=kind,
    )
    return Versions(reports, *(rows[column] for column in _TIMES))


def latest_times(connection: sa.Connection, name: str) -> tuple[int, int]:
    """Returns the stream's latest record timestamp and latest report time, or ``NO_TIME``."""
    rows, own = report_rows.c, sa.select(streams.c.id).filter_by(name=name).scalar_subquery()
    query = sa.select(sa.func.max(rows.stamp), sa.func.max(rows.reported_at))
    stamp, reported_at = connection.execute(query.where(rows.stream_id == own)).one()
    return stamp or NO_TIME, reported_at or NO_TIME


def case_days(connection: sa.Connection, name: str, parts: Sequence[int]) -> dict[int, int]:
    """Returns the earliest day reported for each of these case keys. Unknown keys are left out."""
    rows, days = report_rows.c, dict[int, int]()
    query = sa.select(rows.part, sa.func.min(rows.day)).group_by(rows.part)
    query = query.where(rows.stream_id == stream_row(connection, name).id, rows["count"] > 0)
    for start in range(0, len(parts), _BATCH):
        found = connection.execute(query.where(rows.part.in_(parts[start : start + _BATCH])))
        days.update((row[0], row[1]) for row in found)
    return days


def delete_versions(connection: sa.Connection, name: str, before_day: int, before: int) -> int:
    """Deletes the reports about days before ``before_day``, and returns their number.

    ``before`` is the instant at which that day starts. A case is deleted with all its versions or
    not at all, since otherwise a replaced version would become valid again.
    """
    stream, rows = stream_row(connection, name), report_rows.c
    old: sa.ColumnElement[bool] = rows.day < before_day
    if stream.kind == "cases":
        cases = sa.select(rows.part).where(rows.stream_id == stream.id).group_by(rows.part)
        last_day = sa.func.max(rows.day)
        # A recent withdrawal without a date is kept, because its case may still arrive.
        placed = (last_day > NO_DAY) | (sa.func.max(rows.received_at) < before)
        old = rows.part.in_(cases.having(last_day < before_day, placed).correlate(None))
    deleted = connection.execute(report_rows.delete().where(rows.stream_id == stream.id, old))
    return _count_as_pruned(connection, stream.id, deleted.rowcount)


def carry_totals(connection: sa.Connection, name: str, since_day: int, to_day: int) -> None:
    """Moves each series' last running total since ``since_day`` to ``to_day``, if it has none
    there.

    This saves the total from being deleted as old, which would make the series' next total look
    like a rise from zero.
    """
    stream, rows = stream_row(connection, name), report_rows.c
    key, own = (rows.location, rows.part), rows.stream_id == stream.id
    last = sa.select(*key, sa.func.max(rows.day)).where(own, rows.day.between(since_day, to_day))
    silent = last.group_by(*key).having(sa.func.max(rows.day) < to_day).correlate(None)
    moving = report_rows.update().where(own, sa.tuple_(*key, rows.day).in_(silent))
    _count_as_pruned(connection, stream.id, connection.execute(moving.values(day=to_day)).rowcount)


def reset_future_timestamps(connection: sa.Connection, name: str, after: int, now: int) -> None:
    """Resets to ``now`` the times of reports that were stamped by a clock that was ahead.

    These are the reports with no report time of their own that are known only after ``after``.
    """
    stream, rows = stream_row(connection, name), report_rows.c
    wrong = rows.stream_id == stream.id, rows.reported_at.is_(None), rows.known_at > after
    update = report_rows.update().where(*wrong).values(stamp=now, received_at=now, known_at=now)
    _count_as_pruned(connection, stream.id, connection.execute(update).rowcount)


def _count_as_pruned(connection: sa.Connection, stream_id: int, number: int) -> int:
    """Adds ``number`` to the stream's count of deleted or altered versions, and returns it."""
    if number:
        pruned = streams.c.pruned + number
        connection.execute(streams.update().filter_by(id=stream_id).values(pruned=pruned))
    return number


def _codes(connection: sa.Connection, table: sa.Table, stream_id: int) -> tuple[str, ...]:
    """Returns a stream's location ids or categories from ``table``, in order of their numbers."""
    query = sa.select(table.c.code).filter_by(stream_id=stream_id).order_by("number")
    return tuple(connection.scalars(query))


def beyond(
    most: int, connection: sa.Connection, table: sa.Table, stream_id: int, codes: Sequence[str]
) -> list[int]:
    """Returns the positions of the new ``codes`` that would exceed a limit of ``most`` per stream.

    ``table`` is ``locations`` or ``categories``. Codes that are already stored always fit.
    """
    if not codes:
        return []
    last = connection.scalar(sa.select(sa.func.max(table.c.number)).filter_by(stream_id=stream_id))
    room = most if last is None else max(most - last - 1, 0)
    if len(codes) <= room:
        return []
    known = set(_codes(connection, table, stream_id))
    return [i for i, code in enumerate(codes) if code not in known][room:]


def _numbered(
    connection: sa.Connection, table: sa.Table, stream_id: int, codes: Sequence[str]
) -> Ints:
    """Returns each code's number in ``table``, after adding the codes that are new."""
    numbers = {code: i for i, code in enumerate(_codes(connection, table, stream_id))}
    known = len(numbers)
    result = np.array([numbers.setdefault(code, len(numbers)) for code in codes])
    added = [
        {"stream_id": stream_id, "number": i, "code": c} for c, i in numbers.items() if i >= known
    ]
    if added:
        connection.execute(table.insert(), added)
    return result


def _with_nulls(column: Any) -> list[Any]:
    """Converts an array to a list, with None in place of NaN and ``NO_TIME``."""
    absent = np.isnan(column) if column.dtype.kind == "f" else column == NO_TIME
    if absent.any():
        column = column.astype(object)
        column[absent] = None
    values: list[Any] = column.tolist()
    return values
