"""Stores what calibration keeps of past periods. All of it can be rebuilt from the reports."""

from collections.abc import Sequence

import sqlalchemy as sa

from surveil.domain.past import HistoricalCluster, PastPeriod
from surveil.store.schema import metadata

# fingerprint: identifies the settings under which the period was replayed.
# versions: how many of the stream's versions had been stored. The rest are fields of PastPeriod.
past_periods = sa.Table(
    "past_periods",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("period", sa.Integer, primary_key=True),
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("versions", sa.BigInteger, nullable=False),
    sa.Column("now", sa.BigInteger, nullable=False),
    sa.Column("ran", sa.JSON, nullable=False),
    sa.Column("marks", sa.JSON, nullable=False),
    sa.Column("observed", sa.Double, nullable=False),
    sa.Column("expected", sa.Double),
)


def load_past(
    connection: sa.Connection, stream_id: int, fingerprint: str | None = None
) -> tuple[list[PastPeriod], int]:
    """Returns the periods replayed under this settings fingerprint, or any for None, oldest first.

    Also returns how many of the stream's versions those periods are known to agree with.
    """
    query = past_periods.select().filter_by(stream_id=stream_id).order_by("period")
    if fingerprint is not None:
        query = query.filter_by(fingerprint=fingerprint)
    rows = connection.execute(query).all()
    past = [
        PastPeriod(
            row.period,
            row.now,
            tuple(row.ran),
            tuple(
                HistoricalCluster(name, score, columns and tuple(columns), *rest)
                for name, score, columns, *rest in row.marks
            ),
            row.observed,
            row.expected,
        )
        for row in rows
    ]
    return past, max((row.versions for row in rows), default=0)


def save_past(
    connection: sa.Connection,
    stream_id: int,
    fingerprint: str,
    versions: int,
    kept: range,
    replayed: Sequence[PastPeriod],
) -> None:
    """Stores the newly ``replayed`` periods.

    Stored periods that lie outside ``kept``, or have another fingerprint, are deleted first.
    """
    columns = past_periods.c
    outdated = (
        (columns.fingerprint != fingerprint)
        | (columns.period < kept.start)
        | (columns.period >= kept.stop)
    )
    connection.execute(past_periods.delete().filter_by(stream_id=stream_id).where(outdated))
    key = {"stream_id": stream_id, "fingerprint": fingerprint, "versions": versions}
    if replayed:
        connection.execute(past_periods.insert(), [vars(each) | key for each in replayed])
