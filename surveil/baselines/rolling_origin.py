"""Measures a baseline's dispersion from the errors of its forecasts at earlier dates.

An origin is the last period that a forecast may learn from. A trial is a forecast from an earlier
origin, whose outcome is known and can be compared with it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit

from surveil.baselines.history import History
from surveil.baselines.posteriors import LevelPosterior
from surveil.baselines.smoothing import upper_limit
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.forecasts import Forecast

TRIAL_PERIODS = {"day": 182, "week": 208, "month": 60, "year": 20}
"""The most periods back from which trial forecasts are made."""

LEAST_EXPECTED = 1e-4
"""The floor on an expected count."""

_MOST_CELLS = 20_000
"""The trials are thinned to about this many cells, counting up to four steps ahead."""

ERROR_SCORE = 3.5
"""When the variance is fitted, counts are capped at the quantile with this normal score."""

_GROSS_SCORE = 4.0
"""An error of more than this many robust standard deviations is left out of the variance."""

_MEDIAN_TO_DEVIATION = 1.48
"""The standard deviation of a normal distribution over its median absolute deviation."""

_SHRINKAGE_CASES = 3.0
"""The total of expected cases at which the fitted overdispersion is shrunk by half."""

_MIN_ORIGINS = 12
"""Thinning aims to keep at least this many trials, however many locations there are."""

_MIN_KNOWN_PERIODS = 3
"""A location's trial counts only if it was forecast from at least this many counts."""

_MIN_ERRORS = 4
"""A step ahead with fewer errors than this takes the variance of the step before."""

_upper_limit: Any = njit(upper_limit)


