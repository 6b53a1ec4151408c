"""Forecasts a total as a weighted sum, on the log scale, of three levels and the season.

How far to trust the last few periods, and past years, differs by disease and by step ahead. So
the weights are a regression of past outcomes on what was known at the time, one for each step.
"""

import math

import numpy as np
from numba import njit

from surveil.baselines.history import PRIOR_CASES, History
from surveil.baselines.rolling_origin import overlap, targets_of
from surveil.baselines.smoothing import exponential
from surveil.domain.arrays import Floats, Ints

_HALF_LIVES = {"day": (2, 10, 60), "week": (1, 5, 30), "month": (1, 4, 16), "year": (1, 3, 9)}
"""The half-lives of the fast, the middle and the slow level, in periods."""

_PRIOR_WEIGHTS = np.array([[0.2], [0.6], [0.8], [0.0], [0.0]])
"""The prior means of the regression weights.

They are for fast / middle level, middle / slow level, the season ahead, the season now, and a
constant.
"""

_PRIOR_PRECISION = np.diag([4.0, 4.0, 4.0, 4.0, 50.0])
"""The inverse covariance of the weights' prior."""

_FOLDS = 8
"""The number of blocks of origins that are held out in turn, to get out-of-sample errors."""

_OUTBREAK_SCORE = 3.0
"""A count more than this many standard deviations above its forecast is pulled back."""

_SPREAD_GAIN = 0.04
"""The least weight of a new error in the running estimate of the deviation."""

_MOST_LOG_FACTOR = 12.0
"""The limit on the log of the factor by which the regression scales the slow level."""

_WARM_UP_COUNTS = 3
"""``without_outbreaks`` pulls no count back until it has seen this many forecast errors."""


def blended_rates(
    history: History, counts: Floats, scale: Floats, shape: Floats, origins: Ints
) -> Floats:
    """Returns [H, origins], the cases to expect per unit of scale at each step from each origin.

    counts, scale: [N], the total and what it is proportional to. Both are 0 in missing periods.
    shape: [N + H], the season's log factor.
    """
    past, half_lives = len(history), _HALF_LIVES[history.calendar.unit]
    seen = scale > 0
    start = max(origins[0] - 3 * half_lives[-1], 0)
    # After a long gap, the levels start from the last count before it.
    start = int(np.flatnonzero(seen[: start + 1])[-1])
    adjusted = (scale * np.exp(shape[:past]))[start:]
    kept = without_outbreaks(counts[start:], adjusted, half_lives[1] / 2)
    columns = np.column_stack([kept, adjusted, (shape[:past] * seen)[start:], seen[start:]])
    fast, middle, slow = (exponential(each)(columns)[origins - start].T for each in half_lives)
    slow_rate = (slow[0] + PRIOR_CASES * np.minimum(slow[3], 1)) / slow[1]
    middle_rate = (middle[0] + 1) / (middle[1] + 1 / slow_rate)
    fast_rate = (fast[0] + 1) / (fast[1] + 1 / middle_rate)
    targets = targets_of(history, origins)
    features = np.broadcast_arrays(
        np.log(fast_rate / middle_rate),
        np.log(middle_rate / slow_rate),
        shape[targets],
        middle[2] / np.maximum(middle[3], 1e-12),
        1.0,
    )
    rows = np.minimum(targets, past - 1)
    offsets = slow_rate * scale[rows] * (targets < past)
    rates: Floats = slow_rate * _regress(np.stack(features, axis=2), counts[rows], offsets)
    return rates


def _regress(features: Floats, counts: Floats, offsets: Floats) -> Floats:
    """Returns [H, K], exp(features · weights), fitted for each step ahead.

    The fit is a penalised negative binomial regression, by Fisher scoring.
    features: [H, K, 5]. An offset of 0 marks an unknown outcome. Each past origin gets the weights
    fitted without its own eighth of the origins, so its error is out of sample.
    """
    steps, origins, _ = features.shape
    known = offsets > 0
    number = np.maximum(known.sum(axis=1, keepdims=True), 1)
    weights = _PRIOR_WEIGHTS[None]
    for _ in range(4):
        logs = np.clip((features @ weights)[..., 0], -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)
        means = np.maximum(offsets * np.exp(logs), 1e-9)
        squares = np.log((counts + 0.5) / (means + 0.5)) ** 2 - means / (means + 0.5) ** 2
        excess = np.maximum((known * squares).sum(axis=1, keepdims=True) / number, 1e-4)
        variance = 1 / means + excess
        residuals = np.minimum(counts / means - 1, _OUTBREAK_SCORE * np.sqrt(variance) + 2 / means)
        weighted = (features * (known / variance / overlap(steps)[:, None])[..., None]).mT
        response = (logs + residuals)[..., None]
        left = weighted @ features + _PRIOR_PRECISION
        right = weighted @ response + _PRIOR_PRECISION @ _PRIOR_WEIGHTS
        weights = np.linalg.solve(left, right)
    folds = np.arange(origins) * _FOLDS // origins
    inside = (folds == np.arange(_FOLDS)[:, None])[:, None, None] * weighted
    held_out = np.linalg.solve(left - inside @ features, right - inside @ response)[..., 0]
    logs = (held_out[folds].swapaxes(0, 1) * features).sum(axis=2)
    logs[:, -1] = (features[:, -1] * weights[..., 0]).sum(axis=1)
    factors: Floats = np.exp(np.clip(logs, -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR))
    return factors


@njit(cache=True, nogil=True)
def without_outbreaks(counts: Floats, scale: Floats, half_life: float) -> Floats:
    """Returns the counts [N], with those far above the running level pulled back towards it.

    A count is pulled back if it is over three deviations high, and the further out it is, the
    nearer to the level it lands. The deviation, on the square-root scale, is a running mean of
    absolute errors, so it grows until a lasting rise is accepted.
    """
    decay, kept = 0.5 ** (1 / half_life), counts.copy()
    cases = exposure = spread = 0.0
    for number, t in enumerate(np.flatnonzero(scale)):
        count, size = counts[t], scale[t]
        if number:
            root = math.sqrt((cases + PRIOR_CASES) / exposure * size + 0.375)
            error, unit = math.sqrt(count + 0.375) - root, math.sqrt(root)
            limit = (
                _OUTBREAK_SCORE * max(spread * unit, 0.5) if number > _WARM_UP_COUNTS else math.inf
            )
            if error > limit:
                kept[t] = count = (root + limit * math.sqrt(limit / error)) ** 2 - 0.375
            deviation = math.sqrt(math.pi / 2) * min(abs(error), limit) / unit
            spread += max(1 / number, _SPREAD_GAIN) * (deviation - spread)
        cases, exposure = cases * decay + count, exposure * decay + size
    return kept
