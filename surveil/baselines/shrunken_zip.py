"""Fits a zero-inflated Poisson model with random location effects (Kjellson 2015, chapter 5)."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma

from surveil.baselines.plain_zip import plain_zip
from surveil.baselines.shrinkage import LEAST_LOCATIONS, LOG_SHAPE_BOUNDS
from surveil.baselines.zero_inflation import Tally, mixture_of, tally, zero_inflated
from surveil.domain.arrays import Floats
from surveil.domain.forecasts import Forecast, Series


def shrunken_zip(series: Series, horizon: int, *, history: int | None = None) -> Forecast:
    """Forecasts the posterior means under gamma and beta priors fitted to all locations.

    With too few locations or cases to fit them, nothing is shrunk.
    """
    sums = tally(series, horizon, history)
    if min((sums.periods > 0).sum(), sums.cases.sum()) < LEAST_LOCATIONS:
        return replace(plain_zip(series, horizon, history=history), method="shrunken-zip")
    start = [0.0, np.log(sums.positive_exposure.sum() / sums.cases.sum()), 0.0, 1.0]
    bounds = [LOG_SHAPE_BOUNDS, (-30, 30), LOG_SHAPE_BOUNDS, (0, LOG_SHAPE_BOUNDS[1])]
    found = minimize(_loss, start, (sums,), jac=True, bounds=bounds, options={"maxiter": 40})
    mixture = mixture_of(sums, *np.exp(found.x))
    kept = mixture.weights * mixture.others / (mixture.excess + mixture.others)
    rates = (kept * mixture.shape / mixture.rate).sum(axis=0) / kept.sum(axis=0)
    zero = np.maximum(1 - kept.sum(axis=0), 0)
    return zero_inflated("shrunken-zip", sums.history, rates, zero, mixture)


def _loss(logs: Floats, sums: Tally) -> tuple[float, Floats]:
    """Returns minus the mean log evidence, and its gradient in the priors' log parameters."""
    shape, rate, a, b = parameters = np.exp(logs)
    mixture = mixture_of(sums, shape, rate, a, b)
    both = digamma(a + b) - digamma(a + b + sums.periods)
    slopes = (
        digamma(mixture.shape) - digamma(shape) + np.log(rate / mixture.rate),
        shape / rate - mixture.shape / mixture.rate,
        digamma(mixture.excess) - digamma(a) + both,
        digamma(mixture.others) - digamma(b) + both,
    )
    gradient = np.array([(mixture.weights * slope).sum(axis=0).mean() for slope in slopes])
    return -float(mixture.log_evidence.mean()), -gradient * parameters
