"""Gives a detector its snapshot, the baselines fitted to it, and a way to state findings."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from surveil.baselines import forecast, is_supplied
from surveil.config.streams import Stream
from surveil.detection.clean_history import without_outbreaks
from surveil.detection.covariates import with_covariates
from surveil.detection.totals import summed
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import Finding
from surveil.domain.forecasts import Forecast, Series
from surveil.domain.reports import part_key
from surveil.domain.snapshots import Snapshot

_LEAST_P_VALUE = 1e-300
"""The floor on a p-value that keeps its recurrence interval finite."""


class Context:
    """Holds one scan of one stream, so that its detectors share each baseline's fit.

    replicates: 0 asks for the search alone: the same clusters and scores, with NaN for a p-value
        that takes time. Calibration runs hundreds of such searches.
    max_clusters: the most findings that a detector should give.
    early_stop: a p-value that is plainly large need not be exact.
    """

    def __init__(
        self, stream: Stream, snapshot: Snapshot, replicates: int = 0, *, early_stop: bool = True
    ) -> None:
        self.stream, self.snapshot = stream, snapshot
        self.replicates, self.early_stop = replicates, early_stop
        self.max_clusters = stream.settings.max_clusters
        self._forecasts: dict[tuple[str, int], Forecast] = {}
        self._total_forecasts: dict[int, tuple[Series, Forecast]] = {}

    @cached_property
    def series(self) -> Series:
        """The counts with their holidays, known outbreaks and exposure."""
        return with_covariates(self.stream, self.snapshot)

    def seed(self, detector: str) -> int:
        """Returns a random seed that depends only on the stream, the detector and the period."""
        return part_key(self.stream.name, detector, str(self.snapshot.period))

    def forecast(self, horizon: int, auto: str | None = None) -> Forecast:
        """Returns the stream's expected counts for the last ``horizon`` periods, [horizon, L].

        ``auto`` names the baseline to use if the stream's is "auto". Without it, the expected
        counts in the reports are used if there are any. Otherwise each location is expected to have
        its usual share of the region's total, and a single series is forecast from its own past.
        """
        method, series = self.stream.settings.baseline, self.series
        name = str(method.name)
        if name == "auto" and auto:
            name = auto
        elif name == "auto" and len(self.stream.geography) > 1 and not is_supplied(series, horizon):
            name = "share"
        if (name, horizon) not in self._forecasts:
            fit = partial(_judging, name, horizon=horizon, **method.options())
            self._forecasts[name, horizon] = without_outbreaks(self.stream, series, horizon, fit)
        return self._forecasts[name, horizon]

    def total(self, horizon: int, columns: Sequence[int] | None = None) -> Series:
        """Returns the sum over these locations, or all, for a scan of ``horizon`` periods."""
        if columns is None and self.series.excluded is None:
            return self._plain_total
        return summed(self.series, horizon, columns)

    @cached_property
    def _plain_total(self) -> Series:
        """The total of a stream without known outbreaks, which is the same for every horizon."""
        return summed(self.series, 1, None)

    def total_forecast(
        self, horizon: int, columns: Sequence[int] | None = None
    ) -> tuple[Series, Forecast]:
        """Returns ``total`` and its forecast, [horizon, 1], made without the scanned counts."""
        if columns is not None:
            return self._forecast_of_sum(horizon, columns)
        if horizon not in self._total_forecasts:
            self._total_forecasts[horizon] = self._forecast_of_sum(horizon, None)
        return self._total_forecasts[horizon]

    def _forecast_of_sum(
        self, horizon: int, columns: Sequence[int] | None
    ) -> tuple[Series, Forecast]:
        series, method = self.total(horizon, columns), self.stream.settings.baseline
        fit = partial(_judging, "auto", horizon=horizon)
        if method.name not in ("share", "margins"):
            fit = partial(_judging, str(method.name), horizon=horizon, **method.options())
        return series, without_outbreaks(self.stream, series, horizon, fit)

    def finding(
        self,
        detector: str,
        columns: Sequence[int],
        duration: int,
        *,
        observed: float,
        expected: float,
        score: float,
        p_value: float,
        relative_risk: float | None = None,
        lag: int = 0,
        **more: Any,
    ) -> Finding:
        """Builds a finding of ``duration`` periods that ends ``lag`` periods before the newest."""
        calendar, last = self.stream.calendar, self.snapshot.period - lag
        if relative_risk is None:
            relative_risk = observed / expected if expected > 0 else math.inf
        return Finding(
            detector=detector,
            locations=tuple(self.stream.geography.ids[column] for column in columns),
            start=calendar.first_day(last - duration + 1),
            end=calendar.last_day(last),
            observed=round(observed),
            expected=float(expected),
            relative_risk=float(relative_risk),
            score=float(score),
            p_value=float(p_value),
            recurrence_days=calendar.days / float(np.maximum(p_value, _LEAST_P_VALUE)),
            **more,
        )


def _judging(name: str, series: Series, horizon: int, **options: float) -> Forecast:
    """Fits a baseline, and declines if no scanned cell has both a count and an expected count."""
    fit = forecast(name, series, horizon, **options)
    if np.isnan(fit.expected + series.counts[-horizon:]).all():
        raise CannotRunError("no location has both a baseline and a count in the periods scanned")
    return fit
