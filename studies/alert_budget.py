"""How often the defaults alert, and which outbreaks they find.

Run it as ``python -m studies.alert_budget [TABLE ...]``. docs/alert-budget.md has its tables.
"""

import csv
import sys
from datetime import date, timedelta
from functools import cache, partial
from statistics import fmean, median

import numpy as np

from studies import single_series, streams
from studies.streams import DATA, WEEKLY, backtest, busy, of_feed, real, without_outbreaks
from surveil.config.baselines import FarringtonSettings
from surveil.domain.timeline import FOR_EVER
from surveil.evaluation.backtest import Backtest
from surveil.evaluation.busy_streams import tally
from surveil.evaluation.injection import Planted
from surveil.evaluation.simulation import Feed
from surveil.evaluation.trials import inject
from surveil.parallel.local_pool import Workers, cores

INJECTED = ("rota_germany", "chickenpox_hungary", "flu_bybw")
KINDS, TRIALS = ("hot-spot", "large-hot-spot", "spike", "region-wide"), 300
# Each data set is scanned from its start until its last documented outbreak is over.
DOCUMENTED = {
    "salm_germany": date(2013, 12, 31),
    "measles_germany": date(2019, 12, 31),
    "covid_italy": date(2020, 9, 30),
}
METHODS = {
    "defaults": {},
    "permutation": {"detectors": ("permutation",), "recurrence_days": 100, "calibration_years": 0},
    "Farrington": {
        "detectors": ("farrington",),
        "farrington": FarringtonSettings(budgeted=False),
        "calibration_years": 0,
    },
}
# The first week in which a new stream is scanned, the first that is calibrated, and the end.
YOUNG_WEEKS, YOUNG_STARTS, YOUNG_STRIDE = np.array([11, 40, 104]), 11, 29


@cache
def default_backtest(name):
    return backtest(*real(name))


def busy_tallies(design, yearly, seeds=4, history_years=3):
    """Yields for each seed the tally by default, that under a quota, and the years scored."""
    for seed in range(seeds):
        feed, outbreaks = design(yearly, seed)
        first = feed.first_period + round(history_years * feed.calendar.per_year)
        test = backtest(*of_feed(feed), range(first, feed.first_period + len(feed.counts)))
        outcomes = test.outcome(), test.under(strict_budget=True).outcome()
        tallies = (tally(test.stream, each.events, outbreaks, test.periods) for each in outcomes)
        yield *tallies, outcomes[0].years


def first_year(yearly, seed):
    feed, outbreaks = busy(yearly, seed)
    return feed.part(feed.first_period, feed.first_period + 51), outbreaks


def busy_streams():
    yield "stream", "outbreaks a year", "scored", "found", "other alerts a year", "found if strict"
    rows = [("80 locations", busy, yearly) for yearly in (6, 12, 16, 24)]
    rows += [("80 locations, weeks 12 to 52", first_year, 12, 8, 0.21)]
    rows += [("a single series", streams.busy_series, yearly, 2) for yearly in (3, 6)]
    rows += [("sites that report once or twice a week", streams.reported_weekly, 12, 1, 0.25)]
    for name, design, yearly, *more in rows:
        ours, strict, years = zip(*busy_tallies(design, yearly, *more), strict=True)
        number = sum(len(each.trials) for each in ours)
        found = [f"{sum(each.found for each in own) / number:.0%}" for own in (ours, strict)]
        others = sum(each.other_alerts for each in ours) / sum(years)
        yield name, yearly, number, found[0], f"{others:.1f}", found[1]


def alerts_on_a_creeping_outbreak(seed):
    feed, outbreak = streams.creeping(seed)
    test = Backtest(*of_feed(feed), outbreak.periods, Workers())
    outcome = test.outcome()
    return (
        outcome.opened() - tally(test.stream, outcome.events, [outbreak], test.periods).other_alerts
    )


def creeping():
    yield "outbreaks", "one alert", "two", "more"
    alerts = np.array(Workers(cores()).map("", alerts_on_a_creeping_outbreak, range(30)))
    yield len(alerts), (alerts == 1).sum(), (alerts == 2).sum(), (alerts > 2).sum()


def places():
    yield "outbreaks found", "precision", "recall"
    tallies = busy_tallies(partial(busy, neighbourhood=7), 6, seeds=6)
    trials = [trial for ours, _, _ in tallies for trial in ours.trials]
    hits = [min(trial.hits.values(), key=lambda hit: hit.delay) for trial in trials if trial.hits]
    means = fmean(hit.precision for hit in hits), fmean(hit.recall for hit in hits)
    yield len(hits), *(f"{mean:.2f}" for mean in means)


def rates(test, budgets):
    outcomes = [test.under(alerts_per_year=budget).outcome() for budget in budgets]
    return [f"{outcome.alerts_per_year:.1f}" for outcome in outcomes]


