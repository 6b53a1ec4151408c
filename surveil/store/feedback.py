"""Stores people's feedback on alerts, and the locations that they have muted.

Notes and authors are users' text, and are not escaped. Times are instants.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from surveil.config.streams import Stream
from surveil.domain.errors import InputError, quoted
from surveil.domain.periods import SECOND
from surveil.store import outbreaks
from surveil.store.alerts import StoredAlert, alerts, cells_of, get_alert
from surveil.store.reports import stream_row, streams
from surveil.store.schema import metadata

Action = Literal["acknowledged", "confirmed", "dismissed"]

LONGEST_NOTE = 4000
"""The most characters in a note."""
LONGEST_AUTHOR = 200
"""The most characters in an author's name."""
LONGEST_MUTE_DAYS = 366
"""The most days for which a mute may be set."""

feedback = sa.Table(
    "feedback",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("alert_id", sa.Text, nullable=False, index=True),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("at", sa.BigInteger, nullable=False),
    sa.Column("author", sa.Text, nullable=False),
    sa.Column("note", sa.Text, nullable=False),
)

# Lifting a mute brings its end forward, so that the record stays.
mutes = sa.Table(
    "mutes",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("stream_id", sa.Integer, nullable=False, index=True),
    sa.Column("location", sa.Text),
    sa.Column("since", sa.BigInteger, nullable=False),
    sa.Column("until", sa.BigInteger, nullable=False),
    sa.Column("author", sa.Text, nullable=False),
    sa.Column("note", sa.Text, nullable=False),
)


@dataclass(frozen=True)
class Feedback:
    """One action that a person took on an alert, at the instant ``at``."""

    action: Action
    at: int
    author: str
    note: str


@dataclass(frozen=True)
class Mute:
    """A mute of one location, or of the whole stream if ``location`` is None."""

    stream: str
    location: str | None
    since: int
    until: int
    author: str
    note: str


def acknowledge(
    connection: sa.Connection, alert_id: str, now: int, note: str = "", author: str = ""
) -> None:
    """Records that someone has seen the alert. A confirmed or dismissed alert stays so."""
    alert = _existing(connection, alert_id)
    _record(connection, alert, "acknowledged", now, note, author)


def confirm(
    connection: sa.Connection, alert_id: str, now: int, note: str = "", author: str = ""
) -> None:
    """Records that the alert is a real outbreak.

    Later baselines and the calibration then leave out the alert's cells.
    """
    alert = _existing(connection, alert_id)
    if alert.latest["kind"] != "cluster":
        raise InputError(
            f"alert {alert.id} is about the reporting, so it cannot be an outbreak. "
            "Acknowledge or dismiss it."
        )
    _record(connection, alert, "confirmed", now, note, author)
    outbreaks.record_cells(connection, alert.stream_id, alert.id, cells_of(connection, alert.id))


def dismiss(
    connection: sa.Connection, alert_id: str, now: int, note: str = "", author: str = ""
) -> None:
    """Records that the alert needs no action, and takes back any confirmation."""
    alert = _existing(connection, alert_id)
    _record(connection, alert, "dismissed", now, note, author)
    if alert.review == "confirmed":
        outbreaks.record_cells(connection, alert.stream_id, alert.id, {})


def feedback_of(connection: sa.Connection, alert_id: str) -> list[Feedback]:
    """Returns the feedback on an alert, oldest first."""
    query = feedback.select().filter_by(alert_id=alert_id).order_by("number")
    return [Feedback(row.action, row.at, row.author, row.note) for row in connection.execute(query)]


def mute(
    connection: sa.Connection,
    stream: Stream,
    locations: Sequence[str] | None,
    now: int,
    until: int,
    note: str = "",
    author: str = "",
) -> None:
    """Mutes these locations, or the whole stream for None, replacing any earlier such mute."""
    if not now < until <= now + LONGEST_MUTE_DAYS * 86_400 * SECOND:
        raise InputError(f"a mute must end in the future, and within {LONGEST_MUTE_DAYS} days.")
    geography = stream.geography
    places: list[str | None] = [None]
    if locations is not None:
        columns = {geography.index[geography.match(location)] for location in locations}
        places = [geography.ids[column] for column in sorted(columns)]
    if not places:
        raise InputError("name at least one location to mute.")
    stream_id = stream_row(connection, stream.name).id
    shared = {"stream_id": stream_id, "since": now, "until": until, **_texts(note, author)}
    for place in places:
        _lift(connection, stream_id, now, mutes.c.location == place)
    connection.execute(mutes.insert(), [shared | {"location": place} for place in places])


def unmute(
    connection: sa.Connection, stream: Stream, locations: Sequence[str] | None, now: int
) -> int:
    """Lifts the mutes of these locations, or all of the stream's for None. Returns their number."""
    stream_id, geography = stream_row(connection, stream.name).id, stream.geography
    if locations is None:
        return _lift(connection, stream_id, now, sa.true())
    # A muted location may have left the geography since.
    muted = {each.location for each in active_mutes(connection, now, stream.name)}
    places = [
        place if place in muted else geography.ids[geography.index[geography.match(place)]]
        for place in locations
    ]
    places += [each for each in muted if each and geography.renamed(each) in places]
    return _lift(connection, stream_id, now, mutes.c.location.in_(places))


def active_mutes(connection: sa.Connection, now: int, stream: str | None = None) -> list[Mute]:
    """Returns the mutes that have not ended, oldest first, for one stream or for all streams."""
    query = sa.select(mutes, streams.c.name).where(streams.c.id == mutes.c.stream_id)
    if stream is not None:
        query = query.where(streams.c.name == stream)
    rows = connection.execute(query.where(mutes.c.until > now).order_by(mutes.c.number))
    return [Mute(r.name, r.location, r.since, r.until, r.author, r.note) for r in rows]


def _lift(connection: sa.Connection, stream_id: int, now: int, which: Any) -> int:
    """Ends the stream's active mutes that meet the condition ``which``. Returns their number."""
    active = mutes.update().filter_by(stream_id=stream_id).where(mutes.c.until > now, which)
    return connection.execute(active.values(until=now)).rowcount


def _existing(connection: sa.Connection, alert_id: str) -> StoredAlert:
    """Returns the alert with this id, or raises InputError."""
    alert = get_alert(connection, alert_id)
    if alert is None:
        raise InputError(f"there is no alert {quoted(alert_id)}.")
    return alert


def _record(
    connection: sa.Connection, alert: StoredAlert, action: Action, now: int, note: str, author: str
) -> None:
    """Logs the feedback and updates the alert's review. Acknowledging changes only a new alert."""
    entry = {"alert_id": alert.id, "action": action, "at": now, **_texts(note, author)}
    connection.execute(feedback.insert().values(entry))
    if action != "acknowledged" or alert.review == "new":
        connection.execute(alerts.update().filter_by(id=alert.id).values(review=action))


def _texts(note: str, author: str) -> dict[str, str]:
    """Trims and checks a note and its author, and returns them as column values."""
    texts = {"note": note.replace("\r\n", "\n").strip(), "author": author.strip()}
    for (name, text), longest in zip(texts.items(), (LONGEST_NOTE, LONGEST_AUTHOR), strict=True):
        if len(text) > longest:
            raise InputError(f"the {name} has {len(text):,} characters. Keep it to {longest:,}.")
        if any(each == "\0" or "\ud800" <= each <= "\udfff" for each in text):
            raise InputError(f"the {name} holds bytes that are not text. Write it in UTF-8.")
    return texts
