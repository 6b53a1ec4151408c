"""Implements the expectation-based zero-inflated Poisson statistic (Kjellson 2015, section 3.2).

At the relative risk q, a cell with cases adds y·log q - (q - 1)μ to the log likelihood ratio, and a
cell without adds log(p + (1 - p)·e^(-qμ)) less the same at q = 1. Kjellson's complete-data ratio
also takes off the change in the entropy of δ, the chance that the zero is an excess one.
"""

import math
from typing import Any

import numpy as np
from numba import carray, njit
from scipy.special import entr, expit

from surveil.domain.arrays import Floats
from surveil.scans.expectation import expectation_model, log_risk_grid
from surveil.scans.model import NO_LINES, Model, Screen, Study, compiled

_SLACK = 0.12
"""The share of the score by which a bound may exceed it, roughly. See ``log_risk_grid``."""


@njit(nogil=True, cache=True, error_model="numpy")
def _estimate(observed: float, known: float, zeros: Floats, risk: float, single: bool) -> float:
    """Estimates the relative risk by iterating EM, q ← max(1, c / Σ μ(1 - δ)), from ``risk``.

    known: Σ μ over the cells with cases. If there is a ``single`` fixed point, Newton's method
    finds it instead, for as long as it stays between the points already tried.
    """
    low, high = 1.0, observed / known
    for _ in range(10_000):
        exposed, lost = known, 0.0
        for i in range(len(zeros)):
            mean = zeros[i, 2]
            real = 1 / (1 + math.exp(risk * mean - zeros[i, 3]))
            exposed += mean * real
            lost += mean * mean * real * (1 - real)
        following = max(observed / exposed, 1.0)
        if single and following > 1:
            low, high = (risk, high) if following > risk else (low, risk)
            newton = risk + (observed - risk * exposed) / (exposed - risk * lost)
            if abs(newton - risk) < 1e-6 * (risk - 1):
                return float(newton)
            following = newton if low < newton < high else following
        if abs(following - risk) < 1e-13 * risk:
            break
        risk = following
    return following


@njit(nogil=True, cache=True, error_model="numpy")
def _ratio(observed: float, known: float, zeros: Floats, risk: float, complete: bool) -> float:
    """Returns the log likelihood ratio at a relative risk. ``zeros`` holds the empty cells."""
    ratio = observed * math.log(risk) - (risk - 1) * known
    for i in range(len(zeros)):
        mean, odds = zeros[i, 2], zeros[i, 3]
        if complete:
            now, before = odds - risk * mean, odds - mean
            ratio += now / (1 + math.exp(-now)) - before / (1 + math.exp(-before))
        else:
            now = odds - risk * mean
            ratio += max(now, 0) + math.log1p(math.exp(-abs(now))) - zeros[i, 4]
    return float(ratio)


def _score(observed: float, expected: float, rows: Any, n: int) -> float:
    """Returns a window's log likelihood ratio at the estimated relative risk.

    Each cell's parameters are μ, λ = log((1 - p)/p), log(1 + e^(λ - μ)), and 1 for complete data.

    EM has one fixed point if q·Σ μ(1 - δ) rises with q, and a zero lowers that slope by at most
    μ·(max(λ, 0)/4 + 0.11). Otherwise EM starts from both ends, and the likelier result stands.
    """
    cells = carray(rows, (n, 6))
    complete = cells[0, 5] > 0
    known = max_slope_loss = 0.0
    zero_cells = 0
    for i in range(n):
        if cells[i, 0] > 0 or cells[i, 3] == np.inf:
            known += cells[i, 2]
        else:
            max_slope_loss += cells[i, 2] * (max(cells[i, 3], 0) / 4 + 0.11)
            for column in range(2, 5):
                cells[zero_cells, column] = cells[i, column]
            zero_cells += 1
    if observed <= known:
        return 0.0
    zeros, single = cells[:zero_cells], known > max_slope_loss
    risk = _estimate(
        observed, known, zeros, max(observed / expected, 1.0) if single else 1.0, single
    )
    if not single:
        other = _estimate(observed, known, zeros, observed / known, single)
        if _ratio(observed, known, zeros, other, single) > _ratio(
            observed, known, zeros, risk, single
        ):
            risk = other
    return float(_ratio(observed, known, zeros, risk, complete)) if risk > 1 else 0.0


def _entropy_gain(odds: Floats) -> Floats:
    """Bounds what the complete-data ratio can add next to each corner.

    odds: [D, L, J], the log odds λ - qμ at each corner, from q = 1 up. The entropy is concave in δ,
        so between two corners it is least at one of the two.
    """
    entropy = entr(expit(odds)) + entr(expit(-odds))
    around = np.pad(entropy, [(0, 0), (0, 0), (1, 1)], mode="edge")
    least = np.minimum(entropy, np.minimum(around[..., :-2], around[..., 2:]))
    return np.asarray(entropy[..., :1] - least)


def fit(study: Study) -> Model:
    """Builds the zero-inflated Poisson model of a study."""
    assert study.zero_probability is not None
    means, chances = study.expected[: study.scanned], study.zero_probability[: study.scanned]

    def screen(rows: slice, sign: int) -> Screen:
        """Bounds the score with one channel for each corner of a polygon.

        Tangents to log q make a polygon above log q, and every other term is convex in q. So the
        ratio is under a function that peaks at a corner.
        """
        mean, chance = means[rows], chances[rows]
        grid, limit = log_risk_grid(study, mean, mean * (1 - chance), 0.0, _SLACK)
        corners = np.append(np.diff(grid) / -np.diff(np.exp(-grid)), math.exp(limit))
        logs = grid + corners * np.exp(-grid) - 1
        if study.complete_data:
            corners, logs = np.append(1.0, corners), np.append(0.0, logs)
        with np.errstate(divide="ignore"):
            excess, real = np.log(chance), np.log1p(-chance)
        odds, part = real - excess, mean[..., None]
        terms = np.empty((*mean.shape, 3, len(corners)))
        terms[:, :, 0], terms[:, :, 1] = logs, part * (1 - corners)
        before = np.logaddexp(excess, real - mean)
        terms[:, :, 2] = np.logaddexp(excess[..., None], real[..., None] - part * corners)
        terms[:, :, 2] -= before[..., None]
        if study.complete_data:
            terms[:, :, 2] += _entropy_gain(odds[..., None] - part * corners)
        flag = np.full(mean.shape, float(study.complete_data))
        parameters = np.stack([mean, odds, before - excess, flag], axis=2)
        return Screen(terms, NO_LINES, compiled(_score), parameters)

    return expectation_model(study, screen)
