import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from surveil.service.clock import system_clock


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
    from surveil.alerts.wording import describe_result, summarise
    from surveil.cli.files import open_files
    from surveil.detection.analysis import analyse
    from surveil.detection.calibration import calibration_periods
    from surveil.detection.replay import replay
    from surveil.domain.versions import Versions

    stream, reports = open_files(counts, locations, detector or [], set_ or [])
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
    timeline = stream.timeline(versions)
    past = [replay(stream, timeline, p) for p in calibration_periods(stream, timeline, period)]
    results = analyse(stream, timeline, period, now, past).results
    if as_json:
        print(
            json.dumps(
                {
                    "as_of": str(calendar.date_at(now)),
                    "results": [describe_result(stream, r) for r in results],
                }
            )
        )
        return
    for result in results:
        found = f"clusters: {len(result.findings)}"
        print(f"{result.detector}: {f'skipped, {result.reason}' if result.reason else found}")
        for finding in result.findings:
            mark = "ALERT" if finding.alert else ""
            print(f"  {mark:5}  p = {finding.p_value:<8.2g}  {summarise(stream, finding)}")
