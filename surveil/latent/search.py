"""Maximises a likelihood that has several local maxima: picks starts, then runs BFGS from each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats

Slope = Callable[[Floats], tuple[float, Floats]]
"""A function from the parameters to the log likelihood and its gradient."""

MOST_STEPS = 200
"""The most BFGS steps from one start."""
# A search is abandoned if a gain of _MARGIN + _REACH·|scaled gradient|² would still leave it below
# the best maximum so far. On a parabola, that allows for an information 2·_REACH times smaller
# than the parameter's scale implies.
_MARGIN = 0.3
_REACH = 3.0
_NEAR = 0.7
"""Two points are near if every parameter differs by less than this many standard errors."""
_FLAT_GRADIENT = 1e-5
"""A search stops once the squared length of the scaled gradient is below this."""
_CONVERGED = 1e-3
"""A search has converged if it ends with the squared length of the scaled gradient below this."""
_LONGEST_STEP = 2.0
"""The most that any parameter may change in one step."""
_MAX_BACKTRACKS = 8
"""The most step lengths tried in one direction, each a quarter of the one before."""


def scan_scores(cases: Floats, shares: Floats, total: float, whole: float) -> Floats:
    """Returns each window's log likelihood ratio, negated if it has fewer cases than expected.

    The windows hold ``cases`` and ``shares`` of the background. They lie within an area that holds
    ``total`` cases and the share ``whole``, and each is compared with the rest of that area.
    """
    expected = np.clip(total * shares / max(whole, 1e-12), 1e-12, max(total - 1e-12, 1e-12))
    others = np.maximum(total - cases, 1e-12)
    score = cases * np.log(np.maximum(cases, 1e-12) / expected)
    score += others * np.log(others / np.maximum(total - expected, 1e-12))
    return np.copysign(score, cases - expected)


def promising(scores: Floats, breadth: Floats, limits: tuple[float, float]) -> list[int]:
    """Returns the indices of the windows from which a search should start.

    For each direction (dense or sparse) that ``limits`` allows, these are the window with the best
    score, and the window with the best sum of score and ``breadth``, the log of its size. The
    likelihood sums over windows, so a broad cluster with vague edges can beat a sharper cluster.
    """
    if not scores.size:
        return []
    signed = [np.sign(limit) * scores for limit in limits[::-1] if limit]
    picks = [np.where(s > 0, s + bonus, -np.inf).argmax() for s in signed for bonus in (breadth, 0)]
    return list(dict.fromkeys(map(int, picks)))


def crude_log_ratios(
    cases: Floats, shares: Floats, total: float, limits: tuple[float, float]
) -> Floats:
    """Estimates the log rate ratios of k disjoint windows against the rest, [k].

    Half a case is added to each count, to keep the logarithms finite.
    """
    rate = (max(total - cases.sum(), 0) + 0.5) / max(1 - shares.sum(), 1e-9)
    log_ratios: Floats = np.log((cases + 0.5) / (rate * shares + 0.5))
    return log_ratios.clip(*limits)


@dataclass(frozen=True, eq=False)
class Summit:
    """The end of one search: its log likelihood, its parameters, and whether it converged."""

    height: float
    place: Floats
    converged: bool


def summits(
    slope: Slope, starts: Sequence[tuple[Floats, Floats]], limits: Sequence[tuple[float, float]]
) -> list[Summit]:
    """Searches from each start, and returns the end points with the best first.

    A start is a pair of arrays: the parameters, and their scales. A scale is about the square root
    of the parameter's information. The starts with the highest likelihood are searched first.
    """
    evaluated = sorted(((slope(p), p, s) for p, s in starts), key=lambda start: -start[0][0])
    found, box = list[Summit](), np.array(limits)
    for first, place, scale in evaluated:
        found.append(_climb(slope, first, place, scale, box, found))
    return sorted(found, key=lambda summit: -summit.height)


def _climb(
    slope: Slope,
    first: tuple[float, Floats],
    start: Floats,
    scale: Floats,
    limits: Floats,
    rivals: Sequence[Summit],
) -> Summit:
    """Runs BFGS from ``start`` within the limits.

    ``first`` is the log likelihood and its gradient at the start. The search is abandoned if it
    comes near a higher maximum among the ``rivals`` found earlier, or cannot overtake the best of
    them. SciPy's L-BFGS-B is not used, because its own steps take longer than the likelihood does.
    """
    target = max((rival.height for rival in rivals), default=-math.inf)
    place, (height, gradient), inverse = start, first, np.diag(scale**-2.0)
    steepness, step = _next_step(place, gradient, inverse, scale, limits)
    for _ in range(MOST_STEPS):
        if steepness < _FLAT_GRADIENT or height + _MARGIN + _REACH * steepness < target:
            break
        if any(height < r.height and _is_near(r.place, place, scale) for r in rivals):
            break
        for _ in range(_MAX_BACKTRACKS):
            new_place = np.minimum(np.maximum(place + step, limits[:, 0]), limits[:, 1])
            new_height, new_gradient = slope(new_place)
            if new_height > height:
                break
            step = step / 4
        else:
            break
        _bfgs_update(inverse, new_place - place, gradient - new_gradient)
        place, height, gradient = new_place, new_height, new_gradient
        steepness, step = _next_step(place, gradient, inverse, scale, limits)
    return Summit(height, place, steepness < _CONVERGED)


def _is_near(one: Floats, other: Floats, scale: Floats) -> bool:
    return all(abs(gap) < _NEAR for gap in ((one - other) * scale).tolist())


@njit(nogil=True, cache=True)
def _next_step(
    place: Floats, gradient: Floats, inverse: Floats, scale: Floats, limits: Floats
) -> tuple[float, Floats]:
    """Returns the squared length of the scaled gradient within the limits, and the next step.

    A parameter that is pushed against its limit does not move. For a parameter at a limit, the row
    and column of ``inverse``, the inverse information, are reset in place.
    """
    size = len(place)
    steepness, longest, step = 0.0, _LONGEST_STEP, np.zeros(size)
    for i in range(size):
        aim = min(max(place[i] + gradient[i] / scale[i] ** 2, limits[i, 0]), limits[i, 1])
        steepness += ((aim - place[i]) * scale[i]) ** 2
        if place[i] <= limits[i, 0] or place[i] >= limits[i, 1]:
            for j in range(size):
                inverse[i, j] = inverse[j, i] = scale[i] ** -2 if i == j else 0.0
    for i in range(size):
        for j in range(size):
            step[i] += inverse[i, j] * gradient[j]
        if place[i] == limits[i, 1 if step[i] > 0 else 0]:
            step[i] = 0.0
        longest = max(longest, abs(step[i]))
    for i in range(size):
        step[i] *= _LONGEST_STEP / longest
    return steepness, step


@njit(nogil=True, cache=True)
def _bfgs_update(inverse: Floats, step: Floats, fall: Floats) -> None:
    """Applies the BFGS update to the inverse information, in place.

    ``fall`` is the gradient before the ``step`` less the gradient after it. Where the likelihood
    curved upwards the update does not apply, and the matrix is doubled so that steps get longer.
    """
    size = len(step)
    predicted_step, bend, weight = np.zeros(size), 0.0, 0.0
    for i in range(size):
        for j in range(size):
            predicted_step[i] += inverse[i, j] * fall[j]
        bend += step[i] * fall[i]
        weight += predicted_step[i] * fall[i]
    for i in range(size):
        for j in range(size):
            if bend > 1e-12:
                change = (1 + weight / bend) * step[i] * step[j]
                inverse[i, j] += (
                    change - predicted_step[i] * step[j] - step[i] * predicted_step[j]
                ) / bend
            else:
                inverse[i, j] *= 2


def curvature(slope: Slope, place: Floats, scale: Floats) -> Floats:
    """Returns the observed information, [P, P], by finite differences of the exact gradient."""
    gradient = slope(place)[1]
    steps = 1e-4 / scale
    rows = np.array([gradient - slope(place + step)[1] for step in np.diag(steps)]) / steps[:, None]
    information: Floats = (rows + rows.T) / 2
    return information
