"""Estimates how much weekdays and holidays raise or lower the counts."""

from functools import lru_cache

import numpy as np

from surveil.baselines.history import History
from surveil.baselines.smoothing import window
from surveil.domain.arrays import Floats

_WEEKDAY_HALF_LIFE = 84
"""The age in days at which a count has half its weight in the weekday effects."""

_PRIOR_CASES = 3.0
"""The cases added to both observed and expected, which shrinks each effect towards 1."""


@lru_cache(maxsize=1)
def calendar_effects(history: History) -> Floats:
    """Returns [N + H, 1], a weekday and holiday factor for each period, shared by all locations.

    It compares each period with the mean of the seven around it, so trend and season cancel.
    """
    effects = np.ones((len(history.days), 1))
    past, daily = len(history), history.calendar.unit == "day"
    holiday = history.holidays[:past] > 0
    if past < 7 or not (daily or (history.calendar.unit == "week" and holiday.any())):
        return effects
    weekday, per_holiday = np.ones(7), 1.0
    weekdays = history.weekdays[:past]
    for _ in range(3):
        counts, expected = _against_neighbours(history, effects)
        if daily:
            weights = 0.5 ** (np.arange(past)[::-1] / _WEEKDAY_HALF_LIFE) * ~holiday
            weekday *= _ratios(counts, expected, weights, weekdays)
            weekday /= weekday.mean()
        if holiday.any():
            ratio = _ratios(counts, expected, np.ones(past), holiday.astype(np.int64))
            per_holiday *= (ratio[1] / ratio[0]) ** (1 / history.holidays[:past][holiday].mean())
        effects = (weekday[history.weekdays] * per_holiday**history.holidays)[:, None]
    return effects


def _against_neighbours(history: History, effects: Floats) -> tuple[Floats, Floats]:
    """Returns each period's total, and the total that the seven periods around it predict, [N]."""
    past = len(history)
    scale = history.seen * history.exposure[:past] * effects[:past]
    centred = np.clip(np.arange(past) + 3, 6, past - 1)
    rates = window(7)(history.counts)[centred] / np.maximum(window(7)(scale)[centred], 1e-9)
    return history.counts.sum(axis=1), (rates * scale).sum(axis=1)


def _ratios(counts: Floats, expected: Floats, weights: Floats, groups: np.ndarray) -> Floats:
    """Returns observed / expected in each group of periods, with outlying counts capped.

    Busy periods weigh no more than typical periods.
    """
    typical = max(float(np.median(expected)), 5.0)
    weights = weights * typical / np.maximum(expected, typical)
    capped = np.minimum(counts, 2 * expected + 3 * np.sqrt(expected) + 1)
    observed = np.bincount(groups, weights * capped, 7) + _PRIOR_CASES
    return observed / (np.bincount(groups, weights * expected, 7) + _PRIOR_CASES)
