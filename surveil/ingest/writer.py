"""Storing what a source has read: reports, rejects and positions in one transaction."""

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
from surveil.ingest.batches import Batch, Dispatcher, Reject
from surveil.ingest.file_positions import forget_digest
from surveil.ingest.retention import first_day_kept
from surveil.store import outbox, rejects, reports
from surveil.store.database import Store
from surveil.store.outbox import DEAD_LETTERS
from surveil.store.positions import save_positions

_SHOWN_BYTES = 65_536


def store_batch(
    store: Store,
    streams: Mapping[str, Stream],
    batch: Batch,
    now: int,
    *,
    history: bool = False,
    dead_letters: bool = False,
) -> None:
    """Reports that their stream cannot take are moved to the batch's rejects."""
    with store.writing() as connection:
        store_reports(connection, streams, batch, now, history=history)
        if batch.rejects:
            forget_digest(batch)
        for source in batch.positions:
            if source.startswith("file:"):
                rejects.mark_file_read(connection, source.removeprefix("file:"), now)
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
    """The part of ``store_batch`` that leaves the rejects to its caller."""
    for name in {delivery.stream for delivery in batch.deliveries}:
        reports.register_stream(connection, name, streams[name].calendar, streams[name].feed_rules)
    admit(connection, batch, now)
    for delivery in batch.deliveries:
        name, calendar = delivery.stream, streams[delivery.stream].calendar
        given = _with_withdrawals_dated(connection, name, delivery.reports)
        since, live = reports.stream_row(connection, name).watched_since, None
        if since is not None and not history:
            recent = calendar.periods_of(given.day) > calendar.last_complete(since)
            live = recent | (given.day == NO_DAY)
        if delivery.offset is None:
            versions = _news_in_file(connection, replace(delivery, reports=given), now, live)
        else:
            versions = Versions.received(
                given, now, live=live, stamp=delivery.stamp, offset=delivery.offset
            )
        first_day = first_day_kept(streams[name], now)
        # A file would bring back each day what was deleted. An old case may correct a recent one.
        if first_day and delivery.offset is None and given.kind == "counts":
            versions = versions.take(versions.reports.day >= first_day.toordinal())
        reports.append_versions(connection, name, versions)


def _with_withdrawals_dated(connection: sa.Connection, name: str, given: Reports) -> Reports:
    """Files each withdrawal under its case's day, which says what it changes and for how long."""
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


def _news_in_file(
    connection: sa.Connection, delivery: Dispatcher, now: int, live: Bools | None
) -> Versions:
    """A file often repeats all the history before it."""
    given, stamp = delivery.reports, delivery.stamp
    stored = reports.load_revised_by(connection, delivery.stream, given)
    if stamp is None:
        # It outranks the files before it, and what a clock that was ahead has stamped. Read late,
        # as after a restore, it does not outrank the messages that came after it.
        before = stored.stamp[(stored.offset < 0) | (stored.stamp >= now)]
        stamp = np.broadcast_to((before + 1).max(initial=delivery.dropped_at or now), len(given))
    versions = Versions.received(given, now, live=live, stamp=stamp)
    if given.kind == "cases":
        versions = versions.without_overwritten()
    return versions.take(stored.news_in(versions)) if len(stored) else versions


def history_stamp(connection: sa.Connection, stream: Stream, given: Reports, now: int) -> int:
    """The earliest time at which an imported table can have been made, if it is the newest word.

    So it replaces what is stored or rejected, and gives way to any report made since its last
    period ended.
    """
    calendar = stream.calendar
    stamp, reported_at = reports.latest_times(connection, stream.name)
    stamp = max(stamp, rejects.latest_stamp(connection, stream.name) or NO_TIME)
    last = calendar.periods_of(given.day.clip(min=EARLIEST_DAY)).max()
    return min(now, max(stamp + 1, reported_at + 1, calendar.end(int(last))))


def _dead_letter(reject: Reject, now: int) -> tuple[str, bytes]:
    letter = {"cause": reject.cause, "stream": reject.stream, "origin": reject.origin}
    letter["received_at"] = to_datetime(now).isoformat()
    value = reject.value[:_SHOWN_BYTES]
    try:
        letter["value"] = value.decode()
    except UnicodeDecodeError:
        letter["value_base64"] = base64.b64encode(value).decode()
    truncated = {"truncated": len(value) < len(reject.value)}
    return ":".join(map(str, reject.origin.values())), orjson.dumps(letter | truncated)
