"""Forecasts with the mean of the last few periods before a guard band."""

import numpy as np

from surveil.baselines.history import LEAST_PERIODS, history_of
from surveil.baselines.rolling_origin import TRIAL_PERIODS, Trials, origins_of, targets_of
from surveil.baselines.smoothing import running_rates, window
from surveil.domain.forecasts import Forecast, Series

_HISTORY = {"day": 28, "week": 12, "month": 12, "year": 5}
"""The default number of periods in the mean."""

_GUARD = {"day": 2, "week": 2, "month": 0, "year": 0}
"""The default number of periods skipped between those in the mean and those scanned."""


def moving_mean(
    series: Series, horizon: int, *, history: int | None = None, guard: int | None = None
) -> Forecast:
    """Forecasts the mean of ``history`` periods that end ``guard`` periods before the scan."""
    unit = series.calendar.unit
    history, guard = history or _HISTORY[unit], _GUARD[unit] if guard is None else guard
    least = min(history, LEAST_PERIODS[unit]) + guard
    past = history_of(series, horizon, history + guard + TRIAL_PERIODS[unit] // 2, least)
    rates = running_rates(past.counts, past.seen * past.exposure[: len(past)], window(history))
    origins = origins_of(past, history + guard)
    guarded = np.where((origins >= guard)[:, None], rates[np.maximum(origins - guard, 0)], np.nan)
    means = guarded * past.exposure[targets_of(past, origins)]
    return Trials(past, origins, means).forecast("moving-mean")
