"""Fits a zero-inflated Poisson model to each location, by EM (Kjellson 2015, appendix A)."""

import numpy as np

from surveil.baselines.history import PRIOR_CASES
from surveil.baselines.zero_inflation import mixture_of, tally, zero_inflated
from surveil.domain.forecasts import Forecast, Series

_MAX_ROUNDS = 500
"""The most rounds of EM."""

_TOLERANCE = 1e-6
"""EM stops when every location's number of excess zeros changes by less than this."""


def plain_zip(series: Series, horizon: int, *, history: int | None = None) -> Forecast:
    """Forecasts from each location's maximum likelihood fit over ``history`` periods.

    A location with no cases is given half a case. The posterior has a flat prior on the zero
    probability. The prior on the rate is exponential, and its mean is the mean positive count of
    all locations, or the location's own rate if that is higher.
    """
    sums = tally(series, horizon, history)
    cases, periods = np.maximum(sums.cases, PRIOR_CASES), np.maximum(sums.periods, 1)
    excess_zeros = np.where(sums.cases > 0, sums.zeros, 0.0)
    for _ in range(_MAX_ROUNDS):
        zero_probability, rates = (
            excess_zeros / periods,
            cases / np.maximum(sums.exposure(excess_zeros), 1e-9),
        )
        any_zero = zero_probability + (1 - zero_probability) * np.exp(-rates * sums.zero_exposure)
        before, excess_zeros = (
            excess_zeros,
            sums.zeros * zero_probability / np.maximum(any_zero, 1e-300),
        )
        if np.abs(excess_zeros - before).max() < _TOLERANCE:
            break
    # A run of zeros says little about the rate, so the prior must leave room for a high one.
    pooled = (sums.cases.sum() + PRIOR_CASES) / (sums.positive_exposure.sum() + 1)
    mixture = mixture_of(sums, 1.0, 1 / np.maximum(rates, pooled), 1.0, 1.0)
    return zero_inflated("zip", sums.history, rates, zero_probability, mixture)
