"""Defines ``surveil explain``, which runs the scan behind an alert again."""

import json
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from surveil.cli.options import AlertId, AsJson, ConfigFile, Exact
from surveil.domain.errors import InputError
from surveil.domain.events import Event
from surveil.domain.words import plural

if TYPE_CHECKING:
    from surveil.operations.explain import Rerun
    from surveil.operations.presenter import AlertPresenter

# The text lists at most this many locations and differences. ``--json`` lists them all.
_SHOWN_LOCATIONS = 25
_SHOWN_DIFFERENCES = 5


def explain(
    alert_id: AlertId,
    config: ConfigFile,
    event: Annotated[
        int | None,
        typer.Option(min=1, help="The event's number. By default, the last with new figures."),
    ] = None,
    exact: Exact = False,
    as_json: AsJson = False,
) -> None:
    """Run an alert's scan again on the data as known then. Exits with 1 if the result differs."""
    from surveil.cli.alerts.admin_session import open_admin_session
    from surveil.notify.sinks.choice import is_open
    from surveil.notify.sinks.prose import one_line
    from surveil.operations.explain import rerun
    from surveil.operations.presenter import AlertPresenter
    from surveil.store.alerts import events_of, find_alert

    with open_admin_session(config, exact) as session:
        with session.store.reading() as connection:
            alert = find_alert(connection, alert_id)
            events = events_of(connection, alert.id)
        if event and event > len(events):
            raise InputError(f"--event {event}: the last event of {alert.id} is {len(events)}.")
        chosen = events[event - 1] if event else [e for e in events if is_open(e.body)][-1]
        if chosen.body["detectors"] == ["rejects"]:
            shown = session.presenter.event(chosen.body)
            words = f"{one_line(shown['summary'])}\n\nNo scan is behind it: see `surveil rejects`."
            print(json.dumps({"event": shown, "same": None}) if as_json else words)
            return
        result = rerun(
            session.store, alert, chosen, session.configured.get(alert.stream), _with_progress_bar
        )
    report = _report(
        AlertPresenter(session.settings, lambda _: result.stream, exact, session.former),
        chosen.body,
        result,
    )
    if as_json:
        print(json.dumps(report))
    else:
        _print(report)
    if result.differences:
        raise typer.Exit(1)


def _with_progress_bar(periods: Sequence[int]) -> Iterator[int]:
    from rich.console import Console
    from rich.progress import track

    console, hidden = Console(stderr=True), not sys.stderr.isatty()
    yield from track(periods, "Calibrating", console=console, transient=True, disable=hidden)


def _report(presenter: "AlertPresenter", event: Event, rerun: "Rerun") -> dict[str, Any]:
    """Builds the explanation that ``--json`` prints, under the small-count rule."""
    from surveil.alerts.small_counts import hide_outcome
    from surveil.operations.presenter import iso_time

    stream, scan, threshold = rerun.stream, rerun.scan, presenter.threshold(event["stream"])
    outcome = hide_outcome(stream, scan.outcome | {"results": rerun.results}, threshold)
    # Under the small-count rule, show only the event's own members. Its total was not rounded to
    # protect apportioned ones.
    members: list[Any] = presenter.event(event).get("members", []) if threshold else rerun.members
    excess = 0 if threshold else sum(each["observed"] - each["expected"] for each in members)
    locations = [
        member
        | {"name": presenter.place(stream.name, member["location"])}
        | {"share": (member["observed"] - member["expected"]) / excess if excess else None}
        for member in members
    ]
    return {
        "event": presenter.event(event),
        "same": not rerun.differences,
        "differences": rerun.differences,
        "changed_since": rerun.notes,
        "scan": {
            "number": scan.number,
            "now": iso_time(scan.now),
            "end": str(stream.calendar.last_day(scan.period)),
            "reports": None if threshold else scan.versions,
            "version": scan.outcome["version"],
        },
        "settings": stream.settings.model_dump(mode="json"),
        "settings_given": stream.settings.written(),
        "left_out": [
            {"location": each.location, "start": str(each.start), "end": str(each.end)}
            for each in stream.outbreaks
        ],
        "results": outcome["results"],
        "locations": sorted(locations, key=lambda each: -(each["share"] or 0)),
        "apportioned": rerun.apportioned,
    }


