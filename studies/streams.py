"""The real and simulated streams that the studies of alerts share."""

import csv
import gzip
from contextlib import redirect_stderr
from dataclasses import replace
from datetime import date
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from surveil.batch.open_files import open_files
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.periods import Calendar
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.evaluation.backtest import Backtest
from surveil.evaluation.injection import Planted
from surveil.evaluation.simulation import Feed, grid, simulate, usual_holidays
from surveil.parallel.local_pool import Workers, cores

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
BERLIN = "multi_berlin_brandenburg"
BERLIN_DISEASES = (
    *("campylobacter", "chickenpox", "hepatitis_a", "hepatitis_e", "measles", "mumps"),
    *("pertussis", "salmonella", "tick_borne_encephalitis", "tuberculosis"),
)
WEEKLY = (
    *("rota_germany", "salm_germany", "measles_germany", "chickenpox_hungary", "flu_bybw"),
    *("salm_newport", "ehec_japan", "dengue_srilanka", "noro_berlin"),
    *(f"{BERLIN}/{disease}" for disease in BERLIN_DISEASES),
)
HISTORY_YEARS = 3
WEEK = Calendar("week")


def real(name):
    """Opens a data set as the command line does. ``SET/STRATUM`` takes one stratum of a set."""
    folder, _, stratum = name.partition("/")
    folder = DATA / folder
    with redirect_stderr(StringIO()), TemporaryDirectory() as scratch:
        counts = next(folder.glob("counts.csv*"))
        if stratum:
            with gzip.open(folder / "strata.csv.gz", "rt") as file:
                rows = [row[:3] for row in csv.reader(file) if row[3] in ("stratum", stratum)]
            counts = Path(scratch, "counts.csv")
            counts.write_text("".join(",".join(row) + "\n" for row in rows))
        settings = ["period=week"] if stratum else []
        stream, reports = open_files(counts, folder / "locations.csv", [], settings)
    return stream, stream.timeline(Versions.received(reports, FOR_EVER))


def of_feed(feed, name="simulated"):
    stream = Stream(StreamSettings(name=name, period=feed.calendar.name), feed.geography)
    return stream, stream.timeline(Versions.received(feed.reports(), FOR_EVER))


def without_outbreaks(unit, mean, seed, side=6):
    """Nine years with a trend, slow swings, and holidays that the stream is not told of."""
    calendar = Calendar(unit)
    periods = range(*(calendar.period_of(date(year, 1, 4)) for year in (2016, 2025)))
    holidays = usual_holidays(calendar, periods)
    design = {"side": side, "mean": mean, "trend": 0.05, "wander": 0.1, "holidays": holidays}
    return of_feed(simulate(calendar, periods, seed=seed, **design))


def busy(yearly, seed, neighbourhood=4):
    """Seven years of weeks in 80 random locations, with so many outbreaks a year throughout.

    The means are lognormal near 2, with a season, and θ is 10. An outbreak lasts 3 weeks, in 4
    locations drawn from a ``neighbourhood`` of nearest ones. Each week it adds 4 to 10 standard
    deviations of their sum. Returns the feed and its outbreaks.
    """
    rng, first = np.random.default_rng([seed, neighbourhood]), WEEK.period_of(date(2015, 1, 5))
    weeks, points = round(7 * WEEK.per_year), rng.random((80, 2))
    season = np.exp(0.4 * np.sin(2 * np.pi * np.arange(weeks) / WEEK.per_year))
    means = np.outer(season, rng.lognormal(np.log(2), 0.5, 80))
    counts, outbreaks = rng.poisson(means * rng.gamma(10, 0.1, means.shape)), []
    for start in np.sort(rng.integers(weeks - 2, size=7 * yearly)).tolist():
        nearest = np.linalg.norm(points - points[rng.integers(80)], axis=1).argsort()
        columns = np.sort(rng.choice(nearest[:neighbourhood], 4, replace=False))
        usual = means[start : start + 3, columns]
        size = rng.uniform(4, 10) * np.sqrt((usual + usual**2 / 10).sum(axis=1, keepdims=True))
        extra = rng.poisson(size * usual / usual.sum(axis=1, keepdims=True))
        counts[start : start + 3, columns] += extra
        periods = range(first + start, first + start + 3)
        outbreaks.append(Planted("busy", tuple(columns.tolist()), periods, extra))
    ids = tuple(f"L{column}" for column in range(80))
    return Feed(WEEK, Geography(ids, ids, points), first, counts, ()), outbreaks


