"""How many messages were rejected, day by day."""

import sqlalchemy as sa

from surveil.domain.periods import SECOND
from surveil.store.rejects import rejects

DAY = 86_400 * SECOND


def daily_rejects(
    connection: sa.Connection, stream: str, unnamed: bool, now: int, days: int
) -> list[int]:
    """The stream's waiting rejects in each 24 hours up to ``now``, newest first.

    ``unnamed`` adds those that name no known stream.
    """
    own = rejects.c.stream == stream
    ages = sa.select(((now - rejects.c.received_at) // DAY).label("age")).where(
        rejects.c.received_at.between(now - days * DAY + 1, now),
        rejects.c.taken_at.is_(None),
        own | rejects.c.stream.is_(None) if unnamed else own,
    )
    age = ages.subquery().c.age
    counts = {
        int(n): count
        for n, count in connection.execute(sa.select(age, sa.func.count()).group_by(age))
    }
    return [counts.get(day, 0) for day in range(days)]
