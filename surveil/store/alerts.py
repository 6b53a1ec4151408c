"""Stores alerts and their events, with the true figures: small counts are not suppressed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import sqlalchemy as sa

from surveil.domain.errors import InputError, quoted
from surveil.domain.events import Event
from surveil.domain.findings import clusters_in
from surveil.domain.periods import Calendar
from surveil.store import outbreaks
from surveil.store.reports import streams
from surveil.store.schema import metadata

Review = Literal["new", "acknowledged", "confirmed", "dismissed"]

# state: the tracker's state of the alert. changed_period: the period in which it last changed.
# first, latest: the numbers of the alert's first and newest event.
alerts = sa.Table(
    "alerts",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("stream_id", sa.Integer, nullable=False, index=True),
    sa.Column("open", sa.Boolean, nullable=False),
    sa.Column("changed_period", sa.Integer, nullable=False),
    sa.Column("state", sa.JSON, nullable=False),
    sa.Column("review", sa.Text, nullable=False, default="new"),
    sa.Column("first", sa.Integer),
    sa.Column("latest", sa.Integer, index=True),
)

# scan: the number of the scan that made the event. muted: its locations were muted at the time.
events = sa.Table(
    "events",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("event_id", sa.Text, nullable=False, unique=True),
    sa.Column("alert_id", sa.Text, nullable=False, index=True),
    sa.Column("scan", sa.Integer, nullable=False),
    sa.Column("body", sa.JSON, nullable=False),
    sa.Column("muted", sa.Boolean, nullable=False, default=False),
)

# Every location that an alert's events have named.
alert_locations = sa.Table(
    "alert_locations",
    metadata,
    sa.Column("alert_id", sa.Text, primary_key=True),
    sa.Column("location", sa.Text, primary_key=True),
)

_first = events.alias("first_event")


@dataclass(frozen=True)
class StoredAlert:
    """An alert as it is listed and shown.

    review: what people have said about the alert so far.
    opened: the ``as_of`` date of its first event.
    latest: the body of its newest event.
    """

    id: str
    stream: str
    stream_id: int
    open: bool
    review: Review
    opened: date
    latest: Event

    @property
    def status(self) -> str:
        """The alert's status: "open", "merged", "resolved" or "retracted"."""
        return "open" if self.open else str(self.latest["event"])


@dataclass(frozen=True)
class StoredEvent:
    """An event's body, the number of the scan that made it, and whether it was muted."""

    body: Event
    scan: int
    muted: bool


@dataclass(frozen=True)
class AlertFilter:
    """The conditions that a listed alert must meet. A field that is left empty sets no condition.

    ``since`` and ``until`` select the alerts that were open on some day between the two dates.
    """

    streams: Sequence[str] = ()
    open: bool | None = None
    kinds: Sequence[str] = ()
    severities: Sequence[str] = ()
    reviews: Sequence[str] = ()
    location: str | None = None
    since: date | None = None
    until: date | None = None


def current_alerts(connection: sa.Connection, stream_id: int, period: int) -> list[dict[str, Any]]:
    """Returns the states of the alerts that are open, or were closed in ``period`` or later."""
    current = alerts.c.open | (alerts.c.changed_period >= period)
    query = sa.select(alerts.c.state).filter_by(stream_id=stream_id).where(current)
    return list(connection.scalars(query.order_by(alerts.c.first, alerts.c.id)))


def save_alerts(
    connection: sa.Connection,
    stream_id: int,
    scan: int,
    period: int,
    states: Sequence[Mapping[str, Any]],
    sent: Sequence[Mapping[str, Any]],
) -> None:
    """Stores the alerts' ``states`` after a scan, and the events, ``sent``, that the scan made.

    If an event changes a confirmed alert, the cells of that outbreak are recorded again.
    """
    for state in states:
        # After a change of lag, scans may go back to periods in which the alert was already seen.
        changed_period = max([period, *state["seen"].values()])
        values = {"open": state["open"], "changed_period": changed_period, "state": state}
        if not connection.execute(alerts.update().filter_by(id=state["id"]), values).rowcount:
            connection.execute(alerts.insert().values(id=state["id"], stream_id=stream_id), values)
    for event in sent:
        _add_event(connection, scan, event)
    confirmed = sa.select(alerts.c.id).filter_by(stream_id=stream_id, review="confirmed")
    changed = {event["alert_id"] for event in sent}
    changed |= {event["merged_into"] for event in sent if "merged_into" in event}
    if changed:
        for alert_id in sorted(changed.intersection(connection.scalars(confirmed))):
            outbreaks.record_cells(connection, stream_id, alert_id, cells_of(connection, alert_id))


def _add_event(connection: sa.Connection, scan: int, event: Mapping[str, Any]) -> None:
    """Stores an event, makes it its alert's newest, and records any new locations that it names."""
    alert_id = event["alert_id"]
    row = {"event_id": event["event_id"], "alert_id": alert_id, "scan": scan, "body": event}
    number = connection.scalar(events.insert().values(row).returning(events.c.number))
    numbers = {"first": sa.func.coalesce(alerts.c.first, number), "latest": number}
    connection.execute(alerts.update().filter_by(id=alert_id).values(numbers))
    named = connection.scalars(sa.select(alert_locations.c.location).filter_by(alert_id=alert_id))
    in_event = {location for cluster in clusters_in(event) for location in cluster["locations"]}
    added = sorted(in_event.difference(named))
    if added:
        rows = [{"alert_id": alert_id, "location": location} for location in added]
        connection.execute(alert_locations.insert(), rows)


