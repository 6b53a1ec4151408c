"""Uses the expected values that came with the counts as the baseline."""

import numpy as np

from surveil.baselines.history import training_counts
from surveil.baselines.posteriors import LevelPosterior
from surveil.baselines.rolling_origin import (
    LEAST_EXPECTED,
    TRIAL_PERIODS,
    dispersion_of,
    extra_variance,
)
from surveil.domain.errors import CannotRunError
from surveil.domain.forecasts import Forecast, Series


def is_supplied(series: Series, horizon: int) -> bool:
    """Returns whether any scanned cell came with an expected value."""
    return series.expected is not None and not np.isnan(series.expected[-horizon:]).all()


def supplied(series: Series, horizon: int) -> Forecast:
    """Returns the source's values, with the dispersion of their past errors, or else Poisson.

    It needs no history, so a series shorter than the horizon gets as many rows as it has.
    """
    if series.expected is None or not is_supplied(series, horizon):
        raise CannotRunError("needs `expected` values for the scanned periods, has none")
    past = slice(-horizon - TRIAL_PERIODS[series.calendar.unit], -horizon)
    counts, means = training_counts(series, past), np.maximum(series.expected[past], LEAST_EXPECTED)
    known = ~np.isnan(counts + means)
    linear, square = extra_variance(
        np.where(known, counts, 0.0)[None], np.where(known, means, 1.0)[None], known[None]
    )
    expected = np.maximum(series.expected[-horizon:], LEAST_EXPECTED)
    posterior = LevelPosterior(np.zeros(expected.shape[1]))
    return Forecast(
        "supplied", expected, dispersion_of(linear / expected + square), None, posterior
    )
