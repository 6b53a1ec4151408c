"""Computes running sums over time, and the rates and outbreak limits made from them."""

from collections.abc import Callable

import numpy as np

from surveil.baselines.history import PRIOR_CASES
from surveil.domain.arrays import Floats

Smoother = Callable[[Floats], Floats]
"""Takes [N, L] values to [N, L] weighted sums, each over its own period and earlier ones."""

OUTBREAK_SCORE = 2.58
"""A running rate caps each count at the quantile that has this normal score."""

_BLOCK = 64
"""The number of periods that are smoothed by one matrix product."""

_MIN_KNOWN_PERIODS = 3
"""A count is capped only if its location has at least this many earlier counts."""


def exponential(half_life: float) -> Smoother:
    """Returns a smoother whose weights halve every ``half_life`` periods."""
    decay = 0.5 ** (np.arange(_BLOCK + 1) / half_life)
    weights = np.tril(decay[np.abs(np.subtract.outer(np.arange(_BLOCK), np.arange(_BLOCK)))])

    def smooth(values: Floats) -> Floats:
        sums = np.empty(values.shape)
        for start in range(0, len(values), _BLOCK):
            block = values[start : start + _BLOCK]
            size = len(block)
            sums[start : start + size] = weights[:size, :size] @ block
            if start:
                sums[start : start + size] += decay[1 : size + 1, None] * sums[start - 1]
        return sums

    return smooth


def window(length: int) -> Smoother:
    """Returns a smoother that adds up the last ``length`` periods with equal weights."""

    def smooth(values: Floats) -> Floats:
        sums = np.cumsum(values, axis=0, dtype=float)
        sums[length:] -= sums[:-length].copy()
        clipped: Floats = np.maximum(sums, 0)
        return clipped

    return smooth


def upper_limit(mean: Floats, variance: Floats, score: float) -> Floats:
    """Approximates the negative binomial quantile at a normal score (Cornish-Fisher expansion)."""
    limit: Floats = (
        mean + score * np.sqrt(variance) + (score**2 - 1) / 6 * (2 * variance / mean - 1)
    )
    return limit


def running_rates(counts: Floats, scale: Floats, smooth: Smoother) -> Floats:
    """Returns [N, L], the cases per unit of ``scale`` up to each period.

    A scale of 0 marks a missing cell. A count beyond the limit set by the periods before it is
    capped at that limit, so that an outbreak hardly lifts the rate while a lasting rise is still
    followed.
    """
    seen = scale > 0
    exposure = smooth(scale)
    # A location that has been silent keeps its rate, so the prior fades with its data.
    periods = np.maximum(smooth(seen.astype(float)), 1e-300)
    prior = PRIOR_CASES * np.minimum(periods, 1)
    exposure = np.where(exposure > 1e-250, exposure, np.nan)
    rates = (smooth(counts) + prior) / exposure
    usable = seen[1:] & (np.cumsum(seen, axis=0)[:-1] >= _MIN_KNOWN_PERIODS) & ~np.isnan(rates[:-1])
    kept = counts.copy()
    ratio = None
    for _ in range(3):
        mean = np.where(usable, rates[:-1] * scale[1:], 1.0)
        if ratio is None:
            ratio = _typical_variance_ratio(counts[1:], mean, usable)
        limit = upper_limit(mean, mean * ratio, OUTBREAK_SCORE)
        kept[1:] = np.where(usable, np.minimum(counts[1:], limit), counts[1:])
        rates = (smooth(kept) + prior) / exposure
    return rates


def _typical_variance_ratio(counts: Floats, mean: Floats, usable: np.ndarray) -> Floats:
    """Returns [N, L], variance / mean, from each location's mean absolute error in square roots."""
    errors = np.where(usable, 2 * np.abs(np.sqrt(counts + 0.375) - np.sqrt(mean + 0.375)), 0.0)
    number = np.maximum(usable.sum(axis=0), 1)
    errors = np.minimum(errors, 3 * errors.sum(axis=0) / number)
    ratio = np.pi / 2 * (errors.sum(axis=0) / number) ** 2
    level = np.maximum((np.sqrt(mean) * usable).sum(axis=0) / number, 1e-6) ** 2
    return 1 + np.maximum(ratio - 1, 0) * np.sqrt(mean / level)  # type: ignore[no-any-return]


def shared_scale(counts: Floats, scale: Floats, prior: float) -> Floats:
    """Returns [N], each period's total as if every location had reported, plus ``prior`` cases.

    It fits counts = period effect × location effect × scale by alternating between the margins.
    """
    rows, columns = counts.sum(axis=1), counts.sum(axis=0) + PRIOR_CASES / counts.shape[1]
    totals = np.ones(len(counts))
    for _ in range(4):
        parts = columns / np.maximum(totals @ scale, 1e-12) * scale.any(axis=0)
        totals = (rows + prior) / np.maximum(scale @ (parts / parts.sum()), 1e-12)
    return totals
