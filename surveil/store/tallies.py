"""Supplies the metrics with figures on all streams and their alerts, in one query each."""

from collections import defaultdict
from typing import Any

import sqlalchemy as sa

from surveil.store.alerts import alerts
from surveil.store.reports import streams

_OF_STREAMS = alerts.join(streams, streams.c.id == alerts.c.stream_id)


def open_alerts(connection: sa.Connection) -> dict[str, list[dict[str, Any]]]:
    """Returns the states of the open alerts, by the stream's name."""
    query = sa.select(streams.c.name, alerts.c.state).select_from(_OF_STREAMS).where(alerts.c.open)
    states = defaultdict(list)
    for name, state in connection.execute(query):
        states[name].append(state)
    return states


def opening_periods(connection: sa.Connection, since: dict[str, int]) -> dict[str, list[int]]:
    """Returns the period in which each recent cluster alert opened, by the stream's name.

    ``since`` maps a calendar's name to the earliest period that matters. Alerts that last changed
    before that period are left out.
    """
    opened = alerts.c.state["opened"].as_integer()
    query = sa.select(streams.c.name, opened).select_from(_OF_STREAMS)
    query = query.where(
        alerts.c.changed_period >= sa.case(since, value=streams.c.period),
        alerts.c.state["kind"].as_string() == "cluster",
    )
    periods = defaultdict(list)
    for name, period in connection.execute(query):
        periods[name].append(period)
    return periods


def newest_days(connection: sa.Connection) -> dict[str, int | None]:
    """Returns the latest day that each stream has a report for, by the stream's name."""
    query = sa.select(streams.c.name, streams.c.newest_day)
    return {row.name: row.newest_day for row in connection.execute(query)}
