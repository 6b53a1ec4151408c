"""The refusals that depend on what a stream already holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from surveil.domain.arrays import Bools
from surveil.domain.errors import quoted
from surveil.formats.tables import limits
from surveil.ingest.batches import Batch, Dispatcher, Reject
from surveil.store import reports


def admit(connection: sa.Connection, batch: Batch, now: int) -> None:
    """Moves what cannot be stored to the batch's rejects. A file goes whole.

    A stream that holds nothing yet takes the kind of report of which there are most.
    """
    kinds, admitted = dict[str, str](), []
    for delivery in sorted(batch.deliveries, key=lambda each: -len(each.reports)):
        name, row = delivery.stream, reports.stream_row(connection, delivery.stream)
        held = kinds.setdefault(name, row.kind if row.versions else delivery.reports.kind)
        kept = np.ones(len(delivery.reports), dtype=bool)
        for cause, refused in _refusals(connection, row.id, held, delivery):
            if delivery.stamp is None or delivery.file is not None:
                origin = {"file": delivery.file}
                batch.rejects.append(Reject(origin, f"{delivery.file}: {cause}", b"", name, now))
                batch.deliveries = []
                return
            batch.rejects += [
                Reject.of_record(delivery.records[i], cause, name, int(delivery.stamp[i]))
                for i in np.flatnonzero(refused & kept).tolist()
            ]
            kept &= ~refused
        if kept.any():
            admitted.append(delivery if kept.all() else _only(delivery, kept))
    batch.deliveries = admitted


def _refusals(
    connection: sa.Connection, stream_id: int, held: str, delivery: Dispatcher
) -> Iterator[tuple[str, Bools]]:
    given, stream = delivery.reports, f"stream {quoted(delivery.stream)}"
    if given.kind != held:
        cause = (
            f"{stream} holds {held}, so it cannot take {given.kind}. "
            f"Use another stream, or set `reports` to {held} if these are {held}."
        )
        yield cause, np.ones(len(given), dtype=bool)
    most = limits.MAX_LOCATIONS
    if excess := reports.beyond(most, connection, reports.locations, stream_id, given.location_ids):
        cause = f"{stream} would have over {most:,} locations. Send the ids of larger areas."
        yield cause, np.isin(given.location, excess)
    most = limits.MAX_CATEGORIES
    if excess := reports.beyond(most, connection, reports.categories, stream_id, given.categories):
        cause = f"{stream} would have over {most:,} categories. Group them."
        yield cause, np.isin(given.measures["category"], excess)


def _only(delivery: Dispatcher, rows: Bools) -> Dispatcher:
    assert delivery.stamp is not None
    assert delivery.offset is not None
    return replace(
        delivery,
        reports=delivery.reports.take(rows).without_unused_texts(),
        stamp=delivery.stamp[rows],
        offset=delivery.offset[rows],
        records=[delivery.records[i] for i in np.flatnonzero(rows).tolist()],
    )
