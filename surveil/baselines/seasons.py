"""Estimates the seasonal pattern at each period, from earlier years only."""

import numpy as np

from surveil.baselines.smoothing import window
from surveil.domain.arrays import Floats

_YEAR_WEIGHT = 0.85
"""The weight of each year relative to the year after it."""

_SMOOTHED_YEARS = 0.08
"""The least width of the smoothing, in years."""

_SMOOTHED_CASES = 30
"""The smoothing widens, up to a quarter of a year, until it covers about this many cases."""

_MAX_DEVIATIONS = 2.5
"""A year's value is clipped to this many mean absolute deviations from the years' median."""


def seasonal_shape(counts: Floats, scale: Floats, length: int, year: float, years: int) -> Floats:
    """Returns [length], the log of each period's seasonal factor.

    The result is a weighted mean, over earlier years, of the smoothed rate at that time of year
    against the year around it. A year far from the others' median is clipped.

    counts, scale: [N], the total and what it is proportional to. Both are 0 in missing periods.
    year, years: the periods in a year, and the number of earlier years to use.
    """
    past = len(counts)
    if year < 2 or past < round(year):
        return np.zeros(length)
    logs = _against_own_year(counts, scale, year)
    back = np.arange(1, years + 1)[:, None]
    rows = np.arange(length) - np.rint(year * back).astype(int)
    values = np.where((rows >= 0) & (rows < past), logs[np.clip(rows, 0, past - 1)], np.nan)
    known = ~np.isnan(values)
    number, ordered, columns = known.sum(axis=0), np.sort(values, axis=0), np.arange(length)
    # Of two middle values, the one nearer to no season is the less likely to be an outbreak.
    median = np.clip(0, ordered[(number - 1) // 2, columns], ordered[number // 2, columns])
    deviations = np.abs(values - median)[known & (number > 1)]
    max_deviation = _MAX_DEVIATIONS * deviations.mean() if deviations.size else 0.0
    values = np.where(known, np.clip(values, median - max_deviation, median + max_deviation), 0.0)
    weights = known * _YEAR_WEIGHT ** (back - 1)
    shape: Floats = (weights * values).sum(axis=0) / (weights.sum(axis=0) + 0.1)
    return shape


def _against_own_year(counts: Floats, scale: Floats, year: float) -> Floats:
    """Returns [N], the smoothed log rate less its mean over the surrounding year; NaN in long gaps.

    The window is triangular, and wider for rare diseases.
    """
    past, whole, mean = len(counts), round(year), counts.mean()
    half = int(np.clip(_SMOOTHED_CASES / (mean + 0.1), year * _SMOOTHED_YEARS, year / 4) / 2)
    kernel = np.bartlett(4 * half + 3)[1:-1]
    cases, exposure = (np.convolve(each, kernel, "same") for each in (counts, scale))
    seen = exposure > 0
    prior = (0.5 + 0.05 * kernel.sum() * np.sqrt(mean)) * exposure / (exposure.mean() + 1e-12)
    logs = np.log(np.divide(cases + prior, exposure, np.ones(past), where=seen))
    around = window(whole)(np.column_stack([logs, seen]))
    around = around[np.clip(np.arange(past) + whole // 2, whole - 1, past - 1)]
    return np.where(seen, logs - around[:, 0] / np.maximum(around[:, 1], 1), np.nan)
