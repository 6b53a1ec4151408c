"""Writes a batch's reports, rejects and positions to the store in one transaction."""

import base64
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import orjson
import sqlalchemy as sa

from surveil.config.streams import Stream
from surveil.domain.arrays import Bools
from surveil.domain.periods import EARLIEST_DAY, to_datetime
from surveil.domain.reports import NO_DAY, NO_TIME, Reports
from surveil.domain.versions import Versions
from surveil.ingest.admission import admit
from surveil.ingest.batches import Batch, Reject, ReportGroup
from surveil.ingest.file_positions import forget_digest
from surveil.ingest.retention import first_day_kept
from surveil.store import outbox, rejects, reports
from surveil.store.database import Store
from surveil.store.outbox import DEAD_LETTERS
from surveil.store.positions import save_positions

# A dead letter carries at most this much of the rejected message.
_MAX_DEAD_LETTER_BYTES = 65_536


def store_batch(
    store: Store,
    streams: Mapping[str, Stream],
    batch: Batch,
    now: int,
    *,
    history: bool = False,
    dead_letters: bool = False,
) -> None:
    """Stores the batch's reports, rejects and positions together, or none of them.

    Reports that their stream cannot take are moved to the batch's rejects. With ``dead_letters``,
    each reject is also queued in the outbox for the dead-letter topic. ``history`` is as for
    ``store_reports``.
    """
    with store.writing() as connection:
        store_reports(connection, streams, batch, now, history=history)
        if batch.rejects:
            forget_digest(batch)
        for key in batch.positions:
            if key.startswith("file:"):
                rejects.mark_file_read(connection, key.removeprefix("file:"), now)
        rejects.keep_rejects(connection, [vars(r) | {"received_at": now} for r in batch.rejects])
        if dead_letters:
            outbox.enqueue(
                connection, DEAD_LETTERS, [_dead_letter(r, now) for r in batch.rejects], now
            )
        save_positions(connection, batch.positions)


def store_reports(
    connection: sa.Connection,
    streams: Mapping[str, Stream],
    batch: Batch,
    now: int,
    *,
    history: bool = False,
) -> None:
    """Stores the batch's reports as new versions, and leaves its rejects and positions to the
    caller.

    With ``history``, no report is marked as having arrived live.
    """
    for name in {group.stream for group in batch.deliveries}:
        reports.register_stream(connection, name, streams[name].calendar, streams[name].feed_rules)
    admit(connection, batch, now)
    for group in batch.deliveries:
        name, calendar = group.stream, streams[group.stream].calendar
        given = _with_withdrawals_dated(connection, name, group.reports)
        since, live = reports.stream_row(connection, name).watched_since, None
        if since is not None and not history:
            recent = calendar.periods_of(given.day) > calendar.last_complete(since)
            live = recent | (given.day == NO_DAY)
        if group.offset is None:
            versions = _changed_versions_in_file(
                connection, replace(group, reports=given), now, live
            )
        else:
            versions = Versions.received(
                given, now, live=live, stamp=group.stamp, offset=group.offset
            )
        first_day = first_day_kept(streams[name], now)
        # A file would bring back each day what was deleted. An old case may correct a recent one.
        if first_day and group.offset is None and given.kind == "counts":
            versions = versions.take(versions.reports.day >= first_day.toordinal())
        reports.append_versions(connection, name, versions)


def _with_withdrawals_dated(connection: sa.Connection, name: str, given: Reports) -> Reports:
    """Returns the reports with each withdrawal dated to the day of the case that it withdraws.

    That day says which period the withdrawal changes, and how long the withdrawal is kept.
    """
    if given.kind != "cases" or given.count.all():
        return given
    withdrawn = np.flatnonzero(given.count == 0)
    parts = given.part[withdrawn].tolist()
    days = reports.case_days(connection, name, parts)
    for row in np.flatnonzero((given.count > 0) & np.isin(given.part, parts)):
        part, day = int(given.part[row]), int(given.day[row])
        days[part] = min(day, days.get(part, day))
    dated = given.day.copy()
    dated[withdrawn] = [days.get(part, NO_DAY) for part in parts]
    return replace(given, day=dated)


def _changed_versions_in_file(
    connection: sa.Connection, group: ReportGroup, now: int, live: Bools | None
) -> Versions:
    """Returns the versions in a file that add to what is stored.

    A file often repeats all the history before it, and those repeats are left out.
    """
    given, stamp = group.reports, group.stamp
    stored = reports.load_revised_by(connection, group.stream, given)
    if stamp is None:
        # A file outranks earlier files, and whatever was stamped by a clock that ran ahead. A file
        # that is read late, as after a restore, does not outrank messages that came after it.
        before = stored.stamp[(stored.offset < 0) | (stored.stamp >= now)]
        stamp = np.broadcast_to((before + 1).max(initial=group.dropped_at or now), len(given))
    versions = Versions.received(given, now, live=live, stamp=stamp)
    if given.kind == "cases":
        versions = versions.without_overwritten()
    return versions.take(stored.news_in(versions)) if len(stored) else versions


def history_stamp(connection: sa.Connection, stream: Stream, given: Reports, now: int) -> int:
    """Returns the stamp for an imported table: the earliest time at which it can have been made.

    The table is assumed to be newer than anything stored or rejected, so it replaces those reports.
    It gives way to any report made since its last period ended.
    """
    calendar = stream.calendar
    stamp, reported_at = reports.latest_times(connection, stream.name)
    stamp = max(stamp, rejects.latest_stamp(connection, stream.name) or NO_TIME)
    last = calendar.periods_of(given.day.clip(min=EARLIEST_DAY)).max()
    return min(now, max(stamp + 1, reported_at + 1, calendar.end(int(last))))


def _dead_letter(reject: Reject, now: int) -> tuple[str, bytes]:
    """Returns the key and the JSON body of the dead-letter message for a reject."""
    letter = {"cause": reject.cause, "stream": reject.stream, "origin": reject.origin}
    letter["received_at"] = to_datetime(now).isoformat()
    value = reject.value[:_MAX_DEAD_LETTER_BYTES]
    try:
        letter["value"] = value.decode()
    except UnicodeDecodeError:
        letter["value_base64"] = base64.b64encode(value).decode()
    truncated = {"truncated": len(value) < len(reject.value)}
    return ":".join(map(str, reject.origin.values())), orjson.dumps(letter | truncated)
