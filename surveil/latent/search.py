"""Where to start on a likelihood with several maxima, and how to climb it."""

from collections.abc import Callable, Sequence

import numpy as np

from surveil.domain.arrays import Floats

Slope = Callable[[Floats], tuple[float, Floats]]
"""A log likelihood and its gradient."""

MOST_STEPS = 200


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


def climb(
    slope: Slope, start: Floats, scale: Floats, limits: Sequence[tuple[float, float]]
) -> tuple[float, Floats, bool]:
    """The height and place of the maximum above ``start``, and whether it was reached.

    ``scale`` is about the square root of each parameter's information.
    """
    from scipy.optimize import fmin_l_bfgs_b

    def descent(scaled: Floats) -> tuple[float, Floats]:
        height, gradient = slope(scaled / scale)
        return -height, -gradient / scale

    box = np.array(limits) * scale[:, None]
    place, depth, report = fmin_l_bfgs_b(
        descent, start * scale, bounds=box, factr=1e3, pgtol=5e-4, maxiter=MOST_STEPS
    )
    pull = np.clip(place - report["grad"], *box.T) - place
    return -float(depth), place / scale, bool(np.abs(pull).max() < 0.02)


def curvature(slope: Slope, place: Floats, scale: Floats) -> Floats:
    """The observed information, [P, P], by differences of the exact gradient."""
    gradient = slope(place)[1]
    steps = 1e-4 / scale
    rows = np.array([gradient - slope(place + step)[1] for step in np.diag(steps)]) / steps[:, None]
    information: Floats = (rows + rows.T) / 2
    return information
