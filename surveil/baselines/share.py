"""Forecasts each location's share of the total, so that a place out of line with the rest shows.

``levels`` explains the words "part" and "level".
"""

import numpy as np

from surveil.baselines.history import PRIOR_CASES, history_of
from surveil.baselines.levels import level_without_a_fall, ordinary_level
from surveil.baselines.posteriors import LevelPosterior
from surveil.baselines.rolling_origin import (
    LEAST_EXPECTED,
    dispersion_of,
    extra_variance,
    gross_errors,
)
from surveil.baselines.running_shares import running_shares
from surveil.domain.arrays import Bools, Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.forecasts import Forecast, Series

_HALF_LIFE = {"day": 91.0, "week": 52.0, "month": 24.0, "year": 10.0}
"""The default half-life of a location's long-run share, in periods."""

_FAST_HALF_LIFE = {"day": 10.0, "week": 4.0, "month": 2.0, "year": 1.0}
"""The half-life of the recent share, towards which the long-run share is moved."""

_TRIAL_PERIODS = {"day": 91, "week": 52, "month": 36, "year": 15}
"""The most past periods whose forecast errors measure the dispersion."""

_SETTLING = 4
"""No trial's origin lies in this many first periods of the history."""

_MOST_CELLS = 6_000
"""The most errors that are sampled to fit the variance that all locations share."""

_PRIOR_ERRORS = 100
"""A location's own errors weigh as much as all the others' once it has this many."""

_MOST_SQUARED_ERROR = 12
"""The cap on one squared error, in variances, when a location's own factor is fitted."""


def share(series: Series, horizon: int, *, half_life: float | None = None) -> Forecast:
    """Forecasts each location's shrunk, exponentially weighted share, times the current total.

    Local outbreaks that are a large part of a total count neither in that total nor in the
    dispersion.
    """
    if series.counts.shape[1] < 2:
        raise CannotRunError("the share baseline needs two or more locations")
    unit = series.calendar.unit
    slow = half_life or _HALF_LIFE[unit]
    history = history_of(series, horizon, 2 * slow + _TRIAL_PERIODS[unit])
    past, cycle = len(history), 7 if unit == "day" else 1
    fast = min(_FAST_HALF_LIFE[unit], slow)
    parts, usual, spread = running_shares(
        history.counts, history.seen, history.exposure, cycle, slow, fast
    )

    # The trials are the last past periods, each forecast from one horizon before it.
    start = min(max(past - _TRIAL_PERIODS[unit], horizon + _SETTLING), past)
    scanned = series.counts[-horizon:]
    counts = np.vstack([history.counts[start:], np.nan_to_num(scanned)])
    judged = history.judged & (history.exposure[past:] > 0) & ~np.isnan(scanned)
    known = np.vstack([history.seen[start:], judged]) & (parts[start:] > 0)
    parts = np.where(known, parts[start:], 0.0)
    levels, outbreaks = _levels(counts, parts, usual[start:], spread, horizon)
    least = PRIOR_CASES / np.maximum(parts.sum(axis=1), 1e-300)
    means = np.maximum(parts * np.maximum(levels, least)[:, None], LEAST_EXPECTED)

    expected = np.where(known[-horizon:], means[-horizon:], np.nan)
    ordinary = known & ~outbreaks
    ratio = _variance_ratio(counts[:-horizon], means[:-horizon], ordinary[:-horizon], expected)
    periods_seen = history.seen.sum(axis=0)
    shortfall = np.maximum(
        1 / np.maximum(periods_seen, 1) - 1 / np.median(periods_seen[periods_seen > 0]), 0
    )
    posterior = LevelPosterior(shortfall * np.nan_to_num(ratio[-1]) / means[-1])
    return Forecast("share", expected, dispersion_of((ratio - 1) / expected), None, posterior)


def _levels(
    counts: Floats, parts: Floats, usual: Floats, spread: float, horizon: int
) -> tuple[Floats, Bools]:
    """Returns each period's level, and a mask of the local outbreaks left out of the levels.

    A location with an outbreak in one scanned period raises the level of no scanned period.
    Otherwise the outbreak's first periods would look too ordinary to belong to it.
    """
    found = [ordinary_level(*each, spread) for each in zip(counts, parts, usual, strict=True)]
    levels, outbreaks = (np.array(column) for column in zip(*found, strict=True))
    if (has_outbreak := outbreaks[-horizon:].any(axis=0)).any():
        other_parts = parts[-horizon:] * ~has_outbreak
        others = (counts[-horizon:] * (other_parts > 0)).sum(axis=1) / np.maximum(
            other_parts.sum(axis=1), 1e-300
        )
        levels[-horizon:] = np.minimum(levels[-horizon:], np.maximum(others, usual[-horizon:]))
    for row in range(-horizon, 0):
        levels[row] = level_without_a_fall(counts[row], parts[row], usual[row], levels[row])
    return levels, outbreaks


def _variance_ratio(counts: Floats, means: Floats, known: Bools, expected: Floats) -> Floats:
    """Returns [H, L], variance / mean at the expected counts, from the trials' errors [K, L].

    All locations share 1 + a + b·mean. Each then gets a factor from its own errors, shrunk to 1.
    Gross errors are left out of both, as in the other baselines.
    """
    known = known & ~gross_errors(counts[None], means[None], known[None])[0]
    informative = np.flatnonzero(known & (counts.any(axis=1, keepdims=True)))
    # A stride that shares no factor with the number of locations visits them all.
    stride = len(informative) // _MOST_CELLS + 1
    while np.gcd(stride, counts.shape[1]) > 1:
        stride += 1
    sample = informative[None, ::stride]
    linear, square = extra_variance(counts.ravel()[sample], means.ravel()[sample], sample >= 0)
    squares = np.minimum(
        (counts - means) ** 2 / (means * (1 + linear + square * means)), _MOST_SQUARED_ERROR
    )
    weights = known * means / (1 + means)
    location_squares = (weights * squares).sum(axis=0)
    typical = max(location_squares.sum() / max(weights.sum(), 1e-9), 1e-9)
    factor = (location_squares / typical + _PRIOR_ERRORS) / (weights.sum(axis=0) + _PRIOR_ERRORS)
    ratio: Floats = np.maximum((1 + linear + square * expected) * factor, 1)
    return ratio
