"""Series for the baselines' tests."""

from datetime import date

import numpy as np

from surveil.domain.forecasts import Series
from surveil.domain.periods import Calendar


def series_of(counts, unit="week", start=date(2004, 1, 5), **extras):
    calendar = Calendar(unit)
    counts = np.asarray(counts, float)
    counts = counts[:, None] if counts.ndim == 1 else counts
    return Series(calendar, calendar.period_of(start), counts, **extras)


def poisson(mean, shape=None, seed=0):
    return np.random.default_rng(seed).poisson(mean, shape).astype(float)


def negbin(mean, dispersion, shape=None, seed=0):
    rng = np.random.default_rng(seed)
    return rng.negative_binomial(dispersion, dispersion / (dispersion + mean), shape).astype(float)
