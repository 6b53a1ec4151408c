"""Reads rejected messages and files again, under today's settings.

The reports go straight into the store, with the times that they first came with. If it were
published anew, an old report would outrank the corrections that have come since.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.ingest.batches import Batch
from surveil.ingest.file_positions import has_been_read, with_position
from surveil.ingest.folder import FolderSource
from surveil.ingest.messages import read_records
from surveil.ingest.writer import store_reports
from surveil.store import rejects
from surveil.store.database import Store
from surveil.store.positions import load_positions, save_positions

_BATCH = 1000
"""This many rejects are read again in one transaction."""


@dataclass(frozen=True)
class _Record:
    """Presents a stored reject as the Kafka record that the message reader expects."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    value: bytes


def resend(
    store: Store,
    settings: ServiceSettings,
    streams: Mapping[str, Stream],
    ids: Sequence[int],
    now: int,
) -> dict[int, str]:
    """Stores the rejects that now pass, and returns the cause of each other reject by its id.

    A reject that passes is no longer listed as waiting.
    """
    refused: dict[int, str] = {}
    fields = settings.kafka.fields if settings.kafka else {}
    for start in range(0, len(ids), _BATCH):
        with store.writing() as connection:
            rows = rejects.load_rejects(connection, ids[start : start + _BATCH])
            messages = [row for row in rows if "file" not in row.origin]
            files = [row for row in rows if "file" in row.origin]
            causes = _resend_messages(connection, streams, fields, messages, now)
            for row in files:
                if cause := _resend_file(connection, settings, streams, row, now):
                    causes[row.id] = cause
            rejects.mark_accepted(connection, [row.id for row in rows if row.id not in causes], now)
            rejects.restate_causes(connection, causes)
        refused |= causes
    return refused


def _resend_messages(
    connection: sa.Connection,
    streams: Mapping[str, Stream],
    fields: Mapping[Any, str],
    rows: Sequence[sa.Row[Any]],
    now: int,
) -> dict[int, str]:
    """Stores the rejected messages that now pass, and returns the others' causes by reject id."""
    # Offsets repeat in a topic that was made anew, so the reject's id stands in for the partition.
    records = [
        _Record("", row.id, row.origin["offset"], row.stamp // 1000, row.value) for row in rows
    ]
    batch = read_records(records, streams, fields, now)
    store_reports(connection, streams, batch, now)
    return {reject.origin["partition"]: reject.cause for reject in batch.rejects}


def _resend_file(
    connection: sa.Connection,
    settings: ServiceSettings,
    streams: Mapping[str, Stream],
    row: sa.Row[Any],
    now: int,
) -> str | None:
    """Reads a rejected file again from the drop folder, and returns any cause to refuse it."""
    name = row.origin["file"]
    if settings.folder is None:
        return f"{name}: the configuration has no `folder`. Load the file with surveil import."
    source = FolderSource(settings.folder, streams)
    found = next((entry for entry in source.files() if entry[0] == name), None)
    if found is None:
        return f"{name} is no longer in the drop folder. Put it back."
    batch: Batch = source.read(name, found[1], now)
    if has_been_read(load_positions(connection), name, *found[1:]):
        batch.deliveries = [
            replace(each, stamp=np.full(len(each.reports), row.stamp)) for each in batch.deliveries
        ]
        store_reports(connection, streams, batch, now)
        if not batch.rejects:
            save_positions(connection, with_position(batch, *found, {}).positions)
    # Otherwise it has changed, and the daemon will take it as a new file.
    return batch.rejects[0].cause if batch.rejects else None
