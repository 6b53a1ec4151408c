"""The default for a single series against improved Farrington, on Noufaily's 42 scenarios.

The design is that of Noufaily and others (2013). Each series has 624 weeks, with four outbreaks in
its past. Its last 49 weeks are scanned as they are, for the false alerts, and then again with one
outbreak of each size from 1 to 10 standard deviations.
"""

from datetime import date
from itertools import product

import numpy as np

from studies.streams import WEEK, of_feed
from surveil.baselines import farrington
from surveil.detection.analysis import judged, search
from surveil.domain.forecasts import Series
from surveil.domain.geography import SINGLE_SERIES
from surveil.evaluation.backtest import Backtest, undecided
from surveil.evaluation.injection import Injected, Planted
from surveil.evaluation.simulation import Feed
from surveil.parallel.local_pool import Workers, cores

# θ, β, γ₁, γ₂ and φ.
ROWS = (
    (0.1, 0.0025, 0.6, 0.6, 1.5),
    (-2, 0.005, 0.1, 0.3, 2),
    (1.5, 0.003, 0.2, -0.4, 1),
    (0.5, 0.002, 0.5, 0.5, 5),
    (2.5, 0.001, 1, 0.1, 3),
    (3.75, 0.001, 0.1, -0.1, 1.1),
    (5, 0.0001, 0.05, 0.01, 1.2),
)
SCENARIOS = list(product(ROWS, (False, True), (0, 1, 2)))
WEEKS, SCANNED, REPEATS, BUDGETS = 624, 49, 2, (1, 2, 4)
FIRST = WEEK.period_of(date(2010, 1, 4))
QUIET = 3


def outbreak(rng, deviations, start, size):
    """Returns the extra cases of each week from ``start`` on, as far as the series goes."""
    delays = rng.lognormal(0, 0.5, rng.poisson(size * deviations[start])).astype(int)
    return np.bincount(delays, minlength=1)[: WEEKS - start]


def simulated(scenario, rng):
    """Returns the counts, and the start and extra cases of each current outbreak that has any."""
    (level, slope, cosine, sine, ratio), trend, waves = scenario
    t = np.arange(1, WEEKS + 1)
    angles = 2 * np.pi * np.outer(np.arange(1, waves + 1), t) / 52
    season = (cosine * np.cos(angles) + sine * np.sin(angles)).sum(axis=0)
    means = np.exp(level + trend * slope * t + season)
    counts = rng.poisson(rng.gamma(means / (ratio - 1), ratio - 1) if ratio > 1 else means)
    deviations = np.sqrt(ratio * means)
    for start in rng.integers(312, WEEKS - SCANNED, 4):
        extra = outbreak(rng, deviations, start, rng.choice([2, 3, 5, 10]))
        counts[start : start + len(extra)] += extra
    starts = rng.integers(WEEKS - SCANNED, WEEKS, 10).tolist()
    current = [(start, outbreak(rng, deviations, start, k)) for k, start in enumerate(starts, 1)]
    return counts, [(start, extra) for start, extra in current if extra.any()]


def by_default(counts, current):
    """Returns the false alerts at each budget, and whether each outbreak is found at each."""
    stream, timeline = of_feed(Feed(WEEK, SINGLE_SERIES, FIRST, counts[:, None], ()))
    test = Backtest(stream, timeline, range(FIRST + WEEKS - SCANNED, FIRST + WEEKS), Workers())
    tests = [test.under(alerts_per_year=budget) for budget in BUDGETS]
    found = np.zeros((len(current), len(tests)), dtype=bool)
    for row, (start, extra) in zip(found, current, strict=True):
        periods = range(FIRST + start, FIRST + start + len(extra))
        injected = Injected(timeline, Planted("current", (0,), periods, extra[:, None]))
        for period in (period for period in periods if not row.all()):
            scan = search(stream, injected, period, WEEK.end(period))
            if names := undecided(tests[-1].stream, tests[-1].calibrations[period], scan):
                scan = search(stream, injected, period, WEEK.end(period), names)
                verdicts = (judged(each.stream, scan, each.calibrations[period]) for each in tests)
                row |= [any(finding.alert for finding in each.findings) for each in verdicts]
    return [each.outcome().opened() for each in tests], found


def by_farrington(counts, current):
    """Returns the p-value of each scanned week, and the least one during each outbreak."""

    def p_value(values, week):
        verdicts = farrington(Series(WEEK, FIRST, values[: week + 1, None].astype(float)))
        return 1.0 if np.isnan(verdicts.upper_bound[0]) else verdicts.p_value[0]

    least = []
    for start, extra in current:
        values = counts.copy()
        values[start : start + len(extra)] += extra
        least.append(min(p_value(values, start + week) for week in range(len(extra))))
    return [p_value(counts, week) for week in range(WEEKS - SCANNED, WEEKS)], least


def trial(number):
    counts, current = simulated(SCENARIOS[number % len(SCENARIOS)], np.random.default_rng(number))
    return *by_default(counts, current), *by_farrington(counts, current)


def false_alerts(p_values, level):
    """Alarms within the quiet spell of each other count as one alert, as ours do."""
    weeks = [np.flatnonzero(series <= level) for series in p_values]
    return sum((np.diff(each, prepend=-QUIET - 1) > QUIET).sum() for each in weeks)


def table():
    trials = Workers(cores()).map("", trial, range(REPEATS * len(SCENARIOS)))
    alerts, found, p_values, least = zip(*trials, strict=True)
    found, least, p_values = np.vstack(found), np.concatenate(least), np.array(p_values)
    years = len(trials) * SCANNED / WEEK.per_year
    yield "budget", "false alerts a year", "outbreaks", "found", "found by Farrington", "its level"
    for budget, ours, hits in zip(BUDGETS, np.sum(alerts, axis=0), found.T, strict=True):
        level = next(p for p in np.unique(p_values) if false_alerts(p_values, p) >= ours)
        shares = f"{hits.mean():.1%}", f"{np.mean(least <= level):.1%}"
        yield budget, f"{ours / years:.2f}", len(hits), *shares, f"{level:.3f}"
