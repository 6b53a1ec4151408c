"""Deleting the records of old scans."""

import sqlalchemy as sa

from surveil.store.scans import scans


def delete_scans(connection: sa.Connection, stream_id: int, before: int) -> None:
    """All from before this instant but the last, from which the next scan goes on."""
    own = scans.c.stream_id == stream_id
    last = connection.scalar(sa.select(sa.func.max(scans.c.number)).where(own))
    if last is not None:
        connection.execute(scans.delete().where(own, scans.c.now < before, scans.c.number < last))
