"""Keeps plain past outbreaks out of a baseline and its dispersion, with no one confirming them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surveil.baselines.history import training_counts
from surveil.baselines.past_outbreaks import local_outbreaks, series_outbreaks
from surveil.config.streams import Stream
from surveil.detection.neighbours import nearest_locations
from surveil.domain.arrays import Bools, Floats
from surveil.domain.forecasts import Forecast, Series

_SEARCHED = {"day": 39, "week": 156, "month": 84, "year": 35}
"""The weeks, or longer periods, of a map that are searched: all that the share baseline uses."""

_LEAST_LOCATIONS = 4
"""With fewer locations, a rise in one cannot be told from a fall in the others."""


def without_outbreaks(
    stream: Stream, series: Series, horizon: int, fit: Callable[[Series], Forecast]
) -> Forecast:
    """Fits a baseline without the outbreaks that lie before the last ``horizon`` periods.

    A location keeps its outbreaks if the baseline could not judge it without those cells.
    """
    cells = _outbreak_cells(stream, series, horizon)
    if not cells.any():
        return fit(series)
    listed = False if series.excluded is None else series.excluded
    forecast = fit(replace(series, excluded=cells | listed))
    unjudged = np.isnan(forecast.expected) & ~np.isnan(series.counts[-horizon:])
    if (blind := unjudged.any(axis=0) & cells.any(axis=0)).any():
        return fit(replace(series, excluded=cells & ~blind | listed))
    return forecast


def _outbreak_cells(stream: Stream, series: Series, horizon: int) -> Bools:
    """Days are summed into weeks, so that a site which reports once a week looks no different."""
    cells, week = np.zeros(series.counts.shape, dtype=bool), stream.periods_a_week
    stop = len(series) - horizon
    locations = series.counts.shape[1]
    single = locations == 1
    blocks = stop // week if single else min(stop // week, _SEARCHED[series.calendar.unit])
    if blocks < 2 or 1 < locations < _LEAST_LOCATIONS:
        return cells
    rows = slice(stop - blocks * week, stop)
    counts = training_counts(series, rows)
    exposure = np.ones(counts.shape) if series.exposure is None else series.exposure[rows]
    exposure = np.where(np.isnan(counts), np.nan, exposure)

    def summed(values: Floats) -> Floats:
        sums: Floats = np.nan_to_num(values).reshape(blocks, week, -1).sum(axis=1)
        return sums

    longest = max(stream.longest_outbreak // week, 2)
    counts, exposure = summed(counts), summed(exposure)
    if single:
        found = series_outbreaks(counts, exposure, series.calendar.per_year / week, longest)
    else:
        found = local_outbreaks(counts, exposure, nearest_locations(stream.geography), longest)
    cells[rows] = found.repeat(week, axis=0)
    return cells
