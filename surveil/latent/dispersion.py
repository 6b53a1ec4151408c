"""Estimates overdispersion from the residuals of a fit."""

import math

import numpy as np

from surveil.domain.arrays import Floats

_LOG_THETA_LIMITS = (-5.0, 18.0)
"""The range within which log θ is searched for."""
_LEAST_GAIN = 1.353
"""The log likelihood ratio that rejects Poisson counts: half of χ²'s one-sided 5% point."""


def residual_dispersion(counts: Floats, fitted: Floats, parameters: int) -> float:
    """Estimates the negative binomial θ of the counts around their ``fitted`` means, each [N].

    θ is infinite unless the likelihood ratio test rejects Poisson counts at 5%. The extra variance
    is scaled up by N / (N − ``parameters``), to allow for the parameters that were fitted.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import gammaln

    seen = fitted > 0
    cases, means = counts[seen], fitted[seen]
    if len(cases) <= parameters:
        return math.inf

    def loss(log_theta: float) -> float:
        """Returns minus the log likelihood ratio of this θ against Poisson counts."""
        theta = math.exp(log_theta)
        spread = gammaln(cases + theta) - gammaln(theta) - cases * log_theta
        return -float((spread - (cases + theta) * np.log1p(means / theta) + means).sum())

    best = minimize_scalar(loss, bounds=_LOG_THETA_LIMITS, options={"xatol": 1e-3})
    if -best.fun < _LEAST_GAIN:
        return math.inf
    return math.exp(best.x) * (len(cases) - parameters) / len(cases)
