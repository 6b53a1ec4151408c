"""Defines ``surveil backtest``, which prints the alerts that the daemon would have sent."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveil.cli.outputs import files_in, keep_inputs
from surveil.domain.errors import InputError, quoted

if TYPE_CHECKING:
    from surveil.config.streams import Stream
    from surveil.domain.timeline import Timeline

_KINDS = "hot-spot, large-hot-spot, emerging, spike or region-wide"
_MAX_PER_YEAR = 365
"""``--per-year`` injects at most this many outbreaks a year."""


def backtest(
    counts: Annotated[Path | None, typer.Argument(help="A table of counts or cases.")] = None,
    locations: Annotated[Path | None, typer.Option(help="Ids with coordinates.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="Take the stream's settings, and its stored reports.")
    ] = None,
    stream: Annotated[
        str | None, typer.Option(help="A stream of --config, or of the file.")
    ] = None,
    from_: Annotated[
        str | None,
        typer.Option("--from", help="The first date. Earlier data still feed baselines."),
    ] = None,
    to: Annotated[str | None, typer.Option(help="The last date.")] = None,
    detector: Annotated[list[str] | None, typer.Option(help="May be repeated.")] = None,
    set_: Annotated[list[str] | None, typer.Option("--set", help="A stream's KEY=VALUE.")] = None,
    inject: Annotated[
        list[str] | None, typer.Option(help=f"Add outbreaks of a kind: {_KINDS}.")
    ] = None,
    trials: Annotated[
        int, typer.Option(min=1, help="Outbreaks of each kind to inject, one at a time.")
    ] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Of the injected outbreaks.")] = 1,
    known: Annotated[
        Path | None, typer.Option(help="A table of real outbreaks to find: location,start,end.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write a page of HTML here.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes. All cores if unset.")
    ] = None,
    executor: Annotated[
        str, typer.Option(help="Or a Dask scheduler, such as tcp://dask:8786.")
    ] = "local",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    per_year: Annotated[
        float | None,
        typer.Option(help="Inject so many outbreaks a year throughout the history, all at once."),
    ] = None,
) -> None:
    """Replay a file or a stored stream, and print the alerts that the daemon would have sent."""
    from surveil.cli.backtest_output import print_backtest
    from surveil.cli.replayed import open_replayed
    from surveil.evaluation import trials as outbreak_trials
    from surveil.evaluation.backtest import Backtest
    from surveil.evaluation.busy_streams import plant_throughout, tally
    from surveil.evaluation.injection import KINDS, Injected
    from surveil.evaluation.performance import performances, trade_offs
    from surveil.evaluation.report import render_report
    from surveil.formats.tables import read_outbreaks
    from surveil.parallel.progress import shown_workers

    kinds = list(dict.fromkeys(inject or []))
    for kind in set(kinds) - KINDS.keys():
        raise InputError(f"--inject: {quoted(kind)} is not a kind of outbreak. Use {_KINDS}.")
    if per_year is not None and not 0 < per_year <= _MAX_PER_YEAR:
        raise InputError(
            f"--per-year is {per_year:g}. Give a number above 0, up to {_MAX_PER_YEAR}."
        )
    if per_year and not kinds:
        raise InputError(f"--per-year needs a kind of outbreak. Add --inject with {_KINDS}.")
    if report and (report.is_dir() or not report.absolute().parent.is_dir()):
        raise InputError(f"--report: {report} must be a file in a folder that exists.")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report: {report} would be a page of HTML. End its name with .html.")
    target, timeline = open_replayed(counts, locations, config, stream, detector or [], set_ or [])
    inputs = [*filter(None, [counts, known, config]), *files_in(target.settings.model_dump())]
    keep_inputs([report] if report else [], inputs)
    periods, calendar = _periods(target, timeline, from_, to), target.calendar
    known_outbreaks, notices = (
        read_outbreaks(known, calendar, target.geography) if known else ((), ())
    )
    first, last = calendar.first_day(periods[0]), calendar.last_day(periods[-1])
    if kinds:
        outbreak_trials.check_injectable(target, timeline)
    planted = plant_throughout(target, timeline, kinds, per_year, seed) if per_year else []
    if per_year and not any(p.periods[0] in periods and p.periods[-1] in periods for p in planted):
        raise InputError(
            f"--per-year: at that rate no outbreak falls between {first} and {last}. Raise it."
        )
    print(*notices, f"Replaying {first} to {last}.", sep="\n", file=sys.stderr)
    with shown_workers(workers, executor) as pool:
        test = Backtest(
            target, Injected(timeline, *planted) if planted else timeline, periods, pool
        )
        outcome = test.outcome()
        trial_results = outbreak_trials.known(test, outcome, known_outbreaks)
        if known and not trial_results:
            raise InputError(f"{known}: no outbreak lies between {first} and {last}.")
        for kind in () if planted else kinds:
            trial_results += outbreak_trials.inject(test, outcome, kind, trials, seed)
    injected_tally = tally(target, outcome.events, planted, periods) if planted else None
    rows = performances(
        target.settings.detectors,
        [*trial_results, *(injected_tally.trials if injected_tally else ())],
    )
    curves = trade_offs(test, trial_results) if trial_results and (report or as_json) else []
    if report:
        report.write_text(
            render_report(test, outcome, rows, curves, injected_tally), encoding="utf-8"
        )
    if not as_json:
        print_backtest(test, outcome, rows, injected_tally)
        return
    figures = {
        "scans": len(outcome.scans),
        "from": str(first),
        "to": str(last),
        "years": outcome.years,
        "alerts": outcome.opened(),
        "alerts_per_year": outcome.alerts_per_year,
        "data_quality_alerts": outcome.opened("data_quality"),
        "skipped": [asdict(each) for each in outcome.skipped()],
        "outbreaks": [asdict(row) for row in rows],
        "injected": injected_tally
        and {
            "outbreaks": len(injected_tally.trials),
            "found": injected_tally.found,
            "other_alerts": injected_tally.other_alerts,
            "other_alerts_per_year": injected_tally.other_alerts / outcome.years
            if outcome.years
            else 0.0,
        },
        "trade_offs": [asdict(curve) for curve in curves],
        "events": outcome.events,
    }
    print(json.dumps(figures))


def _periods(stream: "Stream", timeline: "Timeline", from_: str | None, to: str | None) -> range:
    """Returns the periods from ``--from`` to ``--to``, limited to those that the data cover."""
    calendar = stream.calendar

    def period(option: str, text: str) -> int:
        try:
            return calendar.period_of(calendar.parse(text, "day"))
        except InputError as error:
            raise InputError(f"{option}: {error}") from None

    oldest, newest = int(timeline.period[0]), int(timeline.period[-1])
    first = max(period("--from", from_), oldest) if from_ else oldest
    last = min(period("--to", to), newest) if to else newest
    if first > last:
        raise InputError(
            "no period lies between --from and --to. The data run from "
            f"{calendar.first_day(oldest)} to {calendar.last_day(newest)}."
        )
    return range(first, last + 1)
