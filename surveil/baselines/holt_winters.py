"""Implements Holt-Winters smoothing with a damped trend and a multiplicative cycle.

See Winters (1960).
"""

import numpy as np

from surveil.baselines.ewma import HALF_LIFE
from surveil.baselines.history import PRIOR_CASES, History, history_of
from surveil.baselines.rolling_origin import TRIAL_PERIODS, Trials, origins_of, targets_of
from surveil.baselines.smoothing import OUTBREAK_SCORE, upper_limit
from surveil.domain.arrays import Ints
from surveil.domain.forecasts import Forecast, Series
from surveil.domain.periods import DAYS_PER_YEAR

_CYCLE = {"day": 7, "week": 52, "month": 12, "year": 1}
"""The periods in a cycle, which is a week for daily counts and otherwise a year."""

_MIN_PERIODS = {"day": 21, "week": 104, "month": 24, "year": 4}
"""The fewest past periods with counts that the method needs."""

_DAMPING = 0.9
"""The share of the trend that is kept from one period to the next."""

_TREND_GAIN = 0.05
"""The share of each correction to the level that is added to the trend."""

_CYCLE_PRIOR_CASES = 3.0
"""The least that is added to observed and expected, to shrink a cycle's index towards 1."""

_WARM_UP_PERIODS = 3
"""A location's first counts, this many, are not capped and do not move its trend."""


def holt_winters(
    series: Series, horizon: int, *, half_life: float | None = None, cycle_half_life: float = 5.0
) -> Forecast:
    """Forecasts (level + damped trend) × the index of the weekday, or of the week or month.

    ``half_life`` is the level's, in periods, and ``cycle_half_life`` the indices', in cycles.
    """
    unit = series.calendar.unit
    history = history_of(
        series, horizon, TRIAL_PERIODS[unit] + 2 * _CYCLE[unit], _MIN_PERIODS[unit]
    )
    least_gain = 1 - 0.5 ** (1 / (half_life or HALF_LIFE[unit] / 2))
    phases, origins = _phases(history), origins_of(history)
    targets, slots = targets_of(history, origins), {int(t): k for k, t in enumerate(origins)}
    trend_steps = np.cumsum(_DAMPING ** np.arange(1, horizon + 1))[:, None]
    locations = history.counts.shape[1]
    means = np.empty((*targets.shape, locations))
    level, trend, periods_seen = np.zeros((3, locations))
    variance_ratio, cycle = np.ones(locations), _CYCLE[unit]
    cases, expected = np.zeros((2, cycle, locations))
    indices = np.ones((cycle, locations))
    for t, (seen, phase) in enumerate(zip(history.seen, phases, strict=False)):
        periods_seen += seen
        gain = seen * np.maximum(least_gain, 1 / np.maximum(periods_seen, 1))
        # The level stands still through the first cycle, so that the indices take up its shape.
        gain = np.where(periods_seen <= cycle, seen / np.maximum(periods_seen, 1), gain)
        trend *= _DAMPING
        level = np.maximum(level + trend, level / 2)
        floor = PRIOR_CASES / np.maximum(periods_seen, 1)
        exposure = np.where(seen, history.exposure[t], 1.0)
        mean = np.maximum(level * exposure * indices[phase], floor)
        limit = upper_limit(mean, mean * variance_ratio, OUTBREAK_SCORE)
        count = np.where(
            periods_seen > _WARM_UP_PERIODS, np.minimum(history.counts[t], limit), history.counts[t]
        )
        variance_ratio += (
            gain / 2 * (periods_seen > 1) * ((count - mean) ** 2 / (mean + 0.5) - variance_ratio)
        )
        variance_ratio = np.maximum(variance_ratio, 1)
        change = gain * (count / (exposure * indices[phase]) - level)
        level, trend = (
            level + change,
            trend + _TREND_GAIN * change * (periods_seen > max(cycle, _WARM_UP_PERIODS)),
        )
        decay = np.where(seen, 0.5 ** (1 / cycle_half_life), 1.0)
        cases[phase] = decay * cases[phase] + seen * count
        expected[phase] = decay * expected[phase] + seen * level * exposure
        prior = _CYCLE_PRIOR_CASES + level * exposure / 4
        indices[phase] = (cases[phase] + prior) / (expected[phase] + prior)
        if t in slots:
            ahead = targets[:, slots[t]]
            path = np.maximum(level + trend_steps * trend, level / 2) * indices[phases[ahead]]
            means[:, slots[t]] = np.maximum(path * history.exposure[ahead], floor)
    return Trials(history, origins, means).forecast("holt-winters")


def _phases(history: History) -> Ints:
    """Returns [N + H], each period's place in its cycle.

    A week's place comes from its date, so a year with 53 weeks does not shift the cycle.
    """
    unit = history.calendar.unit
    if unit == "week":
        return (history.days % DAYS_PER_YEAR / DAYS_PER_YEAR * _CYCLE[unit]).astype(np.int64)
    return history.calendar.periods_of(history.days) % _CYCLE[unit]
