import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveil.domain.errors import InputError
from surveil.service.clock import system_clock

if TYPE_CHECKING:
    from surveil.config.streams import Stream
    from surveil.domain.reports import Reports


def scan(
    counts: Path,
    locations: Annotated[Path | None, typer.Option(help="Ids with coordinates.")] = None,
    as_of: Annotated[
        str | None, typer.Option(help="Scan to the end of this date's period.")
    ] = None,
    detector: Annotated[list[str] | None, typer.Option(help="May be repeated.")] = None,
    set_: Annotated[list[str] | None, typer.Option("--set", help="A stream's KEY=VALUE.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Analyse one file, with no configuration."""
    from surveil.alerts.wording import summarise
    from surveil.detection.detectors import detect
    from surveil.domain.snapshots import take_snapshot
    from surveil.domain.versions import Versions

    stream, reports = _open(counts, locations, detector or [], set_ or [])
    calendar, days = stream.calendar, reports.day
    if as_of is None:
        # Now is the file's last period, or its last report if that came later.
        now = max(
            calendar.end(int(calendar.periods_of(days).max())), int(reports.reported_at.max())
        )
        period = int(calendar.periods_of(days).max())
    else:
        period = calendar.period_of(calendar.parse(as_of, "day"))
        now = calendar.end(period)
    period -= stream.settings.lag
    print(f"Scanning to {calendar.last_day(period)}.", file=sys.stderr)
    versions = Versions.received(reports, max(now, system_clock()))
    snapshot = take_snapshot(
        versions, calendar, stream.geography, absent=stream.absent, period=period, now=now
    )
    results = detect(stream, snapshot)
    if as_json:
        print(
            json.dumps(
                {"as_of": str(calendar.date_at(now)), "results": [r.as_json() for r in results]}
            )
        )
        return
    for result in results:
        found = f"clusters: {len(result.findings)}"
        print(f"{result.detector}: {f'skipped, {result.reason}' if result.reason else found}")
        for finding in result.findings:
            mark = "ALERT" if finding.alert else ""
            print(f"  {mark:5}  p = {finding.p_value:<8.2g}  {summarise(stream, finding)}")


def _open(
    counts: Path, locations: Path | None, detectors: list[str], assignments: list[str]
) -> tuple["Stream", "Reports"]:
    from dataclasses import replace

    from surveil.config.loader import assign_all, validate
    from surveil.config.streams import StreamSettings
    from surveil.domain.geography import Geography
    from surveil.ingest.streams import open_stream
    from surveil.ingest.tables import read_reports

    given = assign_all({"detectors": detectors} if detectors else {}, assignments)
    tree = {"name": "reported", "period": "day", "locations": locations} | given
    stream = open_stream(validate(StreamSettings, tree, "option", Path()))
    rules = replace(
        stream.feed_rules,
        calendar=stream.calendar if "period" in given else None,
        dates=stream.settings.dates if "dates" in given else None,
        timezone=stream.settings.timezone,
    )
    today = stream.calendar.date_at(system_clock())
    table = read_reports(
        counts, rules, stream.settings.table.options(), today=today, stream=given.get("name")
    )
    if not len(table.reports):
        raise InputError(f"{counts} has no reports.")
    notices, inferred = list(table.notices), {"period": table.calendar.name}
    if table.lists_zeros and "absent" not in given:
        inferred["absent"] = "missing"
        notices.append("The file lists its zeros, so an absent row counts as missing.")
    geography, ids = stream.geography, table.reports.location_ids
    if rules.geography is None:
        geography = Geography(ids, ids)
        notices.append("Without --locations, each location is scanned alone.")
    print("\n".join(notices), file=sys.stderr)
    return replace(
        stream, settings=stream.settings.model_copy(update=inferred), geography=geography
    ), table.reports
