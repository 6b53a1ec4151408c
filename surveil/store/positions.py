"""Stores how far each Kafka partition and each dropped file has been read."""

from collections.abc import Mapping

import sqlalchemy as sa

from surveil.store.schema import metadata

source_positions = sa.Table(
    "positions",
    metadata,
    sa.Column("source", sa.Text, primary_key=True),
    sa.Column("position", sa.Text, nullable=False),
)


def load_positions(connection: sa.Connection) -> dict[str, str]:
    """Returns the position of every source, by the source's name."""
    return {row.source: row.position for row in connection.execute(source_positions.select())}


def save_positions(connection: sa.Connection, positions: Mapping[str, str]) -> None:
    """Replaces the positions of these sources, and leaves the other sources as they are."""
    for source, position in positions.items():
        connection.execute(source_positions.delete().filter_by(source=source))
        connection.execute(source_positions.insert().values(source=source, position=position))
