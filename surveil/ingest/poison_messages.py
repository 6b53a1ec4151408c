"""Keeps reports that trigger a bug in the writer from blocking the rest of their batch."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from surveil.config.streams import Stream
from surveil.ingest.batches import Batch, Reject, ReportGroup
from surveil.ingest.writer import store_batch
from surveil.store.database import Store

_log = logging.getLogger(__name__)


def store_or_reject(
    store: Store, streams: Mapping[str, Stream], batch: Batch, now: int, *, dead_letters: bool
) -> None:
    """Stores a batch as ``store_batch`` does, but rejects any group of reports that makes it fail.

    The whole batch is tried first. If that fails, each group is tried alone to find those at fault.
    Their rejects can be sent again later. An error of the store that may pass is raised instead.
    """

    def try_storing(trial: Batch, *, keep: bool) -> Exception | None:
        """Stores ``trial`` in a savepoint, kept only if ``keep``. Returns the error, if any."""
        with store.writing() as connection:
            savepoint = connection.begin_nested()
            try:
                store_batch(store, streams, trial, now, dead_letters=dead_letters)
            except Exception as error:
                if store.is_transient(error):
                    raise
                savepoint.rollback()
                return error
            if keep:
                savepoint.commit()
            else:
                savepoint.rollback()
            return None

    attempt = replace(batch, rejects=list(batch.rejects))
    if try_storing(attempt, keep=True) is None:
        batch.deliveries, batch.rejects = attempt.deliveries, attempt.rejects
        return
    storable = []
    for group in batch.deliveries:
        if error := try_storing(Batch([group]), keep=False):
            fields = {"fields": {"stream": group.stream}}
            _log.error("reports could not be stored", exc_info=error, extra=fields)
            batch.rejects += _rejects(group, type(error).__name__, now)
        else:
            storable.append(group)
    # A file is taken whole or not at all.
    if len(storable) < len(batch.deliveries):
        batch.deliveries = [] if any(each.file for each in batch.deliveries) else storable
    store_batch(store, streams, batch, now, dead_letters=dead_letters)


def _rejects(group: ReportGroup, error: str, now: int) -> list[Reject]:
    """Returns the rejects for a group that could not be stored: one a file, or one a record."""
    cause = f"storing it failed with {error}, which is a bug in surveil. The log has more."
    if group.file or group.stamp is None:
        return [Reject({"file": group.file}, cause, b"", group.stream, now)]
    stamped = zip(group.records, group.stamp.tolist(), strict=True)
    return [Reject.of_record(record, cause, group.stream, stamp) for record, stamp in stamped]
