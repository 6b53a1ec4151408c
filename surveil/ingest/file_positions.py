"""What the store remembers of each dropped file, so that it is read once."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from surveil.domain.reports import COLUMNS
from surveil.ingest.batches import Batch

_UNREADABLE = "unreadable"


def has_been_read(
    positions: Mapping[str, str], name: str, path: Path, status: os.stat_result
) -> bool:
    state, _, outcome = positions.get(f"file:{name}", "").partition(" ")
    return state == state_of(status) and not (outcome == _UNREADABLE and os.access(path, os.R_OK))


def state_of(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}"


def with_position(
    batch: Batch, name: str, path: Path, status: os.stat_result, positions: Mapping[str, str]
) -> Batch:
    """The batch with its position: the file's state, and a digest of the reports that it gave.

    A file that was only touched or moved gives none again, or it would undo later corrections.
    """
    source, state = f"file:{name}", state_of(status)
    if not batch.deliveries:
        readable = os.access(path, os.R_OK)
        return replace(batch, positions={source: state if readable else f"{state} {_UNREADABLE}"})
    digest = hashlib.blake2b(digest_size=16)
    for delivery in batch.deliveries:
        reports = delivery.reports
        digest.update(repr((delivery.stream, reports.location_ids, reports.categories)).encode())
        for column in (*(getattr(reports, each) for each in COLUMNS), *reports.measures.values()):
            digest.update(column.tobytes())
    position = f"{state} {digest.hexdigest()}"
    if source in positions:
        known = positions[source].partition(" ")[2] == digest.hexdigest()
    else:
        known = position in positions.values()
    return Batch([] if known else batch.deliveries, positions={source: position})


def forget_digest(batch: Batch) -> None:
    """For a file whose reports the store has refused after all."""
    for source, position in batch.positions.items():
        if source.startswith("file:") and not position.endswith(_UNREADABLE):
            batch.positions[source] = position.partition(" ")[0]
