"""Implements the current-day method (Kulldorff et al. 2005), which uses a table's margins."""

import numpy as np

from surveil.baselines.history import PRIOR_CASES, history_of
from surveil.baselines.rolling_origin import TRIAL_PERIODS, Trials, origins_of, targets_of
from surveil.baselines.smoothing import running_rates, shared_scale, window
from surveil.domain.errors import CannotRunError
from surveil.domain.forecasts import Forecast, Series

_HISTORY = {"day": 56, "week": 52, "month": 24, "year": 10}
"""The default periods of history."""


def margins(series: Series, horizon: int, *, history: int | None = None) -> Forecast:
    """Forecasts each period's total × the location's share of cases in ``history`` periods before.

    The total is that of the locations which have both a count and a history.
    """
    if series.counts.shape[1] < 2:
        raise CannotRunError("the margins baseline needs two or more locations")
    unit = series.calendar.unit
    history = history or _HISTORY[unit]
    past = history_of(series, horizon, history + TRIAL_PERIODS[unit] // 4)
    scale = past.seen * past.exposure[: len(past)]
    scale = scale * (shared_scale(past.counts, scale, prior=PRIOR_CASES))[:, None]
    rates = running_rates(past.counts, scale, window(history))
    origins = origins_of(past)
    targets = targets_of(past, origins)
    past_counts = np.where(past.seen, past.counts, np.nan)
    counts = np.vstack([past_counts, series.counts[-horizon:]])[targets]
    parts = np.where(past.judged, rates[origins], np.nan) * past.exposure[targets]
    present = ~np.isnan(parts + counts)
    totals = np.maximum(counts.sum(axis=2, where=present), PRIOR_CASES)
    whole = parts.sum(axis=2, where=present)
    means = parts * (totals / np.where(whole > 0, whole, np.nan))[..., None]
    return Trials(past, origins, means).forecast("margins")
