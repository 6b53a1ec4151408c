"""Estimates a period's region-wide level, undistorted by local outbreaks and local falls.

A location's expected count is its part times the level. The part is the location's relative size,
from ``running_shares``, and the level is the period's cases per unit of part.
"""

import math

import numpy as np
from numba import njit

from surveil.domain.arrays import Bools, Floats

OUTBREAK_SCORE = 4.0
"""A count more than this many standard deviations above its mean is taken for an outbreak."""

_LEVEL_STEP = 1.25
"""The factor by which the search raises the level, and the least that outbreaks must raise it."""

_LOCAL_SHARE = 1 / 8
"""Outbreaks in up to this share of the parts are local, even if they do not double the level."""

_FALL_SCORE = 3.0
"""A count must be this many Poisson standard deviations below its mean to be clearly low."""

_LEAST_FALL = 0.25
"""A location has fallen only if its count is also this share below its mean."""

_LEAST_LIFT = 1.15
"""A fall is left out only if the other locations' level is this many times the overall level."""


@njit(cache=True, nogil=True, error_model="numpy")
def ordinary_level(
    counts: Floats, parts: Floats, usual: float, spread: float
) -> tuple[float, Bools]:
    """Returns one period's level without its local outbreaks, and a mask [L] of the outbreaks.

    counts, parts: [L]. A location with a part of 0 is ignored.
    usual: the level in earlier periods.
    spread: the scale of the counts' noise, from ``running_shares``.

    Outbreaks are left out where they raise the level by a quarter and are in one location or an
    eighth of the parts, or where they double it and are in one location or half of the parts. The
    level is then that of the other locations, but no less than ``usual``.

    The search rises from the usual level, so that one outbreak cannot mask another. A count is an
    outbreak if it is too far above its mean, allowing for the error of a level from few cases.
    """
    outbreaks, total, all_parts = np.zeros(len(counts), np.bool_), 0.0, 0.0
    for i in range(len(counts)):
        total, all_parts = total + counts[i] * (parts[i] > 0), all_parts + parts[i]
    overall_level = total / max(all_parts, 1e-300)
    level, level_variance, previous_flagged = usual, 0.0, len(counts)
    while _LEVEL_STEP * level < overall_level:
        flagged, cases, other_parts, variance = 0, 0.0, 0.0, 0.0
        for i in range(len(counts)):
            if not parts[i]:
                continue
            mean = level * parts[i]
            count_variance = max(spread**2 * (mean + mean * mean / 10), mean)
            deviation = math.sqrt(
                count_variance + max(spread**2, 1) / 2 + level_variance * mean * mean
            )
            outbreaks[i] = counts[i] - mean > OUTBREAK_SCORE * deviation
            flagged += outbreaks[i]
            if not outbreaks[i]:
                cases, other_parts, variance = (
                    cases + counts[i],
                    other_parts + parts[i],
                    variance + count_variance,
                )
        # One location with most of the parts stands alone only if the others plainly did not rise.
        alone = (
            flagged == 1
            and cases + _FALL_SCORE * math.sqrt(overall_level * other_parts)
            < overall_level * other_parts
        )
        if 2 * other_parts < all_parts and not alone:
            level *= _LEVEL_STEP
        elif flagged >= previous_flagged:
            if (
                2 * level < overall_level
                or flagged == 1
                or other_parts >= (1 - _LOCAL_SHARE) * all_parts
            ):
                return level, outbreaks
            break
        else:
            level, level_variance, previous_flagged = (
                max(level, cases / other_parts),
                variance / (level * other_parts) ** 2,
                flagged,
            )
    return overall_level, np.zeros(len(counts), np.bool_)


def level_without_a_fall(counts: Floats, parts: Floats, usual: float, level: float) -> float:
    """Corrects the level if a fall in one large location would make all the others look high.

    The result is then the other locations' level, and otherwise ``level``. Most of the others must
    look high, and the corrected level is at most ``usual``, so an outbreak among the others cannot
    be mistaken for such a fall.
    """
    lowest = int((level * parts - counts * (parts > 0)).argmax())
    other_parts = parts * (np.arange(len(parts)) != lowest)
    if np.count_nonzero(other_parts) < 2 or not math.isfinite(usual):
        return level
    others_level = min(float(counts[other_parts > 0].sum() / other_parts.sum()), usual)
    mean = others_level * parts[lowest]
    fallen = mean - counts[lowest] > max(_FALL_SCORE * math.sqrt(mean), _LEAST_FALL * mean)
    if not fallen or others_level <= _LEAST_LIFT * level:
        return level
    typical = np.quantile(
        counts[other_parts > 0] / other_parts[other_parts > 0], 0.5, method="lower"
    )
    return others_level if typical > _LEAST_LIFT * level else level
