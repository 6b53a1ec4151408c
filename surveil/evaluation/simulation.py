"""Seeded feeds with season, weekday effects, overdispersion and one planted outbreak."""

from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.periods import Calendar

SIDE = 6
LOCATIONS = tuple(f"{chr(65 + i // SIDE)}{i % SIDE + 1}" for i in range(SIDE**2))
LOCATIONS_CSV = "location,x,y\n" + "".join(
    f"{location},{i % SIDE},{i // SIDE}\n" for i, location in enumerate(LOCATIONS)
)


@dataclass(frozen=True, eq=False)
class Feed:
    """``counts`` is [T, L] from ``first_period`` on."""

    calendar: Calendar
    first_period: int
    counts: Ints
    planted: tuple[str, ...]

    def csv(self, first: int, last: int) -> str:
        return "location,date,count\n" + "".join(
            f"{location},{self.calendar.first_day(period)},{count}\n"
            for period in range(first, last + 1)
            for location, count in zip(
                LOCATIONS, self.counts[period - self.first_period], strict=True
            )
        )


def simulate(calendar: Calendar, periods: range, outbreak: range, seed: int) -> Feed:
    """The outbreak multiplies the rate by 4 in a square of four locations."""
    rng = np.random.default_rng(seed)
    t = np.array(periods)[:, None]
    mean = rng.lognormal(1, 0.4, SIDE**2) * np.exp(0.4 * np.sin(2 * np.pi * t / calendar.per_year))
    if calendar.unit == "day":
        mean *= np.where((t - 1) % 7 >= 5, 0.6, 1.15)
    square = int(rng.integers(SIDE - 1) * SIDE + rng.integers(SIDE - 1)) + np.array(
        [0, 1, SIDE, SIDE + 1]
    )
    mean[outbreak.start - periods.start : outbreak.stop - periods.start, square] *= 4
    counts = rng.poisson(mean * rng.gamma(12, 1 / 12, mean.shape))
    return Feed(calendar, periods.start, counts, tuple(LOCATIONS[i] for i in square))
