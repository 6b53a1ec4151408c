"""Simulates counts with a season, a trend, weekday effects, holidays and overdispersion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar
from surveil.domain.reports import NO_TIME, Reports

SIDE = 6
_HOLIDAYS = ((1, 1), (5, 1), (7, 4), (10, 3), (12, 25), (12, 26))
_HOLIDAY_FACTOR = 0.45
"""A holiday has this share of an ordinary day's cases."""


def grid(side: int) -> Geography:
    """Returns a square of locations, named like a spreadsheet's cells: A1, A2, …"""
    rows, columns = np.divmod(np.arange(side**2), side)
    ids = tuple(
        f"{_letters(r)}{c + 1}" for r, c in zip(rows.tolist(), columns.tolist(), strict=True)
    )
    return Geography(ids, ids, np.column_stack([columns, rows]).astype(float))


def _letters(number: int) -> str:
    """Returns a spreadsheet's name for a column, counted from 0: A, B, … AA."""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(65 + number % 26)


def locations_csv(geography: Geography) -> str:
    rows = zip(geography.ids, np.asarray(geography.coordinates).tolist(), strict=True)
    return "location,x,y\n" + "".join(f"{location},{x:g},{y:g}\n" for location, (x, y) in rows)


LOCATIONS_CSV = locations_csv(grid(SIDE))


@dataclass(frozen=True, eq=False)
class Feed:
    """Holds ``counts``, [T, L] from ``first_period`` on, and the ``planted`` locations."""

    calendar: Calendar
    geography: Geography
    first_period: int
    counts: Ints
    planted: tuple[str, ...]

    def part(self, first: int, last: int) -> "Feed":
        rows = slice(first - self.first_period, last + 1 - self.first_period)
        return replace(self, first_period=first, counts=self.counts[rows])

    def reports(self) -> Reports:
        """Returns one report for each cell, as history without report times."""
        rows, columns = np.divmod(np.arange(self.counts.size), self.counts.shape[1])
        days, counts = (
            self.calendar.first_days(self.first_period + rows),
            self.counts.ravel().astype(float),
        )
        never = np.full(len(rows), NO_TIME)
        return Reports(self.geography.ids, columns, days, np.zeros_like(rows), counts, never)

    def csv(self, first: int, last: int) -> str:
        lines = ["location,date,count\n"]
        for period in range(first, last + 1):
            day, counts = self.calendar.first_day(period), self.counts[period - self.first_period]
            cells = zip(self.geography.ids, counts.tolist(), strict=True)
            lines += (f"{location},{day},{count}\n" for location, count in cells)
        return "".join(lines)


def usual_holidays(calendar: Calendar, periods: range) -> list[date]:
    first, last = calendar.first_day(periods[0]), calendar.last_day(periods[-1])
    days = (date(year, *day) for year in range(first.year, last.year + 1) for day in _HOLIDAYS)
    return [day for day in days if first <= day <= last]


def simulate(
    calendar: Calendar,
    periods: range,
    outbreak: range = range(0),
    seed: int = 1,
    *,
    side: int = SIDE,
    mean: float = 3.0,
    dispersion: float = 12.0,
    trend: float = 0.0,
    wander: float = 0.0,
    holidays: Sequence[date] = (),
) -> Feed:
    """Draws negative binomial counts around ``mean``, with the variance μ + μ²/dispersion.

    outbreak: the periods in which a square of four locations has four times its rate.
    trend: the yearly growth of the log rate.
    wander: the standard deviation of slow swings in the log rate, both each location's own and
        the whole region's. No baseline's model allows for them, as none fits real counts.
    """
    rng = np.random.default_rng(seed)
    geography, t = grid(side), np.array(periods)[:, None]
    years = t / calendar.per_year
    rate = mean / 3 * rng.lognormal(1, 0.4, side**2) * np.exp(0.4 * np.sin(2 * np.pi * years))
    rate *= np.exp(trend * (years - years.mean()))
    if calendar.unit == "day":
        rate *= np.where((t - 1) % 7 >= 5, 0.6, 1.15)
    for day in holidays:
        rate[calendar.period_of(day) - periods.start] *= 1 - (1 - _HOLIDAY_FACTOR) / calendar.days
    if wander:
        swings = wander * _swings(rng, len(periods), side**2 + 1, 0.5 ** (calendar.days / 21))
        rate *= np.exp(swings[:, 1:] + swings[:, :1])
    planted: tuple[str, ...] = ()
    if outbreak:
        corner = int(rng.integers(side - 1) * side + rng.integers(side - 1))
        square = corner + np.array([0, 1, side, side + 1])
        rate[outbreak.start - periods.start : outbreak.stop - periods.start, square] *= 4
        planted = tuple(geography.ids[i] for i in square)
    counts = rng.poisson(rate * rng.gamma(dispersion, 1 / dispersion, rate.shape))
    return Feed(calendar, geography, periods.start, counts, planted)


def _swings(rng: np.random.Generator, periods: int, series: int, memory: float) -> Floats:
    """Draws autoregressive series of variance 1, [periods, series]."""
    swings = rng.standard_normal((periods, series))
    for t in range(1, periods):
        swings[t] = memory * swings[t - 1] + np.sqrt(1 - memory**2) * swings[t]
    return swings
