"""A forecast from the seasons of past years and the recent level: is the whole region up?"""

import numpy as np

from surveil.baselines.calendar_effects import calendar_effects
from surveil.baselines.history import history_of
from surveil.baselines.smoothing import exponential, running_rates, window
from surveil.baselines.trials import TRIAL_PERIODS, Trials, origins_of, targets_of
from surveil.domain.forecasts import Forecast, Series


def seasonal(series: Series, horizon: int, *, years: int = 5) -> Forecast:
    """The shape of past years at the recent level."""
    year = series.calendar.per_year
    history = history_of(series, horizon, years * year + TRIAL_PERIODS[series.calendar.unit])
    past = len(history)
    scale = history.exposure * calendar_effects(history)
    if year > 1:
        totals = np.column_stack([history.counts.sum(1), (history.seen * scale[:past]).sum(1)])
        logs = []
        for length in (int(year / 20) * 2 + 1, round(year)):
            sums = window(length)(totals)[np.minimum(np.arange(past) + length // 2, past - 1)]
            logs.append(np.log((sums[:, 0] + length / 2) / np.maximum(sums[:, 1], 1)))
        rows = np.arange(len(scale)) - np.rint(year * np.arange(1, years + 1)).astype(int)[:, None]
        known = (rows >= 0) & (rows < past)
        shape = ((logs[0] - logs[1])[rows * known] * known).sum(0) / (known.sum(0) + 0.3)
        scale = scale * np.exp(shape)[:, None]
    rates = running_rates(
        history.counts, history.seen * scale[:past], exponential(max(year / 13, 3))
    )
    origins = origins_of(history)
    means = rates[origins] * scale[targets_of(history, origins)]
    return Trials(history, origins, means).forecast("seasonal")
