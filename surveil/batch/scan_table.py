"""Analyses a table of reports, either as the daemon would or retrospectively."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from surveil.alerts.problem_wording import describe_problems
from surveil.alerts.wording import describe_result
from surveil.batch import latent_fits
from surveil.batch.hints import short_history_hint
from surveil.batch.report import Report, without_noise
from surveil.config.streams import Stream
from surveil.detection.analysis import analyse
from surveil.detection.calibration import calibration_periods
from surveil.detection.context import Context
from surveil.detection.replay import replay
from surveil.detection.retrospective import USUAL_LEVEL, look_back
from surveil.detection.study_periods import study_length
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError
from surveil.domain.findings import Analysis, DetectorResult
from surveil.domain.periods import check_plausible
from surveil.domain.problems import Problem
from surveil.domain.reports import Reports
from surveil.domain.timeline import Timeline
from surveil.domain.versions import Versions
from surveil.parallel.local_pool import cores
from surveil.parallel.progress import shown_workers
from surveil.quality import review


def scan_table(
    stream: Stream, reports: Reports, as_of: str | None, retrospective: bool, plot: Path | None
) -> Report:
    """Runs the stream's detectors on the reports, and returns what ``surveil scan`` shows."""
    calendar = stream.calendar
    if plot:
        latent_fits.check_plot(plot, stream.settings.detectors)
    period, now = _moment(stream, reports, as_of)
    timeline = stream.timeline(Versions.received(reports, max(now, system_clock())))
    if retrospective:
        stream = _for_looking_back(stream, timeline, period)
        analysis = _look_back(stream, timeline, period, now)
    else:
        analysis = _as_the_daemon(stream, timeline, period, now)
    document = {
        "as_of": calendar.date_at(now).isoformat(),
        "period": calendar.name,
        "end": calendar.last_day(period).isoformat(),
        "results": [describe_result(stream, without_noise(r)) for r in analysis.results],
        "problems": _described(stream, analysis.problems),
        "nowcast": [dict(each) for each in analysis.nowcast],
    }
    places = f"{len(stream.geography):,} locations" if len(stream.geography) > 1 else "one series"
    heading = [
        f"{'Retrospective scan' if retrospective else 'Scan'} of {stream.name} cases by "
        f"{calendar.name}, {places}, to {document['end']}, as known on {document['as_of']}.",
        _threshold(stream),
        *short_history_hint(stream, [analysis]),
    ]
    if plot:
        snapshot = review(stream, timeline, period, now).snapshot
        latent_fits.write_plot(plot, stream, snapshot, analysis.results)
    remarks = {result.detector: _remarks(stream, result) for result in analysis.results}
    return Report(document, stream.geography, heading, remarks)


def _moment(stream: Stream, reports: Reports, as_of: str | None) -> tuple[int, int]:
    """Returns the last period to scan and the instant to scan at, and tells the user of both."""
    calendar, lag = stream.calendar, stream.settings.lag
    periods = calendar.periods_of(reports.day)
    first, last = int(periods.min()), int(periods.max())
    if as_of is None:
        period, now = last, max(calendar.end(last), int(reports.reported_at.max()))
    else:
        try:
            day = calendar.parse(as_of.strip(), "day")
            check_plausible(day, calendar.date_at(system_clock()))
        except InputError as error:
            raise InputError(f"--as-of: {error}") from None
        period = calendar.period_of(day)
        now = calendar.end(period)
    why = "" if as_of is not None else f", the end of the file{' less the lag' * (lag > 0)}"
    notice = f"Scanning to {calendar.last_day(period - lag)}{why}."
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
    print(notice, file=sys.stderr)
    return period - lag, now


def _as_the_daemon(stream: Stream, timeline: Timeline, period: int, now: int) -> Analysis:
    periods = calibration_periods(stream, timeline, period)
    with shown_workers() as workers:
        past = workers.map("Learning what is rare", partial(replay, stream, timeline), periods)
    return analyse(stream, timeline, period, now, past)


def _for_looking_back(stream: Stream, timeline: Timeline, period: int) -> Stream:
    """Returns the stream with a p-value as its threshold, and a study period set."""
    whole = max(1, period + 1 - int(timeline.period[0])) if len(timeline) else 1
    timeline.room = max(timeline.room, whole)
    settings = stream.settings
    changes = {
        "p_value": settings.p_value or USUAL_LEVEL,
        "recurrence_days": None,
        "study_period": settings.study_period or max(whole, 2 * stream.max_duration),
    }
    return replace(stream, settings=settings.model_copy(update=changes))


def _look_back(stream: Stream, timeline: Timeline, period: int, now: int) -> Analysis:
    """Runs the retrospective analysis. For the latent fits, it cuts ``timeline`` to the study."""
    analysis = look_back(stream, timeline, period, now, cores())
    if set(stream.settings.detectors).isdisjoint(latent_fits.LATENT_DETECTORS):
        return analysis
    timeline.room = study_length(stream)
    snapshot = review(stream, timeline, period, now).snapshot
    context = Context(stream, snapshot, stream.settings.replicates)
    results = (
        latent_fits.look_back(context, r.detector)
        if r.detector in latent_fits.LATENT_DETECTORS
        else r
        for r in analysis.results
    )
    return replace(analysis, results=tuple(results))


def _remarks(stream: Stream, result: DetectorResult) -> list[str]:
    """Returns the lines to print under one detector's clusters."""
    lines = list(latent_fits.fit_lines(stream, result))
    if gaps := result.details.get("locations_with_gaps"):
        lines.append(
            f"Missing counts in {gaps:,} of the locations weaken the test there: each is compared "
            "only with those that have the same gaps."
        )
    return lines


def _threshold(stream: Stream) -> str:
    """Returns a sentence that says what it takes to be an alert."""
    settings = stream.settings
    if settings.p_value:
        return f"An alert needs a p-value of at most {settings.p_value:g}."
    if settings.recurrence_days:
        return f"An alert needs a recurrence interval of {settings.recurrence_days:,g} days."
    budget = f"{settings.alerts_per_year:g} alert{'s' * (settings.alerts_per_year != 1)}"
    on_top = "" if settings.strict_budget else " Plain outbreaks come on top."
    return f"The threshold allows about {budget} in a usual year.{on_top}"


def _described(stream: Stream, problems: Sequence[Problem]) -> list[dict[str, Any]]:
    """Describes the problems. Those of one check that began together are one entry."""
    groups: dict[tuple[str, date], list[Problem]] = {}
    for problem in sorted(problems, key=lambda each: -each.share):
        groups.setdefault((problem.check, problem.start), []).append(problem)
    return [
        {"check": check, **describe_problems(stream, own)} for (check, _), own in groups.items()
    ]
