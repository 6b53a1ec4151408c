"""Stores the cells of confirmed outbreaks.

The table is an append-only log, so a past scan can be run again with the outbreaks that had been
confirmed at the time.
"""

from dataclasses import replace
from datetime import date

import sqlalchemy as sa

from surveil.config.streams import Stream
from surveil.domain.histories import Outbreak
from surveil.store.reports import stream_row
from surveil.store.schema import metadata

Spans = dict[str, tuple[date, date]]
"""The first and last day of an outbreak, by location id."""

# Only an alert's newest entry applies. Its cells are empty once the confirmation is taken back.
confirmations = sa.Table(
    "confirmations",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("alert_id", sa.Text, nullable=False),
    sa.Column("cells", sa.JSON, nullable=False),
)


def record_cells(connection: sa.Connection, stream_id: int, alert_id: str, spans: Spans) -> None:
    """Appends an alert's spans to the log. Empty spans take back its confirmation."""
    cells = [[location, str(start), str(end)] for location, (start, end) in sorted(spans.items())]
    newest = sa.select(sa.func.max(confirmations.c.number)).filter_by(stream_id=stream_id)
    number = (connection.scalar(newest) or 0) + 1
    entry = {"stream_id": stream_id, "number": number, "alert_id": alert_id, "cells": cells}
    connection.execute(confirmations.insert().values(entry))


def with_confirmed(
    connection: sa.Connection, stream: Stream, entries: int | None = None
) -> tuple[Stream, int]:
    """Returns the stream with the confirmed outbreaks added, and the number of log entries read.

    Passing that number as ``entries`` later returns the same stream, however the log has grown.
    """
    query = confirmations.select().filter_by(stream_id=stream_row(connection, stream.name).id)
    if entries is not None:
        query = query.where(confirmations.c.number <= entries)
    rows = connection.execute(query.order_by("number")).all()
    newest_cells = {row.alert_id: row.cells for row in rows}
    confirmed = [
        Outbreak(location, date.fromisoformat(start), date.fromisoformat(end))
        for _, cells in sorted(newest_cells.items())
        for location, start, end in cells
    ]
    if confirmed:
        stream = replace(stream, outbreaks=(*stream.outbreaks, *confirmed))
    return stream, len(rows)
