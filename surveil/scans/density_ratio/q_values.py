"""Estimates Storey's q-values, by the method of Storey and Tibshirani (2003)."""

from functools import cache

import numpy as np

from surveil.domain.arrays import Floats

_LEVELS = np.arange(96) / 100
"""The p-value thresholds at which π0 is estimated, before smoothing."""

_FREEDOM = 3
"""The degrees of freedom of the spline that smooths those estimates."""


@cache
def _spline_at_one() -> Floats:
    """Returns weights that take values at the levels to their cubic smoothing spline at 1.

    The natural spline is (I + λK)⁻¹ times the values, with K as in Green and Silverman (1994), and
    λ such that this matrix has the trace _FREEDOM. Beyond the last level it is a straight line.
    """
    n = len(_LEVELS)
    differences = np.diff(np.eye(n), 2, axis=0)
    bands = (4 * np.eye(n - 2) + np.eye(n - 2, k=1) + np.eye(n - 2, k=-1)) / 6
    curvatures = np.linalg.solve(bands, differences)
    roughness, shapes = np.linalg.eigh(differences.T @ curvatures)
    roughness[:2] = 0
    low, high = 1.0, 1e12
    for _ in range(60):
        middle = (low * high) ** 0.5
        too_rough = (1 / (1 + middle * roughness)).sum() > _FREEDOM
        low, high = (middle, high) if too_rough else (low, middle)
    smoother = shapes / (1 + low * roughness) @ shapes.T
    slope = smoother[-1] - smoother[-2] + curvatures[-1] @ smoother / 6
    return np.asarray(smoother[-1] + slope * (1 - _LEVELS[-1]) / _LEVELS[1])


def q_values(p_values: Floats) -> tuple[Floats, float]:
    """Returns each test's q-value, and π0, the estimated share of tests in which nothing differs.

    An estimate of π0 that is not between 0 and 1 becomes 1, which is Benjamini and Hochberg's rule.
    """
    tests, order = len(p_values), np.argsort(p_values)
    ascending = p_values[order]
    above = tests - np.searchsorted(ascending, _LEVELS)
    share = float(_spline_at_one() @ (above / (max(tests, 1) * (1 - _LEVELS))))
    share = share if 0 < share < 1 else 1.0
    rates = share * tests * ascending / np.arange(1, tests + 1)
    found = np.empty(tests)
    found[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return found, share
