"""Stores a batch even if a bug is set off by one stream's part of it."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from surveil.config.streams import Stream
from surveil.ingest.batches import Batch, Dispatcher, Reject
from surveil.ingest.writer import store_batch
from surveil.store.database import Store

_log = logging.getLogger(__name__)


def store_what_fits(
    store: Store, streams: Mapping[str, Stream], batch: Batch, now: int, *, dead_letters: bool
) -> None:
    """As ``store_batch``, but the reports that make it fail become rejects, to be sent again."""

    def failure(trial: Batch, *, keep: bool) -> Exception | None:
        with store.writing() as connection:
            savepoint = connection.begin_nested()
            try:
                store_batch(store, streams, trial, now, dead_letters=dead_letters)
            except Exception as error:
                if store.may_mend(error):
                    raise
                savepoint.rollback()
                return error
            (savepoint.commit if keep else savepoint.rollback)()
            return None

    whole = replace(batch, rejects=list(batch.rejects))
    if failure(whole, keep=True) is None:
        batch.deliveries, batch.rejects = whole.deliveries, whole.rejects
        return
    fitting = []
    for delivery in batch.deliveries:
        if error := failure(Batch([delivery]), keep=False):
            fields = {"fields": {"stream": delivery.stream}}
            _log.error("reports could not be stored", exc_info=error, extra=fields)
            batch.rejects += _rejects(delivery, type(error).__name__, now)
        else:
            fitting.append(delivery)
    # A file is taken whole or not at all.
    if len(fitting) < len(batch.deliveries):
        batch.deliveries = [] if any(each.file for each in batch.deliveries) else fitting
    store_batch(store, streams, batch, now, dead_letters=dead_letters)


def _rejects(delivery: Dispatcher, error: str, now: int) -> list[Reject]:
    cause = f"storing it failed with {error}, which is a bug in surveil. The log has more."
    if delivery.file or delivery.stamp is None:
        return [Reject({"file": delivery.file}, cause, b"", delivery.stream, now)]
    stamped = zip(delivery.records, delivery.stamp.tolist(), strict=True)
    return [Reject.of_record(record, cause, delivery.stream, stamp) for record, stamp in stamped]
