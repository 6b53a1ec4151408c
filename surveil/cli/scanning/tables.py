"""The analysis of a table of reports, as the daemon would make it or looking back."""

import os
import sys
from dataclasses import replace
from typing import Any

from rich.console import Console
from rich.progress import track

from surveil.alerts.wording import describe_result
from surveil.cli.scanning.report import Report, without_noise
from surveil.config.streams import Stream
from surveil.detection.analysis import analyse
from surveil.detection.calibration import calibration_periods
from surveil.detection.replay import replay
from surveil.detection.retrospective import USUAL_LEVEL, look_back
from surveil.domain.errors import InputError
from surveil.domain.findings import Analysis
from surveil.domain.periods import check_plausible
from surveil.domain.problems import Problem
from surveil.domain.reports import Reports
from surveil.domain.timeline import Timeline
from surveil.domain.versions import Versions
from surveil.service.clock import system_clock


def scan_table(stream: Stream, reports: Reports, as_of: str | None, retrospective: bool) -> Report:
    calendar = stream.calendar
    period, now = _moment(stream, reports, as_of)
    timeline = stream.timeline(Versions.received(reports, max(now, system_clock())))
    if retrospective:
        level = {"p_value": stream.settings.p_value or USUAL_LEVEL, "recurrence_days": None}
        stream = replace(stream, settings=stream.settings.model_copy(update=level))
        analysis = look_back(stream, timeline, period, now, os.cpu_count() or 1)
    else:
        analysis = _as_the_daemon(stream, timeline, period, now)
    document = {
        "as_of": calendar.date_at(now).isoformat(),
        "period": calendar.name,
        "end": calendar.last_day(period).isoformat(),
        "results": [describe_result(stream, without_noise(r)) for r in analysis.results],
        "problems": [_describe(problem) for problem in analysis.problems],
        "nowcast": [dict(each) for each in analysis.nowcast],
    }
    places = f"{len(stream.geography):,} locations" if len(stream.geography) > 1 else "one series"
    heading = [
        f"{'Retrospective scan' if retrospective else 'Scan'} of {stream.name} cases by "
        f"{calendar.name}, {places}, to {document['end']}, as known on {document['as_of']}.",
        _threshold(stream),
    ]
    return Report(document, stream.geography, heading)


def _moment(stream: Stream, reports: Reports, as_of: str | None) -> tuple[int, int]:
    """The last period to scan, and the instant that is now. Says how they lie to the data."""
    calendar, lag = stream.calendar, stream.settings.lag
    periods = calendar.periods_of(reports.day)
    first, last = int(periods.min()), int(periods.max())
    if as_of is None:
        period, now = last, max(calendar.end(last), int(reports.reported_at.max()))
        notice = f"The file's last {calendar.unit} ends on {calendar.last_day(last)}."
    else:
        try:
            day = calendar.parse(as_of.strip(), "day")
            check_plausible(day, calendar.date_at(system_clock()))
        except InputError as error:
            raise InputError(f"--as-of: {error}") from None
        period = calendar.period_of(day)
        now, notice = calendar.end(period), ""
    notice += f" Scanning to {calendar.last_day(period - lag)}."
    latest = int(reports.day.max())
    by_day = stream.settings.dates == "day"
    if period - lag < first:
        notice += f" That is before the file begins, on {calendar.first_day(first)}."
    elif period - lag > last:
        notice += (
            f" The file ends on {calendar.last_day(last)}, so the counts of the last "
            f"{calendar.span(period - lag - last).removeprefix('1 ')} are {stream.settings.absent}."
        )
    elif period - lag == last and (
        calendar.end(last) > system_clock()
        or (by_day and latest < calendar.last_day(last).toordinal())
    ):
        notice += f" That {calendar.unit} may be incomplete: --set lag=1 leaves it out."
    print(notice.strip(), file=sys.stderr)
    return period - lag, now


def _as_the_daemon(stream: Stream, timeline: Timeline, period: int, now: int) -> Analysis:
    periods = track(
        calibration_periods(stream, timeline, period),
        "Scanning the past, to learn what is rare",
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    return analyse(stream, timeline, period, now, [replay(stream, timeline, p) for p in periods])


def _threshold(stream: Stream) -> str:
    settings = stream.settings
    if settings.p_value:
        return f"An alert needs a p-value of at most {settings.p_value:g}."
    if settings.recurrence_days:
        return f"An alert needs a recurrence interval of {settings.recurrence_days:,g} days."
    return f"The threshold allows about {settings.alerts_per_year:g} alerts in a usual year."


def _describe(problem: Problem) -> dict[str, Any]:
    return {
        "check": problem.check,
        "locations": list(problem.locations),
        "start": problem.start.isoformat(),
        "end": problem.end.isoformat(),
        "summary": problem.summary,
    }
