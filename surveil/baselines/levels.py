"""A period's level, without the local outbreaks and falls that would otherwise pass for it."""

import math

import numpy as np
from numba import njit

from surveil.domain.arrays import Bools, Floats

OUTBREAK_SCORE = 4.0
_STEP = 1.25
_FEW = 1 / 8
_FALL_SCORE = 3.0
_LEAST_FALL = 0.25
_LEAST_LIFT = 1.15


@njit(cache=True, nogil=True, error_model="numpy")
def ordinary_level(
    counts: Floats, parts: Floats, usual: float, spread: float
) -> tuple[float, Bools]:
    """Cases per unit of part, and the outbreaks left out of that, [L]. A part of 0 has no say.

    Outbreaks are left out where they raise the level by a quarter and are in one location or an
    eighth of the parts, or where they double it and are in one location or half of the parts. The
    level is then that of the others, but no less than ``usual``.

    The search rises from the usual level, so that one outbreak cannot mask another. A count is an
    outbreak if it is too far above its mean, allowing for the error of a level from few cases.
    """
    outbreaks, total, whole = np.zeros(len(counts), np.bool_), 0.0, 0.0
    for i in range(len(counts)):
        total, whole = total + counts[i] * (parts[i] > 0), whole + parts[i]
    plain = total / max(whole, 1e-300)
    level, doubt, before = usual, 0.0, len(counts)
    while _STEP * level < plain:
        number, cases, rest, variance = 0, 0.0, 0.0, 0.0
        for i in range(len(counts)):
            if not parts[i]:
                continue
            mean = level * parts[i]
            own = max(spread**2 * (mean + mean * mean / 10), mean)
            deviation = math.sqrt(own + max(spread**2, 1) / 2 + doubt * mean * mean)
            outbreaks[i] = counts[i] - mean > OUTBREAK_SCORE * deviation
            number += outbreaks[i]
            if not outbreaks[i]:
                cases, rest, variance = cases + counts[i], rest + parts[i], variance + own
        # One location with most of the parts stands alone only if the others plainly did not rise.
        alone = number == 1 and cases + _FALL_SCORE * math.sqrt(plain * rest) < plain * rest
        if 2 * rest < whole and not alone:
            level *= _STEP
        elif number >= before:
            if 2 * level < plain or number == 1 or rest >= (1 - _FEW) * whole:
                return level, outbreaks
            break
        else:
            level, doubt, before = max(level, cases / rest), variance / (level * rest) ** 2, number
    return plain, np.zeros(len(counts), np.bool_)


def level_without_a_fall(counts: Floats, parts: Floats, usual: float, level: float) -> float:
    """The level, or the others' if one large location has fallen and would make them all look high.

    Most of the others must look high, and the result is at most ``usual``, so an outbreak among
    them cannot pass for such a fall.
    """
    short = int((level * parts - counts * (parts > 0)).argmax())
    rest = parts * (np.arange(len(parts)) != short)
    if np.count_nonzero(rest) < 2 or not math.isfinite(usual):
        return level
    others = min(float(counts[rest > 0].sum() / rest.sum()), usual)
    mean = others * parts[short]
    fallen = mean - counts[short] > max(_FALL_SCORE * math.sqrt(mean), _LEAST_FALL * mean)
    if not fallen or others <= _LEAST_LIFT * level:
        return level
    typical = np.quantile(counts[rest > 0] / rest[rest > 0], 0.5, method="lower")
    return others if typical > _LEAST_LIFT * level else level
