"""``alerts``: look at alerts, give feedback on them, and export them."""

import getpass
import json
import sys
from contextlib import suppress
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from surveil.cli.options import ConfigFile
from surveil.domain.errors import InputError, quoted
from surveil.domain.words import plural
from surveil.service.clock import system_clock

if TYPE_CHECKING:
    import sqlalchemy as sa

    from surveil.cli.alert_desk import Desk
    from surveil.config.streams import Stream
    from surveil.store.alerts import AlertFilter

alerts = typer.Typer(help="Look at alerts, and say what they were.", no_args_is_help=True)

Status = StrEnum("Status", "open closed")
Kind = StrEnum("Kind", "cluster data_quality")
Severity = StrEnum("Severity", "low medium high")
Review = StrEnum("Review", "new acknowledged confirmed dismissed")
Part = StrEnum("Part", "alerts events locations feedback")

AlertId = Annotated[str, typer.Argument(help="An alert's id, or enough of its start.")]
AlertIds = Annotated[list[str], typer.Argument(help="Alerts' ids, or enough of their starts.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Exact = Annotated[bool, typer.Option("--exact", help="Set the small-count rule aside.")]
Note = Annotated[str, typer.Option("--note", help="A note to keep with it.")]
Author = Annotated[str | None, typer.Option("--by", help="Who says so: by default your login.")]
Streams = Annotated[list[str] | None, typer.Option("--stream", help="Only of these streams.")]
WithStatus = Annotated[Status | None, typer.Option("--status", help="Only open or closed ones.")]
OfKind = Annotated[Kind | None, typer.Option("--kind", help="Only of this kind.")]
Least = Annotated[Severity, typer.Option("--min-severity", help="Only from this severity up.")]
Reviews = Annotated[list[Review] | None, typer.Option("--review", help="Only with this review.")]
Naming = Annotated[str | None, typer.Option("--location", help="Only if it named this location.")]
_DAY: dict[str, Any] = {"formats": ["%Y-%m-%d"], "metavar": "DATE"}
Since = Annotated[datetime | None, typer.Option("--from", help="Only if open since.", **_DAY)]
Until = Annotated[datetime | None, typer.Option("--to", help="Only if opened by then.", **_DAY)]
Places = Annotated[list[str] | None, typer.Argument(help="Ids of locations.")]
OfStream = Annotated[str | None, typer.Option("--stream", help="The locations' stream.")]
OfAlert = Annotated[str | None, typer.Option("--alert", help="All the locations of this alert.")]
Everywhere = Annotated[bool, typer.Option("--all", help="The whole stream.")]


@alerts.command("list")
def list_(
    config: ConfigFile,
    stream: Streams = None,
    status: WithStatus = None,
    kind: OfKind = None,
    min_severity: Least = Severity.low,
    review: Reviews = None,
    location: Naming = None,
    since: Since = None,
    until: Until = None,
    limit: Annotated[int, typer.Option(min=1, max=10**6, help="Show this many.")] = 50,
    offset: Annotated[int, typer.Option(min=0, max=10**9, help="Skip this many.")] = 0,
    exact: Exact = False,
    as_json: AsJson = False,
) -> None:
    """List alerts, the one with the newest event first."""
    from surveil.cli.alert_desk import open_desk, print_table
    from surveil.store.alerts import count_alerts, list_alerts

    only = _filter(stream, status, kind, min_severity, review, location, since, until)
    with open_desk(config, exact) as desk, desk.store.reading() as connection:
        _check_streams(desk, connection, only)
        total = count_alerts(connection, only)
        shown = [desk.showing.alert(each) for each in list_alerts(connection, only, limit, offset)]
    if as_json:
        print(json.dumps({"total": total, "alerts": shown}))
        return
    columns = ("alert_id", "stream", "opened", "status", "review", "severity", "summary")
    rows = [[(each["latest"] | each)[column] for column in columns] for each in shown]
    if rows:
        print_table([columns, *rows])
    if len(shown) < total:
        print(
            f"{len(shown):,} of {plural(total, 'alert')}. See --limit and --offset.",
            file=sys.stderr,
        )
    elif not total:
        print("No alerts.", file=sys.stderr)


@alerts.command()
def show(
    alert_id: AlertId, config: ConfigFile, exact: Exact = False, as_json: AsJson = False
) -> None:
    """Show an alert with its locations, its events and what people have said of it."""
    from surveil.alerts.sinks.prose import facts, one_line
    from surveil.cli.alert_desk import count_text, open_desk, print_table
    from surveil.store.alerts import find_alert

    with open_desk(config, exact) as desk, desk.store.reading() as connection:
        story = desk.showing.story(connection, find_alert(connection, alert_id))
    if as_json:
        print(json.dumps(story))
        return
    latest = story["latest"]
    print(one_line(latest["summary"]), end="\n\n")
    state = f"{story['status']}, {story['review']}, {latest['severity']} severity"
    head = {"Stream": story["stream"], "State": state} | facts(latest) | {"Page": latest["url"]}
    print_table(list(head.items()))
    members = [
        (
            member["location"],
            desk.showing.place(story["stream"], member["location"]),
            count_text(member["observed"], latest),
            count_text(member["expected"], latest, 1),
        )
        for member in latest.get("members", ())
    ]
    events = [
        (number, each["as_of"], each["event"] + " (muted)" * each["muted"], each["summary"])
        for number, each in enumerate(story["events"], 1)
    ]
    said = [
        (each["at"], each["action"], each["author"], each["note"]) for each in story["feedback"]
    ]
    for columns, rows, right in (
        (("location", "name", "observed", "expected"), members, (2, 3)),
        (("event", "as_of", "what", "summary"), events, ()),
        (("at", "feedback", "by", "note"), said, ()),
    ):
        if rows:
            print()
            print_table([columns, *rows], right)


@alerts.command()
def ack(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Acknowledge alerts, or add a note to them."""
    from surveil.store import feedback

    _give(feedback.acknowledge, "Acknowledged", ids, config, note, by)


@alerts.command()
def confirm(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Confirm alerts as outbreaks. Their cells leave later baselines and the calibration."""
    from surveil.store import feedback

    _give(feedback.confirm, "Confirmed", ids, config, note, by)


@alerts.command()
def dismiss(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Dismiss alerts as nothing to act on. This takes back a confirmation."""
    from surveil.store import feedback

    _give(feedback.dismiss, "Dismissed", ids, config, note, by)


@alerts.command()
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
    from surveil.cli.alert_desk import open_desk
    from surveil.config.base import parse_seconds
    from surveil.domain.periods import SECOND
    from surveil.service.showing import iso_time
    from surveil.store import feedback

    try:
        seconds = min(parse_seconds(length), sys.maxsize)
    except ValueError as error:
        raise InputError(f"--for: {error}") from None
    if not length.rstrip()[-1].isalpha():
        raise InputError(f"--for {quoted(length)} has no unit. Write it as 12h, 10d or 2w.")
    now = system_clock()
    until = now + round(seconds * SECOND)
    with open_desk(config) as desk, desk.store.writing() as connection:
        target, places = _places(desk, connection, locations, stream, alert, everywhere)
        feedback.mute(connection, target, places, now, until, note, _author(by))
    what = "all" if places is None else plural(len(set(places)), "location")
    print(f"Muted {what} of {target.name} until {iso_time(until)}.")


@alerts.command()
def unmute(
    config: ConfigFile,
    locations: Places = None,
    stream: OfStream = None,
    alert: OfAlert = None,
    everywhere: Everywhere = False,
) -> None:
    """Lift mutes. The next scan delivers the alerts that are still open."""
    from surveil.cli.alert_desk import open_desk
    from surveil.store import feedback

    now = system_clock()
    with open_desk(config) as desk, desk.store.writing() as connection:
        target, places = _places(desk, connection, locations, stream, alert, everywhere)
        lifted = feedback.unmute(connection, target, places, now)
        left = feedback.active_mutes(connection, now, target.name)
    print(f"Mutes lifted: {lifted:,}.")
    if any(each.location is None for each in left):
        print(f"All of {target.name} is still muted. Lift that with --all.", file=sys.stderr)


@alerts.command()
def mutes(config: ConfigFile, as_json: AsJson = False) -> None:
    """List the mutes in force."""
    from surveil.cli.alert_desk import open_desk, print_table
    from surveil.service.showing import iso_time
    from surveil.store.feedback import active_mutes

    with open_desk(config) as desk, desk.store.reading() as connection:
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


@alerts.command()
def export(
    config: ConfigFile,
    file: Annotated[
        Path | None, typer.Argument(help="A .csv or .xlsx file. By default, CSV is printed.")
    ] = None,
    sheet: Annotated[
        Part | None, typer.Option(help="Only this. By default: all in Excel, alerts in CSV.")
    ] = None,
    stream: Streams = None,
    status: WithStatus = None,
    kind: OfKind = None,
    min_severity: Least = Severity.low,
    review: Reviews = None,
    location: Naming = None,
    since: Since = None,
    until: Until = None,
    exact: Exact = False,
) -> None:
    """Export alerts, with their events, locations and feedback, as CSV or Excel."""
    from surveil.cli.alert_desk import open_desk
    from surveil.ingest.sheets import check_output, csv_text, write_sheets
    from surveil.service.exporting import alert_sheets

    if file:
        check_output(file)
    only = _filter(stream, status, kind, min_severity, review, location, since, until)
    with open_desk(config, exact) as desk, desk.store.reading() as connection:
        _check_streams(desk, connection, only)
        sheets = alert_sheets(connection, desk.showing, only)
    if file:
        write_sheets(file, {sheet.value: sheets[sheet]} if sheet else sheets)
        print(f"Alerts written to {file}: {len(sheets['alerts'].rows):,}.")
    else:
        sys.stdout.write(csv_text(sheets[sheet or "alerts"]))


@alerts.command()
def outbox(
    config: ConfigFile,
    move: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="OLD NEW", help="Hand all that a former sink is owed to another."),
    ] = None,
    drop: Annotated[
        str | None, typer.Option(metavar="SINK", help="Discard all that a former sink is owed.")
    ] = None,
    skip: Annotated[
        str | None, typer.Option(metavar="SINK", help="Discard the message that a sink fails on.")
    ] = None,
) -> None:
    """Show what waits for each sink, and why."""
    from surveil.cli.alert_desk import open_desk, print_table
    from surveil.service import backlog

    with open_desk(config) as desk:
        if move:
            print(f"Messages moved: {backlog.move(desk.store, desk.settings, *move):,}.")
        if drop:
            print(f"Messages discarded: {backlog.drop(desk.store, desk.settings, drop):,}.")
        if skip:
            print(f"Discarded the message with the key {quoted(backlog.skip(desk.store, skip))}.")
        rows = [
            (each.sink, each.waiting, each.open_alerts, each.state)
            for each in backlog.backlogs(desk.store, desk.settings)
        ]
    print_table([("sink", "waiting", "open alerts", "state"), *rows], right=(1, 2))


def _filter(
    streams: list[str] | None,
    status: Status | None,
    kind: Kind | None,
    least: Severity,
    reviews: list[Review] | None,
    location: str | None,
    since: datetime | None,
    until: datetime | None,
) -> "AlertFilter":
    from surveil.store.alerts import AlertFilter

    if since and until and until < since:
        raise InputError("--from is after --to. Swap them.")
    severities = [each.value for each in Severity]
    return AlertFilter(
        streams=streams or (),
        open=None if status is None else status is Status.open,
        kinds=[kind.value] if kind else (),
        severities=severities[severities.index(least) :],
        reviews=[each.value for each in reviews or ()],
        location=location,
        since=since.date() if since else None,
        until=until.date() if until else None,
    )


def _check_streams(desk: "Desk", connection: "sa.Connection", only: "AlertFilter") -> None:
    """A misspelt name must not look like a quiet stream. A former stream still has its alerts."""
    from surveil.store.alerts import AlertFilter, count_alerts

    for name in only.streams:
        if name not in desk.configured and not count_alerts(connection, AlertFilter([name])):
            desk.stream(name)


def _give(act: Any, done: str, ids: list[str], config: Path, note: str, by: str | None) -> None:
    """To all of the alerts, or to none."""
    from surveil.cli.alert_desk import open_desk
    from surveil.store.alerts import find_alert

    with open_desk(config) as desk, desk.store.writing() as connection:
        found = list(dict.fromkeys(find_alert(connection, start).id for start in ids))
        for alert_id in found:
            act(connection, alert_id, system_clock(), note, _author(by))
    print(f"{done} {', '.join(found)}.")


def _author(given: str | None) -> str:
    # A container's user may have no name.
    with suppress(KeyError, OSError):
        return getpass.getuser() if given is None else given
    return ""


def _places(
    desk: "Desk",
    connection: "sa.Connection",
    locations: list[str] | None,
    name: str | None,
    alert_id: str | None,
    everywhere: bool,
) -> tuple["Stream", list[str] | None]:
    """The stream, and the locations that are meant. None is the whole stream."""
    from surveil.store.alerts import find_alert
    from surveil.store.reports import register_stream

    if sum(map(bool, (locations, alert_id, everywhere))) != 1:
        raise InputError("give the ids of locations, or --alert, or --all: one of the three.")
    if alert_id:
        alert = find_alert(connection, alert_id)
        if name not in (None, alert.stream):
            raise InputError(f"alert {alert.id} is of {alert.stream}. Leave --stream out.")
        name, locations = alert.stream, alert.latest["locations"]
    if name is None and len(desk.configured) > 1:
        raise InputError("there are several streams. Name one with --stream.")
    stream = desk.stream(name or next(iter(desk.configured)))
    register_stream(connection, stream.name, stream.calendar)
    return stream, None if everywhere else locations
