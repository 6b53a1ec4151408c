"""Adds to a snapshot's counts what the stream knows about their periods and locations."""

from dataclasses import replace

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.forecasts import Series
from surveil.domain.snapshots import Snapshot


def with_covariates(stream: Stream, snapshot: Snapshot) -> Series:
    """Returns the snapshot's series with its exposure, holidays and known outbreaks.

    The exposure is the denominator, or else the population times the completeness of the reports.
    """
    series, geography = snapshot.series, stream.geography
    edges = series.calendar.first_days(np.arange(series.first_period, series.last_period + 2))
    exposure, expected = series.exposure, series.expected
    if exposure is None and stream.populations:
        exposure = stream.populations.at((edges[:-1] + edges[1:]) // 2)
    elif exposure is None and geography.population is not None and geography.population.all():
        exposure = np.broadcast_to(geography.population, series.counts.shape)
    if snapshot.completeness is not None:
        part = snapshot.completeness[:, None]
        expected = None if expected is None else expected * part
        # A reported denominator is as incomplete as its count.
        if series.exposure is None:
            exposure = part * (np.ones(series.counts.shape) if exposure is None else exposure)
    holidays = None
    if stream.holidays and series.calendar.unit in ("day", "week"):
        holidays = np.diff(np.searchsorted(stream.holidays, edges)).astype(float)
    return replace(
        series,
        exposure=exposure,
        expected=expected,
        holidays=holidays,
        excluded=stream.outbreak_cells(series.first_period, len(series)),
    )
