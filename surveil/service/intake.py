"""Storing what a source has read: counts, rejects and positions in one transaction."""

import base64
from collections.abc import Mapping

import orjson

from surveil.config.streams import Stream
from surveil.domain.periods import to_datetime
from surveil.domain.versions import Versions
from surveil.ingest.batches import Batch, Reject
from surveil.store import outbox, rejects, reports
from surveil.store.database import Store

DEAD_LETTERS = "dead-letters"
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
    with store.writing() as connection:
        for delivery in batch.deliveries:
            name, calendar = delivery.stream, streams[delivery.stream].calendar
            since, live = reports.stream_row(connection, name).watched_since, None
            if since is not None and not history:
                live = calendar.periods_of(delivery.reports.day) > calendar.last_complete(since)
            versions = Versions.received(
                delivery.reports, now, live=live, stamp=delivery.stamp, offset=delivery.offset
            )
            if delivery.offset is None:
                # A file often repeats all the history before it.
                versions = versions.take(reports.load_versions(connection, name).news_in(versions))
            reports.append_versions(connection, name, versions)
        rejects.keep_rejects(connection, [vars(r) | {"received_at": now} for r in batch.rejects])
        if dead_letters:
            outbox.enqueue(connection, DEAD_LETTERS, [_dead_letter(r, now) for r in batch.rejects])
        reports.save_positions(connection, batch.positions)


def _dead_letter(reject: Reject, now: int) -> tuple[str, bytes]:
    letter = {"cause": reject.cause, "origin": reject.origin, "received_at": to_datetime(now)}
    value = reject.value[:_SHOWN_BYTES]
    try:
        letter["value"] = value.decode()
    except UnicodeDecodeError:
        letter["value_base64"] = base64.b64encode(value).decode()
    letter["truncated"] = len(value) < len(reject.value)
    return ":".join(map(str, reject.origin.values())), orjson.dumps(letter)
