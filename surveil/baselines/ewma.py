"""Forecasts with an exponentially weighted mean, times weekday and holiday effects."""

from surveil.baselines.calendar_effects import calendar_effects
from surveil.baselines.history import History, history_of
from surveil.baselines.rolling_origin import TRIAL_PERIODS, Trials, origins_of, targets_of
from surveil.baselines.smoothing import exponential, running_rates
from surveil.domain.arrays import Ints
from surveil.domain.forecasts import Forecast, Series

HALF_LIFE = {"day": 14.0, "week": 8.0, "month": 6.0, "year": 4.0}
"""The default half-life of the mean, in periods."""


def ewma(series: Series, horizon: int, *, half_life: float | None = None) -> Forecast:
    """Forecasts a mean whose weights halve every ``half_life`` periods, times calendar effects."""
    unit = series.calendar.unit
    half_life = half_life or HALF_LIFE[unit]
    history = history_of(series, horizon, 6 * half_life + TRIAL_PERIODS[unit])
    return ewma_trials(history, origins_of(history), half_life).forecast("ewma")


def ewma_trials(history: History, origins: Ints, half_life: float) -> Trials:
    """Makes the exponentially weighted forecast from each of the origins."""
    scale = history.exposure * calendar_effects(history)
    observed_scale = history.seen * scale[: len(history)]
    rates = running_rates(history.counts, observed_scale, exponential(half_life))
    return Trials(history, origins, rates[origins] * scale[targets_of(history, origins)])
