"""Picks the better of the "seasonal" and "ewma" baselines for a series."""

import numpy as np
from scipy.special import gammaln

from surveil.baselines.ewma import HALF_LIFE, ewma_trials
from surveil.baselines.rolling_origin import Trials, overlap
from surveil.baselines.seasonal import seasonal_trials
from surveil.baselines.supplied import is_supplied, supplied
from surveil.domain.arrays import Floats
from surveil.domain.forecasts import Forecast, Series

_LEAST_ORIGINS = 10
"""The methods are compared only if there are more forecast origins than this."""

_STANDARD_ERRORS = 2.0
"""To win, "ewma" must lower the total log loss by this many standard errors."""

_LEAST_GAIN = 0.01
"""To win, "ewma" must also lower the log loss by this much per count."""

_MOST_CELL_GAIN = 3.0
"""The most that one cell's difference in log loss counts, in either direction."""


def auto(series: Series, horizon: int) -> Forecast:
    """Uses supplied values if there are any, else "seasonal" unless "ewma" is clearly better.

    Clearly means a log loss lower by two standard errors, and by 0.01 a count, in the same trials.
    """
    if is_supplied(series, horizon):
        return supplied(series, horizon)
    seasonal = seasonal_trials(series, horizon)
    history, origins = seasonal.history, seasonal.origins
    if len(origins) > _LEAST_ORIGINS:
        ewma = ewma_trials(history, origins, HALF_LIFE[series.calendar.unit])
        known = seasonal.outcomes[2] & ewma.outcomes[2]
        gains = np.clip(_log_loss(seasonal) - _log_loss(ewma), -_MOST_CELL_GAIN, _MOST_CELL_GAIN)
        by_origin = (gains * known).sum(axis=(0, 2))
        correlated_origins = max(2 * overlap(horizon)[-1] / (origins[1] - origins[0]), 1)
        error = by_origin.std() * np.sqrt(len(by_origin) * correlated_origins)
        if by_origin.sum() > max(_STANDARD_ERRORS * error, _LEAST_GAIN * known.sum()):
            return ewma.forecast("ewma")
    return seasonal.forecast("seasonal")


def _log_loss(trials: Trials) -> Floats:
    """Returns [H, K, L], the negative binomial log loss, without the term in the count alone."""
    counts, means, _ = trials.outcomes
    linear, square = (each[:, None, None] for each in trials.extra_variance)
    size = 1 / np.maximum(linear / means + square, 1e-7)
    loss: Floats = gammaln(size) - gammaln(counts + size) + size * np.log1p(means / size)
    return loss + counts * np.log1p(size / means)
