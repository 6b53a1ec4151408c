"""Alerts a year against the budget, and injected outbreaks found, with the default detectors.

Run it as ``python -m studies.alert_budget [NAME ...]``. docs/alert-budget.md has its tables.
"""

import sys
from contextlib import redirect_stderr
from dataclasses import replace
from datetime import date
from io import StringIO
from pathlib import Path
from statistics import fmean

import numpy as np

from surveil.cli.files import open_files
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.periods import Calendar
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.evaluation.backtest import Backtest
from surveil.evaluation.performance import trade_offs
from surveil.evaluation.simulation import simulate, usual_holidays
from surveil.evaluation.trials import inject
from surveil.evaluation.workers import Workers, cores

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
INJECTED = ("rota_germany", "chickenpox_hungary", "flu_bybw")
SIMULATED = {"daily, mean 3": 3.0, "daily, mean 0.3": 0.3, "daily, mean 30": 30.0}
BUDGETS = (1, 2, 4, 8, 12)
KINDS = ("hot-spot", "large-hot-spot", "spike", "region-wide")
TRIALS = 300
HISTORY_YEARS = 3


def real(name):
    folder = DATA / name
    with redirect_stderr(StringIO()):
        stream, reports = open_files(
            next(folder.glob("counts.csv*")), folder / "locations.csv", [], []
        )
    return stream, stream.timeline(Versions.received(reports, FOR_EVER))


def simulated(name):
    """Nine years with weekday effects, holidays that the stream is not told of, and a trend."""
    calendar = Calendar("day")
    periods = range(*(calendar.period_of(date(year, 1, 1)) for year in (2016, 2025)))
    feed = simulate(
        calendar,
        periods,
        seed=list(SIMULATED).index(name),
        mean=SIMULATED[name],
        trend=0.05,
        wander=0.1,
        holidays=usual_holidays(calendar, periods),
    )
    stream = Stream(StreamSettings(name="simulated", period="day"), feed.geography)
    return stream, stream.timeline(Versions.received(feed.reports(), FOR_EVER))


def backtest(stream, timeline, **settings):
    stream = replace(stream, settings=stream.settings.model_copy(update=settings))
    first = int(timeline.period[0]) + round(HISTORY_YEARS * stream.calendar.per_year)
    return Backtest(stream, timeline, range(first, int(timeline.period[-1]) + 1), Workers(cores()))


def within_budget(test, most=4.0):
    """The backtest at the default budget, lowered until at most that many alerts a year opened."""
    budget = most
    while (outcome := test.outcome(budget)).alerts_per_year > most:
        budget -= 0.1
    settings = test.stream.settings.model_copy(update={"alerts_per_year": budget})
    test.stream = replace(test.stream, settings=settings)
    return outcome


def injection_row(name, test):
    outcome = within_budget(test)
    trials = {kind: inject(test, outcome, kind, TRIALS, seed=1) for kind in KINDS}
    found = [fmean(bool(trial.hits) for trial in trials[kind]) for kind in KINDS]
    rival = backtest(test.stream, test.timeline, detectors=("farrington",))
    curve = trade_offs(rival, inject(rival, rival.outcome(), KINDS[0], TRIALS, seed=1))[0]
    rising = np.maximum.accumulate(curve.alerts_per_year)
    shares = [
        *found,
        fmean("negbin-lr" in trial.hits for trial in trials["region-wide"]),
        np.interp(outcome.alerts_per_year, rising, curve.found),
    ]
    cells = " | ".join(f"{share:.0%}" for share in shares)
    return f"| `{name}` | {outcome.alerts_per_year:.1f} | {cells} |", found[:3]


def main(names):
    print("| stream | years | " + " | ".join(f"budget {budget}" for budget in BUDGETS) + " |")
    print("|---" * (2 + len(BUDGETS)) + "|")
    rows = []
    for name in names:
        test = backtest(*(simulated if name in SIMULATED else real)(name))
        outcomes = [test.outcome(budget) for budget in BUDGETS]
        rates = " | ".join(f"{outcome.alerts_per_year:.1f}" for outcome in outcomes)
        print(f"| {name} | {outcomes[0].years:.1f} | {rates} |", flush=True)
        if name in INJECTED:
            rows.append(injection_row(name, test))
    if rows:
        others = "region-wide, by `negbin-lr` | hot-spot, by Farrington"
        print(f"\n| stream | alerts a year | {' | '.join(KINDS)} | {others} |")
        print("|---" * (4 + len(KINDS)) + "|")
        print(*(row for row, _ in rows), sep="\n")
        print(f"\nThe mean over the local kinds: {np.mean([found for _, found in rows]):.0%}")


if __name__ == "__main__":
    main(sys.argv[1:] or [*INJECTED, "salm_newport", *SIMULATED])
