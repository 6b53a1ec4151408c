"""Rejects reports that conflict with what their stream already holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from surveil.domain.arrays import Bools
from surveil.domain.errors import quoted
from surveil.formats.tables import limits
from surveil.ingest.batches import Batch, Reject, ReportGroup
from surveil.store import reports


def admit(connection: sa.Connection, batch: Batch, now: int) -> None:
    """Moves the reports that their stream cannot take to the batch's rejects.

    A file is rejected as a whole. A stream that holds nothing yet takes the kind of report (counts
    or cases) of which the batch has most.
    """
    kinds, admitted = dict[str, str](), []
    for group in sorted(batch.deliveries, key=lambda each: -len(each.reports)):
        name, row = group.stream, reports.stream_row(connection, group.stream)
        stream_kind = kinds.setdefault(name, row.kind if row.versions else group.reports.kind)
        kept = np.ones(len(group.reports), dtype=bool)
        for cause, refused in _refusals(connection, row.id, stream_kind, group):
            if group.stamp is None or group.file is not None:
                origin = {"file": group.file}
                batch.rejects.append(Reject(origin, f"{group.file}: {cause}", b"", name, now))
                batch.deliveries = []
                return
            batch.rejects += [
                Reject.of_record(group.records[i], cause, name, int(group.stamp[i]))
                for i in np.flatnonzero(refused & kept).tolist()
            ]
            kept &= ~refused
        if kept.any():
            admitted.append(group if kept.all() else _select_rows(group, kept))
    batch.deliveries = admitted


def _refusals(
    connection: sa.Connection, stream_id: int, stream_kind: str, group: ReportGroup
) -> Iterator[tuple[str, Bools]]:
    """Yields each reason for refusing reports, with the [N] mask of the reports that it refuses.

    Reports are refused if they are of the wrong kind, or would give the stream too many locations
    or categories.
    """
    given, stream = group.reports, f"stream {quoted(group.stream)}"
    if given.kind != stream_kind:
        cause = (
            f"{stream} holds {stream_kind}, so it cannot take {given.kind}. "
            f"Use another stream, or set `reports` to {stream_kind} if these are {stream_kind}."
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


def _select_rows(group: ReportGroup, rows: Bools) -> ReportGroup:
    """Returns a group of Kafka reports with only the rows that the mask selects."""
    assert group.stamp is not None
    assert group.offset is not None
    return replace(
        group,
        reports=group.reports.take(rows).without_unused_texts(),
        stamp=group.stamp[rows],
        offset=group.offset[rows],
        records=[group.records[i] for i in np.flatnonzero(rows).tolist()],
    )
