"""Learns a prior for the locations' levels from all the locations (empirical Bayes)."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln

from surveil.baselines.history import PRIOR_CASES
from surveil.domain.arrays import Floats

LEAST_LOCATIONS = 4
"""The fewest locations, and also the fewest cases, from which a prior is fitted."""

LOG_SHAPE_BOUNDS = (-3.0, 6.0)
"""The range searched for the log of a prior's shape parameter."""


def gamma_prior(cases: Floats, exposure: Floats) -> tuple[float, float]:
    """Returns the gamma shape and rate that best explain cases [L] as Poisson(level × exposure).

    With too few locations or cases to tell, the result is the prior of half a case.
    """
    cases, exposure = cases[exposure > 0], exposure[exposure > 0]
    if len(cases) < LEAST_LOCATIONS or cases.sum() < LEAST_LOCATIONS:
        return PRIOR_CASES, 0.0

    def loss(logs: Floats) -> tuple[float, Floats]:
        shape, rate = np.exp(logs)
        shrink = np.log(rate / (rate + exposure))
        value = gammaln(shape + cases) - gammaln(shape) + shape * shrink
        value -= cases * np.log1p(rate / exposure)
        by_shape = shape * (digamma(shape + cases) - digamma(shape) + shrink)
        by_rate = shape - rate * (shape + cases) / (rate + exposure)
        return -value.mean(), -np.array([by_shape.mean(), by_rate.mean()])

    start = [0.0, np.log(exposure.sum() / cases.sum())]
    found = minimize(loss, start, jac=True, bounds=[LOG_SHAPE_BOUNDS, (-30, 30)])
    return float(np.exp(found.x[0])), float(np.exp(found.x[1]))