def no_outbreaks():
    budgets = (1, 4, 12)
    yield "period", "mean count", "locations", *(f"budget {budget}" for budget in budgets)
    designs = [(mean, 6) for mean in (0.3, 3, 30)] + [(30, 1)]
    for unit in ("week", "day"):
        for seed, (mean, side) in enumerate(designs):
            test = backtest(*without_outbreaks(unit, mean, seed, side))
            yield unit, mean, side**2, *rates(test, budgets)


def real_streams():
    yield "stream", "locations", "years", "alerts a year", "with `strict_budget`"
    opened = []
    for name in WEEKLY:
        test = default_backtest(name) if name in INJECTED else backtest(*real(name))
        ours, strict = test.outcome(), test.under(strict_budget=True).outcome()
        opened.append(ours.alerts_per_year)
        figures = (f"{each.alerts_per_year:.1f}" for each in (ours, strict))
        yield f"`{name}`", len(test.stream.geography), f"{ours.years:.0f}", *figures
    yield "median", "", "", f"{median(opened):.1f}", ""


def opening_weeks(feed):
    periods = range(feed.first_period, feed.first_period + len(feed.counts))
    events = Backtest(*of_feed(feed), periods, Workers()).outcome().events
    opened = (e["as_of"] for e in events if (e["event"], e["kind"]) == ("opened", "cluster"))
    return [feed.calendar.period_of(date.fromisoformat(day)) - 1 - periods[0] for day in opened]


def young_streams():
    """Each stream starts afresh at several dates in its last eight years, with no history."""
    yield "stream", "weeks 12 to 40", "weeks 41 to 104"
    for name in (*INJECTED, "salm_newport"):
        stream, timeline = real(name)
        series = timeline.snapshot(int(timeline.period[-1]), FOR_EVER - 1).series
        counts, first = np.nan_to_num(series.counts), series.first_period
        whole = Feed(stream.calendar, stream.geography, first, counts, ())
        starts = range(first, first + YOUNG_STARTS * YOUNG_STRIDE, YOUNG_STRIDE)
        feeds = [whole.part(start, start + int(YOUNG_WEEKS[-1]) - 1) for start in starts]
        weeks = np.concatenate(Workers(cores()).map("", opening_weeks, feeds))
        years = len(feeds) * np.diff(YOUNG_WEEKS) / stream.calendar.per_year
        yield f"`{name}`", *(f"{rate:.1f}" for rate in np.histogram(weeks, YOUNG_WEEKS)[0] / years)


def injected():
    yield "stream", *KINDS
    for name in INJECTED:
        test = default_backtest(name)
        trials = [inject(test, test.outcome(), kind, TRIALS, seed=1) for kind in KINDS]
        yield f"`{name}`", *(f"{fmean(bool(t.hits) for t in own):.0%}" for own in trials)


def documented_outbreaks(name, stream):
    """Returns the outbreaks of a data set's list by their names."""
    with (DATA / name / "outbreaks.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    outbreaks = {}
    for row in rows:
        days = (date.fromisoformat(row[end]) for end in ("start", "end"))
        first, last = map(stream.calendar.period_of, days)
        columns = [stream.geography.index[r["location"]] for r in rows if r["name"] == row["name"]]
        outbreaks[row["name"]] = Planted("known", tuple(columns), range(first, last + 1))
    return outbreaks


def documented():
    """The date of the first event that names one of each outbreak's places while it lasts."""
    yield "outbreak", *METHODS
    totals = np.zeros(len(METHODS), dtype=int)
    for name, end in DOCUMENTED.items():
        stream, timeline = real(name)
        outbreaks = documented_outbreaks(name, stream)
        periods = range(int(timeline.period[0]), stream.calendar.period_of(end) + 1)
        outcomes = [backtest(stream, timeline, periods, **s).outcome() for s in METHODS.values()]
        for title, outbreak in outbreaks.items():
            began = stream.calendar.first_day(outbreak.periods[0])
            hits = [tally(stream, o.events, [outbreak], periods).trials[0].hits for o in outcomes]
            totals += [bool(own) for own in hits]
            delays = [min((hit.delay for hit in own.values()), default=None) for own in hits]
            yield title, *("missed" if d is None else began + timedelta(d) for d in delays)
        yearly = (
            f"{each.alerts_per_year:.1f}" if each.years else "cannot run" for each in outcomes
        )
        yield f"*alerts a year in `{name}`*", *yearly
    yield "**found**", *totals


TABLES = {
    "busy": busy_streams,
    "places": places,
    "creeping": creeping,
    "noise": no_outbreaks,
    "real": real_streams,
    "young": young_streams,
    "injected": injected,
    "documented": documented,
    "single": single_series.table,
}


def main(names):
    for name in names:
        print(f"\n## {name}\n")
        for number, row in enumerate(TABLES[name]()):
            print("| " + " | ".join(map(str, row)) + " |", flush=True)
            if not number:
                print("|---" * len(row) + "|")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - TABLES.keys():
        sys.exit(f"There is no table {min(unknown)}. There are {', '.join(TABLES)}.")
    main(sys.argv[1:] or TABLES)
