"""Defines the commands that list, show and export alerts."""

import json
import sys
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from surveil.cli.options import AlertId, AsJson, ConfigFile, Exact
from surveil.domain.errors import InputError
from surveil.domain.words import plural

if TYPE_CHECKING:
    import sqlalchemy as sa

    from surveil.cli.alerts.admin_session import AdminSession
    from surveil.store.alerts import AlertFilter

Status = StrEnum("Status", "open closed")
Kind = StrEnum("Kind", "cluster data_quality")
Severity = StrEnum("Severity", "low medium high")
Review = StrEnum("Review", "new acknowledged confirmed dismissed")
Part = StrEnum("Part", "alerts events locations feedback")

Streams = Annotated[list[str] | None, typer.Option("--stream", help="Only of these streams.")]
WithStatus = Annotated[Status | None, typer.Option("--status", help="Only open or closed ones.")]
OfKind = Annotated[Kind | None, typer.Option("--kind", help="Only of this kind.")]
MinSeverity = Annotated[
    Severity, typer.Option("--min-severity", help="Only from this severity up.")
]
Reviews = Annotated[list[Review] | None, typer.Option("--review", help="Only with this review.")]
AtLocation = Annotated[
    str | None, typer.Option("--location", help="Only if it named this location.")
]
_DAY: dict[str, Any] = {"formats": ["%Y-%m-%d"], "metavar": "DATE"}
Since = Annotated[datetime | None, typer.Option("--from", help="Only if open since.", **_DAY)]
Until = Annotated[datetime | None, typer.Option("--to", help="Only if opened by then.", **_DAY)]


def list_(
    config: ConfigFile,
    stream: Streams = None,
    status: WithStatus = None,
    kind: OfKind = None,
    min_severity: MinSeverity = Severity.low,
    review: Reviews = None,
    location: AtLocation = None,
    since: Since = None,
    until: Until = None,
    limit: Annotated[int, typer.Option(min=1, max=10**6, help="Show this many.")] = 50,
    offset: Annotated[int, typer.Option(min=0, max=10**9, help="Skip this many.")] = 0,
    exact: Exact = False,
    as_json: AsJson = False,
) -> None:
    """List alerts, the one with the newest event first."""
    from surveil.cli.alerts.admin_session import open_admin_session, print_table
    from surveil.store.alerts import count_alerts, list_alerts

    only = _filter(stream, status, kind, min_severity, review, location, since, until)
    with open_admin_session(config, exact) as session, session.store.reading() as connection:
        _check_streams(session, connection, only)
        total = count_alerts(connection, only)
        shown = [
            session.presenter.alert(each) for each in list_alerts(connection, only, limit, offset)
        ]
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


def show(
    alert_id: AlertId, config: ConfigFile, exact: Exact = False, as_json: AsJson = False
) -> None:
    """Show an alert with its locations, its events and what people have said of it."""
    from surveil.cli.alerts.admin_session import count_text, open_admin_session, print_table
    from surveil.notify.sinks.prose import facts, one_line
    from surveil.store.alerts import find_alert

    with open_admin_session(config, exact) as session, session.store.reading() as connection:
        story = session.presenter.story(connection, find_alert(connection, alert_id))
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
            session.presenter.place(story["stream"], member["location"]),
            count_text(member["observed"], latest),
            count_text(member["expected"], latest, 1),
        )
        for member in latest.get("members", ())
    ]
    further = [
        (
            ", ".join(
                session.presenter.place(story["stream"], each) for each in cluster["locations"]
            ),
            f"{cluster['start']} to {cluster['end']}",
            count_text(cluster["observed"], cluster),
            count_text(cluster["expected"], cluster, 1),
        )
        for cluster in latest["details"].get("clusters", ())
    ]
    marks = dict.fromkeys(story["muted_events"], " (muted)")
    events = [
        (number, each["as_of"], each["event"] + marks.get(each["event_id"], ""), each["summary"])
        for number, each in enumerate(story["events"], 1)
    ]
    feedback = [
        (each["at"], each["action"], each["author"], each["note"]) for each in story["feedback"]
    ]
    for columns, rows, right in (
        (("location", "name", "observed", "expected"), members, (2, 3)),
        (("further cluster", "days", "observed", "expected"), further, (2, 3)),
        (("event", "as_of", "what", "summary"), events, ()),
        (("at", "feedback", "by", "note"), feedback, ()),
    ):
        if rows:
            print()
            print_table([columns, *rows], right)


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
    min_severity: MinSeverity = Severity.low,
    review: Reviews = None,
    location: AtLocation = None,
    since: Since = None,
    until: Until = None,
    exact: Exact = False,
) -> None:
    """Export alerts, with their events, locations and feedback, as CSV or Excel."""
    from surveil.cli.alerts.admin_session import open_admin_session
    from surveil.formats.sheets import check_output, csv_text, write_sheets
    from surveil.operations.export import alert_sheets

    if file:
        check_output(file)
    only = _filter(stream, status, kind, min_severity, review, location, since, until)
    with open_admin_session(config, exact) as session, session.store.reading() as connection:
        _check_streams(session, connection, only)
        sheets = alert_sheets(connection, session.presenter, only)
    if file:
        write_sheets(file, {sheet.value: sheets[sheet]} if sheet else sheets)
        print(f"Alerts written to {file}: {len(sheets['alerts'].rows):,}.")
    else:
        sys.stdout.write(csv_text(sheets[sheet or "alerts"]))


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
    """Builds the store's alert filter from the command's options."""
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


def _check_streams(
    session: "AdminSession", connection: "sa.Connection", only: "AlertFilter"
) -> None:
    """Raises ``InputError`` for a stream name that is neither configured nor has any alerts.

    A misspelt name must not look like a quiet stream. A former stream still has its alerts.
    """
    from surveil.store.alerts import AlertFilter, count_alerts

    for name in only.streams:
        if name not in session.configured and not count_alerts(connection, AlertFilter([name])):
            session.stream(name)
