"""A method's forecasts from earlier origins, and the dispersion that their errors show."""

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
LEAST_EXPECTED = 1e-4
_MOST_CELLS = 20_000
ERROR_SCORE = 3.5
_GROSS_SCORE, _MEDIAN_TO_DEVIATION = 4.0, 1.48
_LEAST_TELLING_CASES = 3.0
_upper_limit: Any = njit(upper_limit)


def origins_of(history: History, settled: float = 0) -> Ints:
    """[K + 1]: the last period known to each trial forecast, and then to the real one.

    Trials start once ``settled`` periods are known, where that leaves half as many again.
    With many locations the trials are thinned, by a stride that visits every weekday.
    """
    past, locations = history.counts.shape
    span = min(TRIAL_PERIODS[history.calendar.unit], max(past - 3, 0))
    if past > settled > 0:
        span = min(span, int(max(past - settled, settled / 2)))
    wanted = max(_MOST_CELLS // (locations * min(history.horizon, 4)), 12)
    stride = -(-span // wanted) or 1
    stride += stride % 7 == 0
    return np.arange(past - 1, past - 2 - span, -stride)[::-1]


def targets_of(history: History, origins: Ints) -> Ints:
    """[H, K + 1]: the period that each step from each origin forecasts."""
    return origins + np.arange(1, history.horizon + 1)[:, None]


@dataclass(frozen=True, eq=False)
class Trials:
    """means: [H, K + 1, L], forecast from each of the ``origins``; NaN where there is none."""

    history: History
    origins: Ints
    means: Floats

    @cached_property
    def outcomes(self) -> tuple[Floats, Floats, Bools]:
        """[H, K, L] each: the counts, their forecasts, and where both are known."""
        history, targets = self.history, targets_of(self.history, self.origins[:-1])
        rows = np.minimum(targets, len(history) - 1)
        means = self.means[:, :-1]
        known = history.seen[rows] & (targets < len(history))[..., None] & (means > 0)
        known &= np.cumsum(history.seen, axis=0)[self.origins[:-1]] >= 3
        return history.counts[rows], np.where(known, np.maximum(means, LEAST_EXPECTED), 1.0), known

    @cached_property
    def extra_variance(self) -> tuple[Floats, Floats]:
        counts, means, known = self.outcomes
        return extra_variance(counts, means, known & ~gross_errors(counts, means, known))

    def forecast(self, method: str) -> Forecast:
        """The last origin's forecast, with the dispersion of the earlier ones' errors.

        Those errors include the fit's. So the posterior holds only what they leave out: the further
        error of a location whose history is shorter than the others'.
        """
        linear, square = self.extra_variance
        expected = self.history.where_judged(np.maximum(self.means[:, -1], LEAST_EXPECTED))
        excess = linear[:, None] / expected + square[:, None]
        own = self.history.seen.sum(axis=0)
        thin = np.maximum(1 / np.maximum(own, 1) - 1 / np.median(own[own > 0]), 0)
        variance = thin * (1 / expected[0] + excess[0])
        return Forecast(method, expected, dispersion_of(excess), None, LevelPosterior(variance))


def overlap(horizon: int) -> Floats:
    """[H]: about how many errors from consecutive origins are worth one independent error."""
    return 1 + np.arange(horizon) / 2


def dispersion_of(excess: Floats) -> Floats:
    """θ from 1/θ."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / excess


def gross_errors(counts: Floats, means: Floats, known: Bools) -> Bools:
    """[H, ...]: the errors of an outbreak and of the forecasts that it raised, against the median.

    Cutting them is not enough: a few in a hundred raise the variance, and so the cut, without end.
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
    """[H] each: a, b ≥ 0 in variance = mean + a·mean + b·mean², from [H, ...] errors.

    It is weighted least squares on (y - mean)² - y, with outbreaks cut. The variance is then
    widened for its own uncertainty. A step with too few errors takes the values of the one before.
    Where the forecasts came to only a few cases in all, a and b shrink: one cluster against almost
    nothing would otherwise make any later one look usual.
    """
    flat = (len(means), means.size // len(means))
    counts, means, known = counts.reshape(flat), means.reshape(flat), known.reshape(flat)
    steps = zip(counts, means, known, strict=True)
    linear, square = np.array([fit_variance(y[used], mean[used]) for y, mean, used in steps]).T
    number = known.sum(axis=1)
    widening = 1 + (number > 0) * 4 / np.maximum(number / overlap(len(means)), 4)
    due = (means * known).sum(axis=1)
    linear, square = (each * due / (due + _LEAST_TELLING_CASES) for each in (linear, square))
    last = np.maximum.accumulate(np.arange(len(means)) * (number >= 4))
    return ((1 + linear) * widening - 1)[last], (square * widening)[last]


@njit(cache=True, nogil=True)
def fit_variance(counts: Floats, means: Floats) -> tuple[float, float]:
    """a and b from [n] errors, by five rounds of cutting, weighting and least squares."""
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
