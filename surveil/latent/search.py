"""Where to start on a likelihood with several maxima, and how to climb it."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Floats

Slope = Callable[[Floats], tuple[float, Floats]]
"""A log likelihood and its gradient."""

MOST_STEPS = 200
# A climb is given up if _MARGIN + _REACH·|gradient|² would not bring it level: on a parabola, that
# allows for an information 2·_REACH times smaller than its scale says.
_MARGIN = 0.3
_REACH = 3.0
_NEAR = 0.7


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


class _Outclimbed(Exception):
    """This climb cannot beat an earlier one."""


def summits(
    slope: Slope, starts: Sequence[tuple[Floats, Floats]], limits: Sequence[tuple[float, float]]
) -> list[Summit]:
    """Climb from each start, the highest first, and list the ends from the best down.

    A start is a place and a scale: about the square root of each parameter's information.
    """
    surveyed = sorted(((slope(p), p, s) for p, s in starts), key=lambda start: -start[0][0])
    found: list[Summit] = []
    for first, place, scale in surveyed:
        found.append(_climb(slope, first, place, scale, np.array(limits), found))
    return sorted(found, key=lambda summit: -summit.height)


def _climb(
    slope: Slope,
    first: tuple[float, Floats],
    start: Floats,
    scale: Floats,
    limits: Floats,
    rivals: Sequence[Summit],
) -> Summit:
    """L-BFGS-B, given up where it nears a rival or is too flat to overtake the best one."""
    from scipy.optimize import fmin_l_bfgs_b

    box, origin = limits * scale[:, None], start * scale
    target = max((rival.height for rival in rivals), default=-math.inf)
    best = Summit(-math.inf, start, False)

    def descent(scaled: Floats) -> tuple[float, Floats]:
        nonlocal best
        height, gradient = first if (scaled == origin).all() else slope(scaled / scale)
        gradient = gradient / scale
        if height >= best.height:
            pull = (scaled + gradient).clip(box[:, 0], box[:, 1]) - scaled
            steepness = float(pull @ pull)
            best = Summit(height, scaled / scale, steepness < 1e-3)
            if height + _MARGIN + _REACH * steepness < target or any(
                height < rival.height and np.abs(rival.place * scale - scaled).max() < _NEAR
                for rival in rivals
            ):
                raise _Outclimbed
        return -height, -gradient

    with suppress(_Outclimbed):
        descent(origin)
        fmin_l_bfgs_b(descent, origin, bounds=box, factr=1e3, pgtol=3e-3, maxiter=MOST_STEPS)
    return best


def curvature(slope: Slope, place: Floats, scale: Floats) -> Floats:
    """The observed information, [P, P], by differences of the exact gradient."""
    gradient = slope(place)[1]
    steps = 1e-4 / scale
    rows = np.array([gradient - slope(place + step)[1] for step in np.diag(steps)]) / steps[:, None]
    information: Floats = (rows + rows.T) / 2
    return information
