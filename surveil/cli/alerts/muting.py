"""Defines the commands that keep some locations' events from the sinks for a time."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from surveil.cli.alerts.reviews import Author, Note, author
from surveil.cli.options import AsJson, ConfigFile
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError, quoted
from surveil.domain.words import plural

if TYPE_CHECKING:
    import sqlalchemy as sa

    from surveil.cli.alerts.admin_session import AdminSession
    from surveil.config.streams import Stream

Places = Annotated[list[str] | None, typer.Argument(help="Ids of locations.")]
OfStream = Annotated[str | None, typer.Option("--stream", help="The locations' stream.")]
OfAlert = Annotated[str | None, typer.Option("--alert", help="All the locations of this alert.")]
Everywhere = Annotated[bool, typer.Option("--all", help="The whole stream.")]


def mute(
    config: ConfigFile,
    length: Annotated[str, typer.Option("--for", help="How long, as in 12h, 10d or 2w.")],
    locations: Places = None,
    stream: OfStream = None,
    alert: OfAlert = None,
    everywhere: Everywhere = False,
    note: Note = "",
    by: Author = None,
) -> None:
    """Record the events of some locations for a time, without delivering them."""
    from surveil.cli.alerts.admin_session import open_admin_session
    from surveil.config.base import parse_seconds
    from surveil.domain.periods import SECOND
    from surveil.operations.presenter import iso_time
    from surveil.store import feedback

    try:
        seconds = min(parse_seconds(length), sys.maxsize)
    except ValueError as error:
        raise InputError(f"--for: {error}") from None
    if not length.rstrip()[-1].isalpha():
        raise InputError(f"--for {quoted(length)} has no unit. Write it as 12h, 10d or 2w.")
    now = system_clock()
    until = now + round(seconds * SECOND)
    with open_admin_session(config) as session, session.store.writing() as connection:
        target, places = _places(session, connection, locations, stream, alert, everywhere)
        feedback.mute(connection, target, places, now, until, note, author(by))
    what = "all" if places is None else plural(len(set(places)), "location")
    print(f"Muted {what} of {target.name} until {iso_time(until)}.")


def unmute(
    config: ConfigFile,
    locations: Places = None,
    stream: OfStream = None,
    alert: OfAlert = None,
    everywhere: Everywhere = False,
) -> None:
    """Lift mutes. The next scan delivers the alerts that are still open."""
    from surveil.cli.alerts.admin_session import open_admin_session
    from surveil.store import feedback

    now = system_clock()
    with open_admin_session(config) as session, session.store.writing() as connection:
        target, places = _places(session, connection, locations, stream, alert, everywhere)
        lifted = feedback.unmute(connection, target, places, now)
        left = feedback.active_mutes(connection, now, target.name)
    print(f"Mutes lifted: {lifted:,}.")
    if any(each.location is None for each in left):
        print(f"All of {target.name} is still muted. Lift that with --all.", file=sys.stderr)


def mutes(config: ConfigFile, as_json: AsJson = False) -> None:
    """List the mutes in force."""
    from surveil.cli.alerts.admin_session import open_admin_session, print_table
    from surveil.operations.presenter import iso_time
    from surveil.store.feedback import active_mutes

    with open_admin_session(config) as session, session.store.reading() as connection:
        active = active_mutes(connection, system_clock())
    if as_json:
        shown = [vars(m) | {"since": iso_time(m.since), "until": iso_time(m.until)} for m in active]
        print(json.dumps({"mutes": shown}))
    elif active:
        rows = [
            (m.stream, m.location or "(all)", iso_time(m.until), m.author, m.note) for m in active
        ]
        print_table([("stream", "location", "until", "by", "note"), *rows])
    else:
        print("Nothing is muted.", file=sys.stderr)


def _places(
    session: "AdminSession",
    connection: "sa.Connection",
    locations: list[str] | None,
    name: str | None,
    alert_id: str | None,
    everywhere: bool,
) -> tuple["Stream", list[str] | None]:
    """Returns the stream and the locations that the options name, with None for all locations."""
    from surveil.store.alerts import find_alert
    from surveil.store.reports import register_stream

    if sum(map(bool, (locations, alert_id, everywhere))) != 1:
        raise InputError("give the ids of locations, or --alert, or --all: one of the three.")
    if alert_id:
        alert = find_alert(connection, alert_id)
        if name not in (None, alert.stream):
            raise InputError(f"alert {alert.id} is of {alert.stream}. Leave --stream out.")
        name, locations = alert.stream, alert.latest["locations"]
    if name is None and len(session.configured) > 1:
        raise InputError("there are several streams. Name one with --stream.")
    stream = session.stream(name or next(iter(session.configured)))
    register_stream(connection, stream.name, stream.calendar)
    return stream, None if everywhere else locations