def mark_muted(connection: sa.Connection, event_id: str) -> None:
    """Records that an event's locations were muted when the event was made."""
    connection.execute(events.update().filter_by(event_id=event_id).values(muted=True))


def list_alerts(
    connection: sa.Connection, only: AlertFilter, limit: int | None = None, offset: int = 0
) -> list[StoredAlert]:
    """Returns the alerts that match the filter, ordered by their latest event, newest first."""
    query = _matching(only).order_by(alerts.c.latest.desc()).limit(limit).offset(offset)
    return [_stored(row) for row in connection.execute(query)]


def count_alerts(connection: sa.Connection, only: AlertFilter) -> int:
    query = sa.select(sa.func.count()).select_from(_matching(only).subquery())
    return connection.scalar(query) or 0


def get_alert(connection: sa.Connection, alert_id: str) -> StoredAlert | None:
    """Returns the alert with exactly this id, or None."""
    row = connection.execute(_matching(AlertFilter()).where(alerts.c.id == alert_id)).first()
    return None if row is None else _stored(row)


def find_alert(connection: sa.Connection, start: str) -> StoredAlert:
    """Returns the only alert whose id begins with ``start``, or raises InputError."""
    query = _matching(AlertFilter()).where(alerts.c.id.startswith(start, autoescape=True))
    rows = connection.execute(query.limit(2)).all() if start and start.isprintable() else []
    if not rows:
        raise InputError(f"there is no alert {quoted(start)}. `surveil alerts list` has the ids.")
    if len(rows) > 1:
        raise InputError(f"several alerts start with {quoted(start)}. Give more of the id.")
    return _stored(rows[0])


def events_of(connection: sa.Connection, alert_id: str) -> list[StoredEvent]:
    """Returns an alert's events, oldest first."""
    query = events.select().filter_by(alert_id=alert_id).order_by("number")
    return [StoredEvent(row.body, row.scan, row.muted) for row in connection.execute(query)]


def cells_of(connection: sa.Connection, alert_id: str) -> outbreaks.Spans:
    """Returns the days that an alert and those merged into it have covered in each location.

    A location's span begins with the earliest cluster that included it. The span ends when the
    location was last part of a finding, or when its counts were last above normal.
    """
    query = sa.select(alerts.c.state, streams.c.period).where(alerts.c.id == alert_id)
    state, period = connection.execute(query.where(streams.c.id == alerts.c.stream_id)).one()
    calendar = Calendar.named(period)
    spans: outbreaks.Spans = {}
    pending = [alert_id]
    while pending:
        member = pending.pop()
        for cluster in (
            c for each in events_of(connection, member) for c in clusters_in(each.body)
        ):
            first, last = (date.fromisoformat(cluster[end]) for end in ("start", "end"))
            for location in cluster["locations"]:
                start, end = spans.get(location, (first, last))
                spans[location] = min(start, first), max(end, last)
        merged = events.c.body["merged_into"].as_string() == member
        pending += connection.scalars(sa.select(events.c.alert_id).where(merged))
    for location, seen in state["seen"].items():
        if location in spans:
            sustained_period = location in state["told"]["locations"] and state["lingered"]
            until = max(seen, sustained_period or seen)
            start, end = spans[location]
            spans[location] = start, max(end, calendar.last_day(until))
    return spans


def _matching(only: AlertFilter) -> sa.Select[Any]:
    """Builds the query for the alerts that match a filter. ``_stored`` converts its rows."""
    opened, latest = _first.c.body["as_of"].as_string(), events.c.body
    query = (
        sa.select(
            *(alerts.c[name] for name in ("id", "stream_id", "open", "review")),
            streams.c.name,
            opened.label("opened"),
            latest,
        )
        .join_from(alerts, streams, streams.c.id == alerts.c.stream_id)
        .join(events, events.c.number == alerts.c.latest)
        .join(_first, _first.c.number == alerts.c.first)
    )
    for column, wanted in (
        (streams.c.name, only.streams),
        (latest["kind"].as_string(), only.kinds),
        (latest["severity"].as_string(), only.severities),
        (alerts.c.review, only.reviews),
    ):
        if wanted:
            query = query.where(column.in_(wanted))
    if only.open is not None:
        query = query.where(alerts.c.open == only.open)
    if only.location is not None:
        naming = sa.select(alert_locations.c.alert_id).filter_by(location=only.location)
        query = query.where(alerts.c.id.in_(naming))
    if only.since:
        query = query.where(alerts.c.open | (latest["as_of"].as_string() >= str(only.since)))
    if only.until:
        query = query.where(opened <= str(only.until))
    return query


def _stored(row: sa.Row[Any]) -> StoredAlert:
    """Converts a row of the alerts table to a ``StoredAlert``."""
    opened = date.fromisoformat(row.opened)
    return StoredAlert(row.id, row.name, row.stream_id, row.open, row.review, opened, row.body)