def origins_of(history: History, settled: float = 0) -> Ints:
    """Returns [K + 1], the origin of each trial forecast and then that of the real forecast.

    Trials start once ``settled`` periods are known, where that leaves half as many again.
    With many locations the trials are thinned, by a stride that visits every weekday.
    """
    past, locations = history.counts.shape
    span = min(TRIAL_PERIODS[history.calendar.unit], max(past - 3, 0))
    if past > settled > 0:
        span = min(span, int(max(past - settled, settled / 2)))
    wanted = max(_MOST_CELLS // (locations * min(history.horizon, 4)), _MIN_ORIGINS)
    stride = -(-span // wanted) or 1
    stride += stride % 7 == 0
    return np.arange(past - 1, past - 2 - span, -stride)[::-1]


def targets_of(history: History, origins: Ints) -> Ints:
    """Returns [H, K + 1], the period that each step from each origin forecasts."""
    return origins + np.arange(1, history.horizon + 1)[:, None]


@dataclass(frozen=True, eq=False)
class Trials:
    """Holds a baseline's forecasts from K earlier origins and from the latest origin.

    means: [H, K + 1, L], the forecast from each of the ``origins``, or NaN where there is none.
    """

    history: History
    origins: Ints
    means: Floats

    @cached_property
    def outcomes(self) -> tuple[Floats, Floats, Bools]:
        """The counts, their trial forecasts, and a mask of where both are known, [H, K, L] each."""
        history, targets = self.history, targets_of(self.history, self.origins[:-1])
        rows = np.minimum(targets, len(history) - 1)
        means = self.means[:, :-1]
        known = history.seen[rows] & (targets < len(history))[..., None] & (means > 0)
        known &= np.cumsum(history.seen, axis=0)[self.origins[:-1]] >= _MIN_KNOWN_PERIODS
        return history.counts[rows], np.where(known, np.maximum(means, LEAST_EXPECTED), 1.0), known

    @cached_property
    def extra_variance(self) -> tuple[Floats, Floats]:
        """The a and b of ``extra_variance``, [H] each, fitted without the gross errors."""
        counts, means, known = self.outcomes
        return extra_variance(counts, means, known & ~gross_errors(counts, means, known))

    def forecast(self, method: str) -> Forecast:
        """Returns the last origin's forecast, with the dispersion of the trials' errors.

        Those errors include the fit's. So the posterior holds only what they leave out: the further
        error of a location whose history is shorter than the others'.
        """
        linear, square = self.extra_variance
        expected = self.history.where_judged(np.maximum(self.means[:, -1], LEAST_EXPECTED))
        excess = linear[:, None] / expected + square[:, None]
        periods_seen = self.history.seen.sum(axis=0)
        shortfall = np.maximum(
            1 / np.maximum(periods_seen, 1) - 1 / np.median(periods_seen[periods_seen > 0]), 0
        )
        variance = shortfall * (1 / expected[0] + excess[0])
        return Forecast(method, expected, dispersion_of(excess), None, LevelPosterior(variance))


def overlap(horizon: int) -> Floats:
    """Returns [H], about how many errors from consecutive origins equal one independent error."""
    return 1 + np.arange(horizon) / 2


def dispersion_of(excess: Floats) -> Floats:
    """Returns θ from 1/θ. An excess of 0 gives infinity, which means Poisson."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / excess


def gross_errors(counts: Floats, means: Floats, known: Bools) -> Bools:
    """Returns a mask [H, ...] of the errors that are far larger than the median error.

    Such errors come from an outbreak, and from the later forecasts that the outbreak raised.
    Capping them is not enough: a few in a hundred raise the variance, and so the cap, without end.
    """
    if not means.size:
        return known
    flat = (len(means), -1)
    errors = 2 * np.abs(np.sqrt(counts + 0.375) - np.sqrt(means + 0.375)).reshape(flat)
    units = np.sqrt(1 + means / 10).reshape(flat)
    scaled, weights = errors / units, (known * means / (1 + means)).reshape(flat)
    order = scaled.argsort(axis=1)
    below = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    middle = np.take_along_axis(
        order, (below < below[:, -1:] / 2).sum(axis=1, keepdims=True), axis=1
    )
    spread = _MEDIAN_TO_DEVIATION * np.take_along_axis(scaled, middle, axis=1)
    gross: Bools = errors > _GROSS_SCORE * np.maximum(spread * units, 1)
    return gross.reshape(means.shape)


def extra_variance(counts: Floats, means: Floats, known: Bools) -> tuple[Floats, Floats]:
    """Fits a, b ≥ 0 in variance = mean + a·mean + b·mean², [H] each, to errors [H, ...].

    The fit is weighted least squares on (y - mean)² - y, with outbreaks capped. The variance is
    then widened for its own uncertainty. A step with too few errors takes the values of the step
    before. Where the forecasts came to only a few cases in all, a and b shrink: one cluster against
    almost nothing would otherwise make any later cluster look usual.
    """
    flat = (len(means), means.size // len(means))
    counts, means, known = counts.reshape(flat), means.reshape(flat), known.reshape(flat)
    steps = zip(counts, means, known, strict=True)
    linear, square = np.array([fit_variance(y[used], mean[used]) for y, mean, used in steps]).T
    errors = known.sum(axis=1)
    widening = 1 + (errors > 0) * 4 / np.maximum(errors / overlap(len(means)), 4)
    total_expected = (means * known).sum(axis=1)
    linear, square = (
        each * total_expected / (total_expected + _SHRINKAGE_CASES) for each in (linear, square)
    )
    last = np.maximum.accumulate(np.arange(len(means)) * (errors >= _MIN_ERRORS))
    return ((1 + linear) * widening - 1)[last], (square * widening)[last]


@njit(cache=True, nogil=True)
def fit_variance(counts: Floats, means: Floats) -> tuple[float, float]:
    """Fits a and b of ``extra_variance`` to [n] errors, in five rounds of capped least squares."""
    linear, square = 0.0, 0.05
    for _ in range(5):
        s11 = s12 = s22 = 1e-12
        r1 = r2 = 0.0
        for count, mean in zip(counts, means):  # noqa: B905
            variance = mean * (1 + linear + square * mean)
            cut = min(count, _upper_limit(mean, variance, ERROR_SCORE))
            excess, weight = (cut - mean) ** 2 - cut, mean / (variance + 0.5) ** 2
            s11, s12, s22 = s11 + weight * mean, s12 + weight * mean**2, s22 + weight * mean**3
            r1, r2 = r1 + weight * excess, r2 + weight * mean * excess
        linear = (r1 * s22 - r2 * s12) / (s11 * s22 * 1.001 - s12**2)
        linear = min(max(linear, 0.0), max(r1 / s11, 0.0))
        square = max((r2 - linear * s12) / s22, 0.0)
    return linear, square