def _print(report: dict[str, Any]) -> None:
    """Prints the explanation as sentences and tables."""
    from surveil.cli.alerts.admin_session import print_table
    from surveil.notify.sinks.prose import one_line

    event, scan, settings = report["event"], report["scan"], report["settings_given"]
    print(f"Event {event['event_id']}, {event['event']} on {event['as_of']}:")
    print(one_line(event["summary"]), end="\n\n")
    if report["same"]:
        print("Run again on the data as known then, the scan gives the same result.")
    else:
        places = ", ".join(report["differences"][:_SHOWN_DIFFERENCES])
        more = len(report["differences"]) - _SHOWN_DIFFERENCES
        print(f"Run again, the scan gives a DIFFERENT result, in {places}", end="")
        print(f" and {more:,} more places." if more > 0 else ".")
    for note in report["changed_since"]:
        print(one_line(note))
    reports = "" if scan["reports"] is None else f", on {plural(scan['reports'], 'report')}"
    given = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in settings.items())
    print()
    print_table(
        [
            ("Scan", f"number {scan['number']}, to {scan['end']}, at {scan['now']}{reports}"),
            ("Version", f"surveil {scan['version']}"),
            ("Settings", ", ".join(given) + ", and the defaults, which --json lists"),
            ("Left out", _left_out(report["left_out"])),
        ]
    )
    print()
    rows = [_detector_row(result, event) for result in report["results"]]
    print_table([("detector", "baseline", "its best cluster in the alert's locations"), *rows])
    if report["locations"]:
        print()
        _print_locations(report)


def _left_out(cells: list[dict[str, Any]]) -> str:
    """Describes the outbreaks that were left out of the baselines."""
    if not cells:
        return "no known or confirmed outbreak"
    first, last = min(each["start"] for each in cells), max(each["end"] for each in cells)
    places = {each["location"] for each in cells}
    where = "all" if None in places else f"{len(places):,} of the"
    return f"known and confirmed outbreaks in {where} locations, between {first} and {last}"


def _detector_row(result: dict[str, Any], event: dict[str, Any]) -> tuple[str, str, str]:
    """Returns a detector's name, its baseline, and its best cluster in the event's locations."""
    from surveil.cli.alerts.admin_session import count_text
    from surveil.notify.sinks.prose import rarity

    places = set(event["locations"])
    found = f"skipped: {result['reason']}" if result["status"] == "skipped" else "none"
    if best := next((c for c in result["clusters"] if places.intersection(c["locations"])), None):
        observed, expected = (
            count_text(best["observed"], best),
            count_text(best["expected"], best, 1),
        )
        parts = (
            f"{observed} against {expected} expected since {best['start']}",
            best["score"] is not None and f"score {best['score']:.1f}",
            best["p_value"] is not None and f"p = {best['p_value']:.2g}",
            rarity(best),
            "an alert" if best["alert"] else f"no alert: {best['withheld']}",
        )
        found = "; ".join(part for part in parts if part)
    return result["detector"], result["baseline"] or "-", found


def _print_locations(report: dict[str, Any]) -> None:
    """Prints each location's cases and its share of the excess."""
    from surveil.cli.alerts.admin_session import count_text, print_table

    event, locations = report["event"], report["locations"]
    rows = [
        (
            each["location"],
            each["name"],
            count_text(each["observed"], event),
            count_text(each["expected"], event, 1),
            "-" if each["share"] is None else f"{each['share']:z.0%}",
        )
        for each in locations[:_SHOWN_LOCATIONS]
    ]
    noun = "shortfall" if (event["observed"] or 0) < (event["expected"] or 0) else "excess"
    print_table(
        [("location", "name", "observed", "expected", f"share of {noun}"), *rows], (2, 3, 4)
    )
    if len(locations) > len(rows):
        print(f"--json has the other {len(locations) - len(rows):,}.")
    if report["apportioned"] and len(locations) > 1:
        print("The detector judged their sum, whose expected count is split by their usual shares.")