def busy_series(yearly, seed):
    """A single series of 13 years with a mean near 20, and outbreaks as in ``busy``."""
    rng, first = np.random.default_rng([seed, 1]), WEEK.period_of(date(2010, 1, 4))
    means = 20 * np.exp(0.4 * np.sin(2 * np.pi * np.arange(13 * 52) / WEEK.per_year))[:, None]
    counts, outbreaks = rng.poisson(means * rng.gamma(20, 1 / 20, means.shape)), []
    for start in rng.integers(len(means) - 2, size=13 * yearly).tolist():
        usual = means[start : start + 3]
        counts[start : start + 3] += rng.poisson(
            rng.uniform(4, 10) * np.sqrt(usual + usual**2 / 20)
        )
        outbreaks.append(Planted("busy", (0,), range(first + start, first + start + 3)))
    return Feed(WEEK, SINGLE_SERIES, first, counts, ()), outbreaks


def reported_weekly(yearly, seed):
    """Four years of days in 36 sites, each with a case in three weeks, which it reports on one or
    two weekdays. An outbreak adds about 13 cases to one site in 10 days, and is reported in 17."""
    rng, days, first = np.random.default_rng([seed, 2]), 4 * 365, date(2020, 1, 6).toordinal()
    cases, outbreaks = rng.poisson(0.05 * rng.lognormal(0, 0.5, 36), (days, 36)), []
    for start in rng.integers(days - 17, size=4 * yearly).tolist():
        site = int(rng.integers(36))
        cases[start : start + 10, site] += rng.poisson(1.3, 10)
        outbreaks.append(Planted("busy", (site,), range(first + start, first + start + 17)))
    counts = np.zeros_like(cases)
    for site in range(36):
        weekdays = (rng.integers(7) + np.array([0, 3])[: 1 + site % 2]) % 7
        reporting = np.flatnonzero(np.isin(np.arange(days) % 7, weekdays))
        counts[reporting, site] = np.diff(cases[:, site].cumsum()[reporting], prepend=0)
    return Feed(Calendar("day"), grid(6), first, counts, ()), outbreaks


def creeping(seed):
    """An outbreak of 16 weeks that crosses 100 locations, on a grid or at random, half a spacing a
    week. It adds 8 cases a week to each location within 1.3 spacings of its centre."""
    rng, first = np.random.default_rng([seed, 3]), WEEK.period_of(date(2015, 1, 5))
    feed = simulate(WEEK, range(first, first + 130), seed=seed, side=10)
    if seed % 2:
        feed = replace(
            feed, geography=replace(feed.geography, coordinates=9 * rng.random((100, 2)))
        )
    centres = np.column_stack([0.5 + np.arange(16) / 2, np.full(16, 4.5)])
    reached = np.linalg.norm(centres[:, None] - feed.geography.coordinates, axis=2) <= 1.3
    feed.counts[110:126] += rng.poisson(8 * reached)
    columns = tuple(np.flatnonzero(reached.any(axis=0)).tolist())
    return feed, Planted("creeping", columns, range(first + 110, first + 126))


def backtest(stream, timeline, periods=None, **settings):
    """A backtest on all cores, by default of all the periods after three years of history."""
    stream = replace(stream, settings=stream.settings.model_copy(update=settings))
    first = int(timeline.period[0]) + round(HISTORY_YEARS * stream.calendar.per_year)
    periods = periods or range(first, int(timeline.period[-1]) + 1)
    return Backtest(stream, timeline, periods, Workers(cores()))
