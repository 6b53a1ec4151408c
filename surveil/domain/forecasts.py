"""Defines a baseline's input, ``Series``, and its output for the detectors, ``Forecast``."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.periods import Calendar


@dataclass(frozen=True, eq=False)
class Series:
    """Counts for T consecutive periods and L locations, oldest first.

    counts: [T, L], NaN where missing, suppressed or before a location began to report.
    excluded: [T, L], true in known outbreaks. Baselines do not learn from these cells.
    holidays: [T], the number of holidays in each period.
    exposure: [T, L], denominators or populations, NaN where unknown.
    expected: [T, L], the source's own expected values, NaN where it gave none.
    """

    calendar: Calendar
    first_period: int
    counts: Floats
    excluded: Bools | None = None
    holidays: Floats | None = None
    exposure: Floats | None = None
    expected: Floats | None = None

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def last_period(self) -> int:
        return self.first_period + len(self) - 1

    @property
    def first_days(self) -> Ints:
        """[T], the ordinal of each period's first day. Its weekday is (ordinal - 1) % 7."""
        return self.calendar.first_days(np.arange(self.first_period, self.last_period + 1))


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """Baseline parameters for n replicates.

    factor: [n, 1 or H, L], multiplies the mean of each cell's count distribution (for a
        zero-inflated one, the mean of its Poisson part).
    zero_probability: [n, 1 or H, L], replaces the forecast's own.
    """

    factor: Floats
    zero_probability: Floats | None = None


class Posterior(Protocol):
    """A baseline's uncertainty about its own parameters."""

    def draw(self, rng: np.random.Generator, n: int) -> ParameterDraws:
        """Draws the baseline's parameters for ``n`` replicates."""
        ...


@dataclass(frozen=True, eq=False)
class Forecast:
    """The counts to expect in the last H periods of a series if there is no outbreak.

    expected: [H, L], the mean count. Positive, or NaN for a cell that cannot be judged.
    dispersion: [H, L], θ in variance = mean + mean²/θ; infinite for Poisson counts. It comes from
        out-of-sample errors where the method has them, and then includes the error of the fit.
    zero_probability: [H, L], for zero-inflated Poisson counts. Their Poisson part has the mean
        expected / (1 - zero_probability), and ``dispersion`` matches their variance.
    posterior: draws the parameters of predictive replicates.
    """

    method: str
    expected: Floats
    dispersion: Floats
    zero_probability: Floats | None = None
    posterior: Posterior | None = None
