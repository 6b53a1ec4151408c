"""Estimates the final total of each incomplete period.

The cases known of a final total N are beta-binomial, with the learned completeness and its spread.
The prior for log N is Student's t about the periods before. It has heavy tails, so it matters only
while little has arrived, and gives way to an outbreak.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln, ndtri

from surveil.domain.arrays import Floats
from surveil.domain.forecasts import Series
from surveil.quality.delay import Delay

# The median, and the two ends of the 95% interval.
_QUANTILES = np.array([0.5, 0.025, 0.975])
# A period whose completeness is this close to 1 needs no nowcast. This is also the lowest
# completeness that a count is divided by.
_SETTLED = 0.01
# The edges of the posterior's grid, as shares of its range on a log scale.
_GRID = np.linspace(0, 1, 161)
# The degrees of freedom of the prior's Student t.
_DEGREES_OF_FREEDOM = 4
# The complete periods that the prior is learned from.
_HISTORY = 52
# The log error that the prior's scale begins with, worth one period of history.
_PRIOR_ERROR = 0.5
# The grid reaches this many relative errors below and above the likely number of cases to come.
_ERRORS_BELOW, _ERRORS_ABOVE = 5, 6
# The grid reaches at most this far above that number, on a log scale.
_MAX_LOG_REACH = 5
# Above this relative error, the cases known say little and the prior sets the grid's upper end.
_VAGUE_ERROR = 0.5
# That upper end is this far above the likely total, on a log scale.
_VAGUE_LOG_REACH = 4


def nowcast(series: Series, delay: Delay) -> tuple[dict[str, Any], ...]:
    """Returns the median and the 95% interval of each incomplete period's total, oldest first."""
    unsettled = np.flatnonzero(np.abs(delay.completeness[: len(series)] - 1) >= _SETTLED)
    if not unsettled.size:
        return ()
    ages = int(unsettled[-1]) + 1
    known = np.nansum(series.counts[: -ages - _HISTORY - 1 : -1], axis=1)
    part = np.ones(len(known))
    part[:ages] = delay.completeness[:ages]
    centre, scale = _prior(known, part, ages)
    known, part, correlation = known[:ages], part[:ages], delay.correlation[:ages]
    totals = known[:, None] + _remainders(known, part, correlation, centre, scale)
    falling = part > 1
    if falling.any():
        totals[falling] = _after_withdrawals(known, np.maximum(part, 1), delay.spread)[falling]
    days = series.calendar.first_days(series.last_period + 1 - np.arange(ages + 1))
    dates = np.datetime64("0000-12-31") + np.stack([days[1:], days[:-1] - 1], axis=1)
    rows = zip(dates.astype(str).tolist(), known, part, totals.round().tolist(), strict=True)
    return tuple(
        {
            "start": start,
            "end": end,
            "observed": round(cases),
            "completeness": round(float(completeness), 4),
            "estimate": int(estimate),
            "lower": int(lower),
            "upper": int(upper),
        }
        for (start, end), cases, completeness, (estimate, lower, upper) in rows
    )[::-1]


def _prior(known: Floats, completeness: Floats, ages: int) -> tuple[Floats, Floats]:
    """Returns two [ages] arrays: the level before each period, and the scale of its log error.

    A period moves the level in proportion to its completeness. The less has arrived, the further
    back the level looks, and the wider the scale is.
    """
    level, distance = float(known[-1] / max(completeness[-1], _SETTLED)), 2.0
    steps = []
    for cases, weight in zip(known[::-1].tolist(), completeness[::-1].tolist(), strict=True):
        steps.append((level, distance))
        level, distance = (level + cases) / (1 + weight), 1 + distance / (1 + weight)
    levels, distances = np.array(steps[::-1]).T
    errors = np.log((known + 1) / (levels + 1))[ages:-1]
    usual = (np.sum(errors**2) + _PRIOR_ERROR**2) / (len(errors) + 1)
    return levels[:ages], np.minimum(np.sqrt(usual * distances[:ages] / 2), 1)


def _remainders(
    known: Floats, part: Floats, correlation: Floats, centre: Floats, scale: Floats
) -> Floats:
    """Returns [ages, 3]: the quantiles of the cases still to come, from a posterior on a grid.

    ``part`` is the completeness. ``centre`` and ``scale`` describe the prior. All are [ages].
    """
    known, part, correlation, centre, scale = (
        each[:, None] for each in (known, np.clip(part, 1e-6, 1 - 1e-6), correlation, centre, scale)
    )
    likely = (known + 1) * (1 - part) / part
    error = np.sqrt(1 / (known + 1) + 1 / (likely + 1) + correlation / (part * (1 - part)))
    lowest = np.log1p(likely * np.maximum(1 - _ERRORS_BELOW * error, 0))
    highest = np.log1p(likely) + np.minimum(_ERRORS_ABOVE * error, _MAX_LOG_REACH)
    # Where the cases known say little, the prior sets the range.
    highest = np.where(
        error > _VAGUE_ERROR,
        np.log1p(np.maximum(centre, known / np.maximum(part, _SETTLED))) + _VAGUE_LOG_REACH,
        highest,
    )
    edges = np.expm1(lowest + (highest - lowest) * _GRID)
    rest = np.floor((edges[:, 1:] + edges[:, :-1]) / 2)
    size, total = 1 / correlation - 1, known + rest
    log_mass = (
        gammaln(total + 1)
        - gammaln(rest + 1)
        + gammaln(rest + size * (1 - part))
        - gammaln(total + size)
    )
    distance = np.log((total + 1) / (centre + 1)) / scale
    log_mass -= (_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(
        distance**2 / _DEGREES_OF_FREEDOM
    ) + np.log1p(total)
    mass = np.cumsum(np.exp(log_mass - log_mass.max(axis=1, keepdims=True)) * np.diff(edges), 1)
    reached = (mass[:, :, None] < mass[:, -1:, None] * _QUANTILES).sum(axis=1)
    return np.take_along_axis(rest, reached, axis=1)


def _after_withdrawals(known: Floats, completeness: Floats, spread: Floats) -> Floats:
    """Returns [ages, 3]: normal quantiles of the final totals, for counts that get revised down.

    Each case is taken to remain with a chance of 1 / completeness.
    """
    mean = known / completeness
    deviation = np.sqrt(
        mean * (1 - 1 / completeness) + (mean * spread[: len(known)] / completeness) ** 2
    )
    quantiles: Floats = np.maximum(mean[:, None] + deviation[:, None] * ndtri(_QUANTILES), 0)
    return quantiles
