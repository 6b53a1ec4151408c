"""Simulated feeds with one known fault or outbreak each: what the checks and scans make of them.

python -m studies.quality_feeds [FEED]...

Each kind of feed is drawn from the same seeds, with levels that differ from draw to draw. A cluster
is counted where a score passes 10, which chance alone seldom reaches. The alert budget takes no
part, since it would learn a feed's faults and raise its threshold to match.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from surveil.detection.analysis import search
from surveil.domain.arrays import Floats
from surveil.quality import review
from tests.quality.feeds import Feed

DRAWS, PERIODS, CLUSTER_SCORE = 30, 120, 10
USUAL_DELAY = [0.3, 0.4, 0.2, 0.1]
LONG_DELAY = [0.03, 0.67, 0.3]


@dataclass(frozen=True)
class Trial:
    """One feed and its truth.

    scans: the rows that are scanned, counted from the end.
    alerts: the checks that are right to raise an alert. The first is the one that should.
    outbreak: the index of the cells that hold an outbreak, with rows counted from the start.
    late: whether the scans are all made at the end of the feed, as for very late reports.
    location: the only location that an alert may name, if the fault is in one.
    """

    feed: Feed
    scans: Sequence[int] = (-3, -2, -1)
    alerts: Sequence[str] = ()
    outbreak: tuple[slice, int | slice] | None = None
    late: bool = False
    location: str | None = None


FEEDS: dict[str, Callable[[Generator], Trial]] = {}


def feed(make: Callable[[Generator], Trial]) -> Callable[[Generator], Trial]:
    FEEDS[make.__name__] = make
    return make


def means(rng: Generator, low: float, high: float, locations: int = 12) -> Floats:
    """[T, L]: seasonal means, in locations of unequal size, about a level from low to high."""
    level = np.exp(rng.uniform(np.log(low), np.log(high))) * rng.lognormal(0, 0.4, locations)
    season = np.exp(0.3 * np.sin(np.arange(PERIODS) * 2 * np.pi / 52 + rng.uniform(0, 7)))
    return np.outer(season, level)


def drawn(rng: Generator, mean: Floats, shape: float = 50) -> Floats:
    return rng.poisson(mean * rng.gamma(shape, 1 / shape, mean.shape)).astype(float)


def counts(rng: Generator, low: float, high: float, locations: int = 12) -> Floats:
    return drawn(rng, means(rng, low, high, locations))


def with_large_location(rng: Generator, locations: int = 12) -> Floats:
    mean = means(rng, 10, 60, locations)
    mean[:, 0] = mean[:, 1:].sum(axis=1) * np.exp(rng.uniform(-2, 1))
    return mean


def held_back(cases: Floats, columns: int | slice, first: int, stop: int) -> Floats:
    cases[stop, columns] += cases[first:stop, columns].sum(axis=0)
    cases[first:stop, columns] = 0
    return cases


def delayed(rng: Generator, cases: Floats, shares: Sequence[float] = USUAL_DELAY) -> Floats:
    return rng.multinomial(cases.astype(int), shares).astype(float)


def either_absent(rng: Generator) -> str:
    return str(rng.choice(["zero", "missing"]))


# Sound feeds.


@feed
def noisy(rng: Generator) -> Trial:
    return Trial(Feed(drawn(rng, means(rng, 0.3, 50), rng.uniform(1, 6))), (-21, -11, -1))


@feed
def seasons_end_at_different_times(rng: Generator) -> Trial:
    weeks = (np.arange(PERIODS)[:, None] - rng.normal(0, 2, 12)) % 52
    wave = np.exp(-(((weeks - 48) / 3) ** 2)) + np.exp(-(((weeks + 4) / 3) ** 2))
    return Trial(Feed(drawn(rng, means(rng, 20, 300) * wave, 5)), (-23, -17, -14, -11))


@feed
def shares_drift(rng: Generator) -> Trial:
    drift = np.exp(rng.normal(0, rng.uniform(0.02, 0.1), (PERIODS, 12)).cumsum(axis=0))
    return Trial(Feed(drawn(rng, means(rng, 3, 100) * drift)), (-17, -9, -1))


@feed
def no_reports_at_weekends(rng: Generator) -> Trial:
    cases, columns = counts(rng, 3, 50), slice(rng.choice([1, 3, 12]))
    for saturday in range(5, PERIODS - 2, 7):
        held_back(cases, columns, saturday, saturday + 2)
    return Trial(Feed(cases, period="day"), (-3, -2, -1))


@feed
def small_counts_suppressed(rng: Generator) -> Trial:
    cases = counts(rng, 0.3, 10, rng.choice([1, 4, 12, 40]))
    since = cases[rng.choice([0, PERIODS - 8]) :]
    since[(since < 5) & (since >= rng.integers(2))] = np.nan
    return Trial(Feed(cases, absent="missing", suppressed=True), (-5, -3, -1))


@feed
def one_location_suppressed(rng: Generator) -> Trial:
    cases = counts(rng, 40, 100)
    cases[:, :1] = counts(rng, 8, 12, 1)
    cases[-4:, 0] = np.nan
    cases[cases < 10] = np.nan
    return Trial(Feed(cases, absent="missing", suppressed=True))


@feed
def small_change_of_level(rng: Generator) -> Trial:
    mean = means(rng, 200, 2000)
    mean[-22:, 4] *= 1.55
    return Trial(Feed(drawn(rng, mean, 500)), (-5, -1))


@feed
def new_location_builds_up(rng: Generator) -> Trial:
    mean, weeks = means(rng, 20, 200), rng.integers(32, 44)
    mean[-weeks : 16 - weeks, 4] /= 3
    cases = drawn(rng, mean)
    cases[:-weeks, 4] = np.nan
    return Trial(Feed(cases, absent="missing"), (-9, -5, -1))


@feed
def rows_often_missing(rng: Generator) -> Trial:
    cases = counts(rng, 0.3, 10)
    cases[rng.random(cases.shape) < rng.choice([0.02, 0.1, 0.5], 12)] = np.nan
    return Trial(Feed(cases, absent="missing"), (-9, -5, -1))


# Faults.


@feed
def large_location_silent(rng: Generator) -> Trial:
    cases = drawn(rng, with_large_location(rng))
    cases[-8:, 0] = rng.poisson(rng.choice([0, 0.01]) * cases[-9, 0], 8) * (np.arange(8) > 0)
    return Trial(Feed(cases), (-8, -5, -1), ["silent", "stale"])


@feed
def small_location_silent(rng: Generator) -> Trial:
    cases = counts(rng, 2, 10)
    cases[-8:, 2] = 0
    return Trial(Feed(cases), (-5, -3, -1), ["silent"])


@feed
def rows_stop_or_go_blank(rng: Generator) -> Trial:
    cases = counts(rng, 0.3, 40)
    cases[-4:, 2] = np.nan
    return Trial(Feed(cases, absent="missing", suppressed=rng.random() < 0.5), alerts=["silent"])


@feed
def second_silence(rng: Generator) -> Trial:
    cases = counts(rng, 15, 60)
    cases[-45:-15, 2] = cases[-5:, 2] = 0
    return Trial(Feed(cases), alerts=["silent"])


@feed
def back_from_a_long_silence(rng: Generator) -> Trial:
    cases = drawn(rng, with_large_location(rng))
    cases[-30:-3, rng.integers(2)] = 0
    return Trial(Feed(cases))


@feed
def backlog(rng: Generator) -> Trial:
    cases = held_back(counts(rng, 8, 200), 5, -2 - rng.integers(2, 7), -2)
    second_part = cases[-2, 5] // 2 * rng.integers(2)
    cases[-2:, 5] += [-second_part, second_part]
    return Trial(Feed(cases), (-2, -1), ["backlog"])


@feed
def one_week_missed_and_doubled(rng: Generator) -> Trial:
    return Trial(Feed(held_back(counts(rng, 20, 200), 5, -3, -2)))


@feed
def stale_then_backlog(rng: Generator) -> Trial:
    cases = held_back(counts(rng, 5, 60, rng.choice([1, 12])), slice(None), -6, -2)
    return Trial(Feed(cases), alerts=["stale", "backlog"])


@feed
def few_locations_have_reported(rng: Generator) -> Trial:
    cases = counts(rng, 2, 10, 40)
    cases[-rng.integers(1, 4) :, 6:] = 0
    return Trial(Feed(cases), (-1,))


@feed
def step(rng: Generator) -> Trial:
    mean = means(rng, 3, 100)
    mean[-26:, 4] *= rng.choice([0.3, 2, 4])
    return Trial(Feed(drawn(rng, mean)), (-9, -5, -1), ["step"], location="L4")


@feed
def step_where_shares_swing(rng: Generator) -> Trial:
    mean = means(rng, 10, 100) * np.repeat(rng.lognormal(0, 0.25, (PERIODS // 8, 12)), 8, axis=0)
    mean[-48:, 4] *= rng.choice([0.25, 4])
    return Trial(Feed(drawn(rng, mean)), (-29, -5, -1), ["step"], location="L4")


@feed
def large_location_falls(rng: Generator) -> Trial:
    mean = with_large_location(rng)
    mean[-20:, 0] *= rng.uniform(0.2, 0.5)
    return Trial(Feed(drawn(rng, mean)), (-20, -15, -4, -1), ["step"], location="L0")


# Outbreaks.


@feed
def huge_outbreak_among_small_counts(rng: Generator) -> Trial:
    cases = counts(rng, 0.3, 5)
    cases[-10:, 3] = rng.integers(200, 5000)
    return Trial(Feed(cases), (-9, -5, -1), outbreak=np.s_[PERIODS - 10 :, 3])


@feed
def outbreak_has_ended(rng: Generator) -> Trial:
    mean = means(rng, 0.3, 5)
    mean[:, 3] = 0.05
    weeks = rng.integers(5, 25)
    mean[-12 - weeks : -12, 3] = rng.uniform(20, 200) * np.sin(np.linspace(0.1, 3, weeks)) ** 2
    return Trial(Feed(drawn(rng, mean)), (-10, -6, -1))


@feed
def long_outbreak(rng: Generator) -> Trial:
    hump = 1 + 6 * np.sin(np.linspace(0, np.pi, 22)) ** 2
    shape = (np.full(10, 3), hump, 1.1 ** np.arange(28))[rng.integers(3)]
    mean, start = means(rng, 5, 100), rng.integers(88, 92)
    mean[start : start + len(shape), 4] *= shape
    cells = np.s_[start : start + len(shape), 4]
    return Trial(Feed(drawn(rng, mean)), (-18, -14, -10, -6), outbreak=cells)


@feed
def outbreak_after_a_silence(rng: Generator) -> Trial:
    mean = means(rng, 10, 100)
    weeks, shape = ((4, [9]), (4, [2.3, 2.3, 2.3]), (4, [1, 4]), (14, [4]))[rng.integers(4)]
    mean[-len(shape) - weeks :, 5] *= weeks * [0] + shape
    cases = drawn(rng, mean, rng.choice([10, 50]))
    return Trial(Feed(cases), (-1,), outbreak=np.s_[PERIODS - 1 :, 5])


@feed
def outbreak_after_a_step_down(rng: Generator) -> Trial:
    mean = with_large_location(rng) * 5
    mean[-20:, 0] *= 0.15
    mean[-1, 0] *= 2.5
    return Trial(Feed(drawn(rng, mean)), (-1,), ["step"], np.s_[PERIODS - 1 :, 0], location="L0")


@feed
def outbreak_inside_a_backlog(rng: Generator) -> Trial:
    cases = counts(rng, 10, 60)
    cases[-4:, 7] *= 3
    cases = held_back(cases, slice(None), -5, -1)
    return Trial(Feed(cases), (-1,), ["backlog"], np.s_[PERIODS - 1 :, 7])


@feed
def outbreak_while_large_location_is_absent(rng: Generator) -> Trial:
    cases = drawn(rng, with_large_location(rng, 6))
    cases[-1, 0], cases[-1, 3] = np.nan, 3 * cases[-1, 3]
    return Trial(Feed(cases, absent="missing"), (-1,), outbreak=np.s_[PERIODS - 1 :, 3])


# Reporting delay.


@feed
def delay_steady(rng: Generator) -> Trial:
    return Trial(Feed(delayed(rng, counts(rng, 0.3, 100)), absent=either_absent(rng)))


@feed
def delay_just_being_learned(rng: Generator) -> Trial:
    arrivals = delayed(rng, counts(rng, 0.3, 30), (USUAL_DELAY, [0, 0, 1])[rng.integers(2)])
    return Trial(Feed(arrivals, untimed=PERIODS - rng.integers(4, 9)))


@feed
def delay_by_weekday(rng: Generator) -> Trial:
    cases = counts(rng, 0.3, 100, 4)
    arrivals = delayed(rng, cases, [0.8, 0.2, 0])
    arrivals[5::7] = delayed(rng, cases[5::7], [0.2, 0, 0.8])
    return Trial(Feed(arrivals, period="day"), (-4, -3, -2))


@feed
def delay_erratic(rng: Generator) -> Trial:
    cases = counts(rng, 30, 500, rng.choice([1, 6]))
    early = np.round(cases * rng.uniform(0.1, 0.9, (PERIODS, 1)))
    return Trial(Feed(np.stack([early, cases - early], axis=2)))


@feed
def delay_long_with_an_early_report(rng: Generator) -> Trial:
    arrivals = delayed(rng, counts(rng, 5, 60), LONG_DELAY)
    arrivals[-1, 3] = [arrivals[-1, 3].sum(), 0, 0]
    return Trial(Feed(arrivals), (-1,))


@feed
def delay_of_whole_counts(rng: Generator) -> Trial:
    often = rng.uniform(0.15, 0.7)
    late = rng.choice(3, (PERIODS, rng.choice([1, 12]), 1), p=[1 - often, often / 2, often / 2])
    arrivals = counts(rng, 2, 100)[:, :, None] * (late == np.arange(3))
    return Trial(Feed(arrivals, absent=either_absent(rng)))


@feed
def delay_of_whole_counts_in_a_few_locations(rng: Generator) -> Trial:
    mean = means(rng, 0.5, 40, 30)
    mean[:, 0] *= 8
    late = (rng.random((PERIODS, 30, 1)) < rng.choice([0.5, 1])) * (np.arange(30) < 2)[:, None]
    arrivals = drawn(rng, mean)[:, :, None] * (2 * late == np.arange(3))
    return Trial(Feed(arrivals, absent=either_absent(rng)))


@feed
def delay_of_rows_with_small_counts(rng: Generator) -> Trial:
    late = (rng.random((PERIODS, 12, 1)) < rng.choice([0.5, 1])) * (np.arange(12) < 3)[:, None]
    sent = 2 * late == np.arange(3)
    return Trial(Feed(counts(rng, 0.5, 2)[:, :, None] * sent, sent=sent, absent="missing"))


@feed
def delay_of_the_only_large_location(rng: Generator) -> Trial:
    cases = counts(rng, 0.05, 0.3, 4)
    cases[:, :1] = counts(rng, 30, 200, 1)
    return Trial(Feed(cases[:, :, None] * (np.array([[3], [0], [0], [0]]) == np.arange(4))))


@feed
def delay_differs_as_a_season_begins(rng: Generator) -> Trial:
    wave = 1 + 8 * np.exp(-(((np.arange(PERIODS) % 52 - 17) / 4) ** 2))
    cases = drawn(rng, means(rng, 10, 100) * wave[:, None])
    arrivals = delayed(rng, cases, [0.3, 0.3, 0.4])
    arrivals[:, 0] = delayed(rng, cases[:, 0], [0.9, 0.1, 0])
    return Trial(Feed(arrivals, detectors=["negbin-lr"]))


@feed
def delay_differs_by_location(rng: Generator) -> Trial:
    cases, fast = counts(rng, 2, 200), rng.choice([1, 4, 10])
    arrivals = delayed(rng, cases, [0.2, 0.3, 0.5])
    arrivals[:, :fast] = delayed(rng, cases[:, :fast], [0.9, 0.1, 0])
    return Trial(Feed(arrivals))


@feed
def delay_of_one_revised_count(rng: Generator) -> Trial:
    arrivals = delayed(rng, counts(rng, 5, 30), [1, 0])
    arrivals[-8, 3, 1] = 4 * arrivals[-8, 3, 0]
    arrivals[-1, 3, 0] *= 2
    return Trial(Feed(arrivals), (-1,), outbreak=np.s_[PERIODS - 1 :, 3])


@feed
def delay_of_running_totals(rng: Generator) -> Trial:
    totals = drawn(rng, with_large_location(rng)).cumsum(axis=0)
    arrivals = totals[:, :, None] * (np.arange(4) == np.array([3] + 11 * [0])[:, None])
    return Trial(Feed(arrivals, counts="cumulative"))


@feed
def delay_and_counts_revised_down(rng: Generator) -> Trial:
    mean = means(rng, 5, 100)
    discarded = drawn(rng, mean / 2)
    return Trial(Feed(np.stack([drawn(rng, mean) + discarded, -discarded], axis=2)))


@feed
def delay_and_stale(rng: Generator) -> Trial:
    arrivals = delayed(rng, counts(rng, 3, 60), LONG_DELAY)
    arrivals *= (np.add(*np.indices((PERIODS, 3))) < PERIODS - 5)[:, None]
    return Trial(Feed(arrivals), alerts=["stale"])


@feed
def delay_and_locations_cut_off(rng: Generator) -> Trial:
    arrivals = delayed(rng, counts(rng, 10, 100, 32))
    arrivals[:, : rng.choice([1, 16])] *= (np.add(*np.indices((PERIODS, 4))) < PERIODS - 4)[:, None]
    return Trial(Feed(arrivals), (-5, -3, -1), ["silent", "stale"], late=True)


@feed
def delay_and_an_outbreak_then_nothing(rng: Generator) -> Trial:
    cases = counts(rng, 0.1, 20)
    cases[-8, 2], cases[-7:, 2] = 200, 0
    cells = np.s_[PERIODS - 8 : PERIODS - 7, 2]
    return Trial(Feed(delayed(rng, cases)), (-8,), outbreak=cells, late=True)


@feed
def delay_and_a_rise_everywhere(rng: Generator) -> Trial:
    cases = counts(rng, 3, 60)
    cases[-1] = np.round(1.7 * cases[-1])
    arrivals = rng.multinomial(cases.astype(int), rng.dirichlet([30, 40, 30], (PERIODS, 1)))
    return Trial(Feed(arrivals), (-1,), outbreak=np.s_[PERIODS - 1 :, :])


@feed
def delay_long_and_an_outbreak(rng: Generator) -> Trial:
    cases, everywhere = counts(rng, 5, 60), rng.random() < 0.5
    arrivals, where = delayed(rng, cases, LONG_DELAY), slice(None) if everywhere else 3
    arrivals[-1, where, 0] = np.round(cases[-1, where] * (1.8 if everywhere else 5))
    return Trial(Feed(arrivals), (-1,), outbreak=np.s_[PERIODS - 1 :, where])


@feed
def delay_differs_and_an_outbreak(rng: Generator) -> Trial:
    cases = counts(rng, 30, 200)
    cases[-1, 3] *= 4
    arrivals = delayed(rng, cases, [0.6, 0.2, 0.2])
    arrivals[:, 3] = delayed(rng, cases[:, 3], ([0.35, 0.25, 0.4], [1, 0, 0])[rng.integers(2)])
    return Trial(Feed(arrivals), (-1,), outbreak=np.s_[PERIODS - 1 :, 3])


def best_score(feed: Feed, period: int, now: int) -> float:
    found = search(feed.stream, feed.timeline, period, now)
    return max((finding.score for finding in found.findings), default=0.0)


def figures(trial: Trial) -> dict[str, float]:
    """One trial's figures. What is left out is of the outbreak, or else of the newest period."""
    feed, checks, scores, cells, cases = trial.feed, set(), [], [], []
    for row in trial.scans:
        period, now = feed.at(PERIODS + row)
        now = feed.at()[1] if trial.late else now
        reviewed = review(feed.stream, feed.timeline, period, now)
        for problem in reviewed.problems:
            elsewhere = trial.location and problem.location not in (None, trial.location)
            checks.add("misplaced" if elsewhere else problem.check)
        scores.append(best_score(feed, period, now))
        given = feed.timeline.snapshot(period, now).series
        before_first = ((given.first_period - feed.first, 0), (0, 0))
        known, scanned = (
            np.pad(series.counts, before_first)[trial.outbreak or -1].ravel()
            for series in (given, reviewed.snapshot.series)
        )
        cells.append(np.isnan(scanned[~np.isnan(known)]))
        cases.append(known[~np.isnan(known)])
    left_out, known = np.concatenate(cells), np.concatenate(cases)
    return {
        "named": trial.alerts[0] in checks if trial.alerts else np.nan,
        "wrong alert": bool(checks - set(trial.alerts)),
        "scans with a cluster": np.mean(np.array(scores) > CLUSTER_SCORE),
        "cells left out": left_out.sum() / max(len(known), 1),
        "cases left out": known[left_out].sum() / max(known.sum(), 1),
    }


def trials(name: str) -> list[Trial]:
    return [FEEDS[name](np.random.default_rng(seed)) for seed in range(DRAWS)]


if __name__ == "__main__":
    for number, name in enumerate(sys.argv[1:] or FEEDS):
        rows = [figures(trial) for trial in trials(name)]
        if not number:
            print("feed", *rows[0], sep=" | ")
        shares = np.mean([list(row.values()) for row in rows], axis=0)
        print(name, *("" if np.isnan(each) else f"{each:.0%}" for each in shares), sep=" | ")
