"""Chooses the counts that a latent fit is given, and the background that it compares them with."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surveil.config.latent import FitSettings
from surveil.detection.detectors.latent_watch import RecentCounts
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.forecasts import Series


def compared(
    own: FitSettings,
    series: Series,
    periods: int,
    baseline: Callable[[], RecentCounts],
    looking_back: bool,
) -> RecentCounts:
    """Returns the last periods: the background is in ``expected``, its kind in ``baseline``."""
    if own.background == "baseline" or (own.background == "auto" and not looking_back):
        return replace(baseline(), baseline="baseline")
    counts = series.counts[-periods:]
    given = {"expected": series.expected, "population": series.exposure}
    known = {
        kind: values[-periods:]
        for kind, values in given.items()
        if values is not None and (values[-periods:] > 0).any()
    } | {"flat": np.ones(counts.shape)}
    kind = next(iter(known)) if own.background == "auto" else own.background
    if kind not in known:
        raise CannotRunError(f"the background is `{kind}`, but the data have no such values")
    # No case can arise where the background is 0, so such a cell counts as missing.
    judged = (known[kind] > 0) & ~np.isnan(counts)
    counts, background = (np.where(judged, values, np.nan) for values in (counts, known[kind]))
    return RecentCounts(counts, background, np.full(counts.shape, math.inf), kind)


def dispersion_for(own: FitSettings, stretch: RecentCounts) -> Floats | float | str:
    """Returns the fit's ``dispersion`` argument, for counts of one row or one column."""
    if own.dispersion != "auto":
        return math.inf if own.dispersion == "poisson" else own.dispersion
    return stretch.dispersion.ravel() if stretch.baseline == "baseline" else "estimate"
