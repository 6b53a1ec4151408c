"""Where to start on a likelihood with several maxima, and how to climb it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats

Slope = Callable[[Floats], tuple[float, Floats]]
"""A log likelihood and its gradient."""

MOST_STEPS = 200
# A climb is given up if _MARGIN + _REACH·|gradient|² would not bring it level: on a parabola, that
# allows for an information 2·_REACH times smaller than its scale says.
_MARGIN = 0.3
_REACH = 3.0
_NEAR = 0.7
_LEVEL = 1e-5
_CONVERGED = 1e-3
_LONGEST_STEP = 2.0
_MOST_RETREATS = 8


def scan_scores(cases: Floats, shares: Floats, total: float, whole: float) -> Floats:
    """Windows' log likelihood ratios against the rest of ``whole``, negated where sparse."""
    expected = np.clip(total * shares / max(whole, 1e-12), 1e-12, max(total - 1e-12, 1e-12))
    others = np.maximum(total - cases, 1e-12)
    score = cases * np.log(np.maximum(cases, 1e-12) / expected)
    score += others * np.log(others / np.maximum(total - expected, 1e-12))
    return np.copysign(score, cases - expected)


def promising(scores: Floats, breadth: Floats, limits: tuple[float, float]) -> list[int]:
    """The sharpest window of each allowed sign, and the best when ``breadth`` is added.

    The likelihood sums over windows, so a broad cluster with vague edges can beat a sharper one.
    """
    if not scores.size:
        return []
    signed = [np.sign(limit) * scores for limit in limits[::-1] if limit]
    picks = [np.where(s > 0, s + bonus, -np.inf).argmax() for s in signed for bonus in (breadth, 0)]
    return list(dict.fromkeys(map(int, picks)))


def crude_log_ratios(
    cases: Floats, shares: Floats, total: float, limits: tuple[float, float]
) -> Floats:
    """Of k disjoint windows against the rest, [k], with half a case added to keep them finite."""
    rate = (max(total - cases.sum(), 0) + 0.5) / max(1 - shares.sum(), 1e-9)
    log_ratios: Floats = np.log((cases + 0.5) / (rate * shares + 0.5))
    return log_ratios.clip(*limits)


@dataclass(frozen=True, eq=False)
class Summit:
    """The highest point of one climb, and whether the slope vanishes there."""

    height: float
    place: Floats
    converged: bool


def summits(
    slope: Slope, starts: Sequence[tuple[Floats, Floats]], limits: Sequence[tuple[float, float]]
) -> list[Summit]:
    """Climb from each start, the highest first, and list the ends from the best down.

    A start is a place and a scale: about the square root of each parameter's information.
    """
    surveyed = sorted(((slope(p), p, s) for p, s in starts), key=lambda start: -start[0][0])
    found, box = list[Summit](), np.array(limits)
    for first, place, scale in surveyed:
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
    """BFGS within the limits, given up where it nears a rival or cannot overtake the best one.

    SciPy's L-BFGS-B takes longer over its own steps than the likelihood does.
    """
    target = max((rival.height for rival in rivals), default=-math.inf)
    place, (height, gradient), inverse = start, first, np.diag(scale**-2.0)
    steepness, step = _ascent(place, gradient, inverse, scale, limits)
    for _ in range(MOST_STEPS):
        if steepness < _LEVEL or height + _MARGIN + _REACH * steepness < target:
            break
        if any(height < r.height and _is_near(r.place, place, scale) for r in rivals):
            break
        for _ in range(_MOST_RETREATS):
            new_place = np.minimum(np.maximum(place + step, limits[:, 0]), limits[:, 1])
            new_height, new_gradient = slope(new_place)
            if new_height > height:
                break
            step = step / 4
        else:
            break
        _learn(inverse, new_place - place, gradient - new_gradient)
        place, height, gradient = new_place, new_height, new_gradient
        steepness, step = _ascent(place, gradient, inverse, scale, limits)
    return Summit(height, place, steepness < _CONVERGED)


def _is_near(one: Floats, other: Floats, scale: Floats) -> bool:
    return all(abs(gap) < _NEAR for gap in ((one - other) * scale).tolist())


@njit(nogil=True, cache=True)
def _ascent(
    place: Floats, gradient: Floats, inverse: Floats, scale: Floats, limits: Floats
) -> tuple[float, Floats]:
    """The squared length of the scaled gradient within the limits, and the next step.

    A parameter that is pushed against its limit is held, and ``inverse`` forgets its covariances.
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
def _learn(inverse: Floats, step: Floats, fall: Floats) -> None:
    """BFGS's update of the inverse information, from the ``fall`` of the gradient over a step.

    Where the likelihood bent upwards there is nothing to learn, except to take longer steps.
    """
    size = len(step)
    foreseen, bend, weight = np.zeros(size), 0.0, 0.0
    for i in range(size):
        for j in range(size):
            foreseen[i] += inverse[i, j] * fall[j]
        bend += step[i] * fall[i]
        weight += foreseen[i] * fall[i]
    for i in range(size):
        for j in range(size):
            if bend > 1e-12:
                change = (1 + weight / bend) * step[i] * step[j]
                inverse[i, j] += (change - foreseen[i] * step[j] - step[i] * foreseen[j]) / bend
            else:
                inverse[i, j] *= 2


def curvature(slope: Slope, place: Floats, scale: Floats) -> Floats:
    """The observed information, [P, P], by differences of the exact gradient."""
    gradient = slope(place)[1]
    steps = 1e-4 / scale
    rows = np.array([gradient - slope(place + step)[1] for step in np.diag(steps)]) / steps[:, None]
    information: Floats = (rows + rows.T) / 2
    return information
