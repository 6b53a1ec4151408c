"""The rejects behind the dead letters."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from surveil.store.schema import metadata

rejects = sa.Table(
    "rejects",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("received_at", sa.BigInteger, nullable=False),
    sa.Column("origin", sa.JSON, nullable=False),
    sa.Column("cause", sa.Text, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
)


def keep_rejects(connection: sa.Connection, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        connection.execute(rejects.insert(), rows)
