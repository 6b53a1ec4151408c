"""Holt-Winters smoothing with a damped trend and a multiplicative cycle (Winters 1960)."""

import numpy as np

from surveil.baselines.ewma import HALF_LIFE
from surveil.baselines.history import PRIOR_CASES, History, history_of
from surveil.baselines.rolling_origin import TRIAL_PERIODS, Trials, origins_of, targets_of
from surveil.baselines.smoothing import OUTBREAK_SCORE, upper_limit
from surveil.domain.arrays import Ints
from surveil.domain.forecasts import Forecast, Series
from surveil.domain.periods import DAYS_PER_YEAR

_CYCLE = {"day": 7, "week": 52, "month": 12, "year": 1}
_LEAST = {"day": 21, "week": 104, "month": 24, "year": 4}
_DAMPING = 0.9
_TREND_GAIN = 0.05
_CYCLE_PRIOR_CASES = 3.0


def holt_winters(
    series: Series, horizon: int, *, half_life: float | None = None, cycle_half_life: float = 5.0
) -> Forecast:
    """(level + damped trend) × the index of the weekday, or of the week or month of the year.

    ``half_life`` is the level's, in periods, and ``cycle_half_life`` the indices', in cycles.
    """
    unit = series.calendar.unit
    history = history_of(series, horizon, TRIAL_PERIODS[unit] + 2 * _CYCLE[unit], _LEAST[unit])
    least_gain = 1 - 0.5 ** (1 / (half_life or HALF_LIFE[unit] / 2))
    phases, origins = _phases(history), origins_of(history)
    targets, slots = targets_of(history, origins), {int(t): k for k, t in enumerate(origins)}
    reach = np.cumsum(_DAMPING ** np.arange(1, horizon + 1))[:, None]
    locations = history.counts.shape[1]
    means = np.empty((*targets.shape, locations))
    level, trend, number = np.zeros((3, locations))
    ratio, cycle = np.ones(locations), _CYCLE[unit]
    cases, due = np.zeros((2, cycle, locations))
    indices = np.ones((cycle, locations))
    for t, (seen, phase) in enumerate(zip(history.seen, phases, strict=False)):
        number += seen
        gain = seen * np.maximum(least_gain, 1 / np.maximum(number, 1))
        # The level stands still through the first cycle, so that the indices take up its shape.
        gain = np.where(number <= cycle, seen / np.maximum(number, 1), gain)
        trend *= _DAMPING
        level = np.maximum(level + trend, level / 2)
        floor = PRIOR_CASES / np.maximum(number, 1)
        exposure = np.where(seen, history.exposure[t], 1.0)
        mean = np.maximum(level * exposure * indices[phase], floor)
        limit = upper_limit(mean, mean * ratio, OUTBREAK_SCORE)
        count = np.where(number > 3, np.minimum(history.counts[t], limit), history.counts[t])
        ratio += gain / 2 * (number > 1) * ((count - mean) ** 2 / (mean + 0.5) - ratio)
        ratio = np.maximum(ratio, 1)
        change = gain * (count / (exposure * indices[phase]) - level)
        level, trend = level + change, trend + _TREND_GAIN * change * (number > max(cycle, 3))
        kept = np.where(seen, 0.5 ** (1 / cycle_half_life), 1.0)
        cases[phase] = kept * cases[phase] + seen * count
        due[phase] = kept * due[phase] + seen * level * exposure
        prior = _CYCLE_PRIOR_CASES + level * exposure / 4
        indices[phase] = (cases[phase] + prior) / (due[phase] + prior)
        if t in slots:
            ahead = targets[:, slots[t]]
            path = np.maximum(level + reach * trend, level / 2) * indices[phases[ahead]]
            means[:, slots[t]] = np.maximum(path * history.exposure[ahead], floor)
    return Trials(history, origins, means).forecast("holt-winters")


def _phases(history: History) -> Ints:
    """[N + H]: each period's place in its cycle. Weeks follow the date, whatever week 53 does."""
    unit = history.calendar.unit
    if unit == "week":
        return (history.days % DAYS_PER_YEAR / DAYS_PER_YEAR * _CYCLE[unit]).astype(np.int64)
    return history.calendar.periods_of(history.days) % _CYCLE[unit]
