"""Implements the CDC's Early Aberration Reporting System, EARS.

See Hutwagner et al. (2003) and Fricker et al. (2008).
"""

import numpy as np
from scipy.special import ndtr, ndtri

from surveil.baselines.history import require, training_counts
from surveil.baselines.verdicts import Verdicts
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError, InputError, quoted
from surveil.domain.forecasts import Series

_VARIANTS = {"C1": (0, 0, 0.001), "C2": (2, 0, 0.001), "C3": (2, 2, 0.025)}
"""Each variant's guard band, earlier periods that add to its statistic, and default alpha."""


def ears(
    series: Series,
    variant: str = "C1",
    *,
    history: int = 7,
    alpha: float | None = None,
    min_deviation: float = 0.0,
) -> Verdicts:
    """Judges the last period by the mean and standard deviation of ``history`` earlier ones.

    C1 is the standard score against the periods just before, and C2 leaves a gap of two. C3 adds
    up max(0, C2 - 1) over three periods, and alarms only if the last one is above its mean.
    ``alpha`` is by default 0.001, and 0.025 for C3.
    """
    if variant not in _VARIANTS:
        raise InputError(f"{quoted(variant)} is not an EARS variant. Use C1, C2 or C3.")
    guard, earlier, default_alpha = _VARIANTS[variant]
    alpha = default_alpha if alpha is None else alpha
    if history < 3 or not 0 < alpha < 0.5:
        raise InputError("EARS needs a history of at least 3 and an alpha between 0 and 0.5.")
    needed = history + guard + earlier
    require(series.calendar, needed + 1, len(series))
    past, counts = training_counts(series, slice(-needed - 1, None)), series.counts[-needed - 1 :]
    carried = np.zeros(counts.shape[1])
    for step in range(earlier + 1):
        mean, deviation = _moments(past[step : step + history])
        deviation = np.maximum(deviation, min_deviation)
        observed = counts[step + history + guard]
        z_score = (observed - mean) / np.maximum(deviation, 1e-12)
        if step < earlier:
            carried += np.fmax(z_score - 1, 0)
    if np.isnan(z_score).all():
        raise CannotRunError("no location has both a count and enough counts before it")
    limit = -ndtri(alpha)
    if earlier:
        limit = np.where(carried > limit, 0, limit + 1 - carried)
        z_score = np.maximum(z_score - 1, 0) + carried * (observed > mean)
    bound = np.where(np.isnan(observed), np.nan, mean + limit * deviation)
    return Verdicts(observed, mean, bound, ndtr(-z_score))


def _moments(counts: Floats) -> tuple[Floats, Floats]:
    """Returns the mean and the sample standard deviation, [L], or NaN unless most counts exist."""
    number = (~np.isnan(counts)).sum(axis=0)
    number = np.where(number > len(counts) / 2, number, np.nan)
    mean = np.nansum(counts, axis=0) / number
    return mean, np.sqrt(np.nansum((counts - mean) ** 2, axis=0) / (number - 1))
