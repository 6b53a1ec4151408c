"""Forecasts from past years' seasons and the recent level, so that a region-wide rise shows."""

import numpy as np

from surveil.baselines.blend import blended_rates
from surveil.baselines.calendar_effects import calendar_effects
from surveil.baselines.ewma import HALF_LIFE
from surveil.baselines.history import History, history_of
from surveil.baselines.rolling_origin import TRIAL_PERIODS, Trials, origins_of, targets_of
from surveil.baselines.seasons import seasonal_shape
from surveil.baselines.smoothing import exponential, running_rates, shared_scale
from surveil.domain.arrays import Floats, Ints
from surveil.domain.forecasts import Forecast, Series

YEARS = 5
"""The default number of earlier years from which the season is learned."""


def seasonal(series: Series, horizon: int, *, years: int = YEARS) -> Forecast:
    """Forecasts the total, and divides it by the locations' recent shares.

    The shape of the season comes from up to ``years`` earlier years.
    """
    return seasonal_trials(series, horizon, years).forecast("seasonal")


def seasonal_trials(series: Series, horizon: int, years: int = YEARS) -> Trials:
    """Makes the seasonal forecast from each earlier origin and from the latest."""
    year = series.calendar.per_year
    history = history_of(
        series, horizon, (years + 0.5) * year + TRIAL_PERIODS[series.calendar.unit]
    )
    past, origins = len(history), origins_of(history, year)
    seen_exposure, counts = history.seen * history.exposure[:past], history.counts.sum(axis=1)
    covered, parts = seen_exposure[:, 0], np.ones((1, 1))
    if seen_exposure.shape[1] > 1:
        covered = (
            seen_exposure.any(axis=1)
            * (counts + 1)
            / shared_scale(history.counts, seen_exposure, 1)
        )
        parts = _parts(history, seen_exposure, covered, origins)
    effects = calendar_effects(history)[:, 0]
    scale = covered * effects[:past]
    shape = seasonal_shape(counts, scale, len(history.days), year, years)
    rates = blended_rates(history, counts, scale, shape, np.arange(origins[0], past))
    targets = targets_of(history, origins)
    totals = rates[:, origins - origins[0]] * effects[targets]
    return Trials(history, origins, totals[..., None] * history.exposure[targets] * parts)


def _parts(history: History, seen_exposure: Floats, covered: Floats, origins: Ints) -> Floats:
    """Returns [origins, L], each location's share of the total, per unit of its exposure.

    seen_exposure: [N, L], the exposure of the cells with a count.
    covered: [N], those cells' usual share of the total.
    """
    half_life = 2 * HALF_LIFE[history.calendar.unit]
    start = max(origins[0] - int(4 * half_life), 0)
    counts, smooth = history.counts[start:], exponential(half_life)
    totals = (counts.sum(axis=1) + 0.05) / np.maximum(covered[start:], 1e-12)
    scale = seen_exposure[start:] * totals[:, None]
    parts = running_rates(counts, scale, smooth)[origins - start]
    # Half a case for each of many locations must not add up to a higher total.
    expected = np.nansum(parts * smooth(scale)[origins - start], axis=1, keepdims=True)
    cases = smooth((totals * covered[start:])[:, None])[origins - start]
    scaled: Floats = parts * cases / np.where(expected > 0, expected, np.nan)
    return scaled
