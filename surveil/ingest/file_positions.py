"""Records in the store which dropped files have been read, so that each is read once.

A file's position has the key ``file:<name>``. Its value is ``<size>:<mtime>``, followed by a digest
of the file's reports, by "unreadable", or by nothing if the file was rejected.
"""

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
    """Returns True if the file is unchanged since it was read.

    A file that was rejected as unreadable counts as unread once its permissions allow reading.
    """
    state, _, outcome = positions.get(f"file:{name}", "").partition(" ")
    return state == state_of(status) and not (outcome == _UNREADABLE and os.access(path, os.R_OK))


def state_of(status: os.stat_result) -> str:
    """Returns the file's size and modification time, as a text that changes when the file does."""
    return f"{status.st_size}:{status.st_mtime_ns}"


def with_position(
    batch: Batch, name: str, path: Path, status: os.stat_result, positions: Mapping[str, str]
) -> Batch:
    """Returns the batch with the file's position: the file's state, and a digest of its reports.

    If the file was only touched or moved, its reports are left out. Storing them again would undo
    later corrections.
    """
    key, state = f"file:{name}", state_of(status)
    if not batch.deliveries:
        readable = os.access(path, os.R_OK)
        return replace(batch, positions={key: state if readable else f"{state} {_UNREADABLE}"})
    digest = hashlib.blake2b(digest_size=16)
    for group in batch.deliveries:
        reports = group.reports
        digest.update(repr((group.stream, reports.location_ids, reports.categories)).encode())
        for column in (*(getattr(reports, each) for each in COLUMNS), *reports.measures.values()):
            digest.update(column.tobytes())
    position = f"{state} {digest.hexdigest()}"
    if key in positions:
        known = positions[key].partition(" ")[2] == digest.hexdigest()
    else:
        known = position in positions.values()
    return Batch([] if known else batch.deliveries, positions={key: position})


def forget_digest(batch: Batch) -> None:
    """Removes the digest from the batch's file positions, after the store has refused the reports.

    The same reports are then not mistaken for stored ones when the file is touched or moved.
    """
    for key, position in batch.positions.items():
        if key.startswith("file:") and not position.endswith(_UNREADABLE):
            batch.positions[key] = position.partition(" ")[0]
