"""The cells of confirmed outbreaks, as a log, so that a past scan can have those of its time."""

from dataclasses import replace
from datetime import date

import sqlalchemy as sa

from surveil.config.streams import Stream
from surveil.domain.histories import Outbreak
from surveil.store.reports import stream_row
from surveil.store.schema import metadata

Spans = dict[str, tuple[date, date]]
"""The first and last day in each location."""

# An alert's newest entry stands. It is empty once the confirmation is taken back.
confirmations = sa.Table(
    "confirmations",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("alert_id", sa.Text, nullable=False),
    sa.Column("cells", sa.JSON, nullable=False),
)


def record_cells(connection: sa.Connection, stream_id: int, alert_id: str, spans: Spans) -> None:
    cells = [[location, str(start), str(end)] for location, (start, end) in sorted(spans.items())]
    newest = sa.select(sa.func.max(confirmations.c.number)).filter_by(stream_id=stream_id)
    number = (connection.scalar(newest) or 0) + 1
    entry = {"stream_id": stream_id, "number": number, "alert_id": alert_id, "cells": cells}
    connection.execute(confirmations.insert().values(entry))


def with_confirmed(
    connection: sa.Connection, stream: Stream, entries: int | None = None
) -> tuple[Stream, int]:
    """The stream with the confirmed outbreaks among its own, and the length of the log.

    Given that length as ``entries`` later on, it returns the same stream.
    """
    query = confirmations.select().filter_by(stream_id=stream_row(connection, stream.name).id)
    if entries is not None:
        query = query.where(confirmations.c.number <= entries)
    rows = connection.execute(query.order_by("number")).all()
    standing = {row.alert_id: row.cells for row in rows}
    confirmed = [
        Outbreak(location, date.fromisoformat(start), date.fromisoformat(end))
        for _, cells in sorted(standing.items())
        for location, start, end in cells
    ]
    if confirmed:
        stream = replace(stream, outbreaks=(*stream.outbreaks, *confirmed))
    return stream, len(rows)
