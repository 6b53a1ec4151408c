"""A zero-inflated Poisson law for each location, by EM (Kjellson 2015, appendix A)."""

import numpy as np

from surveil.baselines.history import PRIOR_CASES
from surveil.baselines.zero_inflation import mixture_of, tally, zero_inflated
from surveil.domain.forecasts import Forecast, Series


def plain_zip(series: Series, horizon: int, *, history: int | None = None) -> Forecast:
    """Maximum likelihood over ``history`` periods. A location with no cases is given half of one.

    The posterior has a flat prior on the zero probability. That on the rate is exponential, and its
    mean is the mean positive count of all locations, or the location's own rate if that is higher.
    """
    sums = tally(series, horizon, history)
    cases, periods = np.maximum(sums.cases, PRIOR_CASES), np.maximum(sums.periods, 1)
    excess = np.where(sums.cases > 0, sums.zeros, 0.0)
    for _ in range(500):
        zero, rates = excess / periods, cases / np.maximum(sums.exposure(excess), 1e-9)
        chance = zero + (1 - zero) * np.exp(-rates * sums.zero_exposure)
        before, excess = excess, sums.zeros * zero / np.maximum(chance, 1e-300)
        if np.abs(excess - before).max() < 1e-6:
            break
    # A run of zeros says little about the rate, so the prior must leave room for a high one.
    pooled = (sums.cases.sum() + PRIOR_CASES) / (sums.positive_exposure.sum() + 1)
    mixture = mixture_of(sums, 1.0, 1 / np.maximum(rates, pooled), 1.0, 1.0)
    return zero_inflated("zip", sums.history, rates, zero, mixture)
