"""Implements the negative binomial log likelihood ratio, at the best relative risk q ≥ 1.

The score is Σ y·log q - (y + θ)·log((θ + qμ)/(θ + μ)).
"""

import math
from typing import Any

import numpy as np
from numba import carray

from surveil.scans.expectation import expectation_model, log_risk_grid, mean_counts
from surveil.scans.model import NO_LINES, Model, Screen, Study, compiled, linear_terms

_SLACK = 0.12
"""The share of the score by which a bound may exceed it, roughly. See ``log_risk_grid``."""

_POISSON_DISPERSION = 1e60
"""A dispersion that stands in for infinity, to the last bit."""


def _score(observed: float, expected: float, rows: Any, n: int) -> float:
    """Returns a window's log likelihood ratio. Each cell's parameters are μ and μ/θ.

    The estimate solves Σ (y - qμ)/(1 + qμ/θ) = 0. That sum is convex and falling in q, so Newton's
    method rises to the root from q = 1 and never passes it.
    """
    cells = carray(rows, (n, 4))
    risk = 1.0
    for _ in range(200):
        value = slope = 0.0
        for i in range(n):
            count, mean, excess = cells[i, 0], cells[i, 2], cells[i, 3]
            weight = 1 / (1 + risk * excess)
            value += (count - risk * mean) * weight
            slope += (mean + count * excess) * weight * weight
        if not value > 0:
            break
        risk += value / slope
        if value < 1e-4 * slope * (risk - 1):
            break
    score = observed * math.log(risk)
    for i in range(n):
        count, mean, excess = cells[i, 0], cells[i, 2], cells[i, 3]
        score -= (count + mean / excess) * math.log1p((risk - 1) * excess / (1 + excess))
    return score


def fit(study: Study) -> Model:
    """Builds the model of the negative binomial likelihood ratio."""
    assert study.dispersion is not None
    means, dispersions = (
        mean_counts(study),
        np.minimum(study.dispersion[: study.scanned], _POISSON_DISPERSION),
    )

    def screen(rows: slice, sign: int) -> Screen:
        """Bounds the score with one channel for each corner of a polygon.

        With η = log q a cell adds yη - (y + θ)·g(η), where g is convex. Tangents to g make a
        polygon above that term, with corners at the same η in all cells. A sum of such polygons
        peaks at a corner.
        """
        mean, dispersion = means[rows], dispersions[rows]
        excess = mean / dispersion
        grid, limit = log_risk_grid(study, mean, mean / (1 + excess), excess, _SLACK)
        corners = np.append((grid[:-1] + grid[1:]) / 2, limit)[:, None, None]
        touch, share = grid[:, None, None], excess / (1 + excess)
        rise = share * np.expm1(touch)
        height, slope = np.log1p(rise), (share + rise) / (1 + rise)
        below = height + slope * (corners - touch)
        from_above = height[1:] + slope[1:] * (corners[:-1] - touch[1:])
        np.minimum(below[:-1], from_above, out=below[:-1])
        slopes, intercepts = (np.moveaxis(a, 0, 2) for a in (corners - below, -dispersion * below))
        terms, parameters = linear_terms(slopes, intercepts), np.stack([mean, excess], axis=2)
        return Screen(terms, NO_LINES, compiled(_score), parameters)

    return expectation_model(study, screen)
