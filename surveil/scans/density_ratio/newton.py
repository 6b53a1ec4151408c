"""Fits the density ratio of many windows, as logistic regressions of "inside" on h(x).

The log likelihood is θ·T - Σ log(1 + exp(θ·(1, h))), summed over all cases, where T is the
window's sum of (1, h). So a window enters through three numbers, and equal values can be pooled.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats
from surveil.scans.lanes import LANES, if_above, load, magnitude, spread, summed

LR, CHI1, CHI2, ERROR = 3, 4, 5, 6
"""The columns of a fit, after the three of θ."""

_MAX_STEPS = 300
"""The most Newton steps for one window, counting the halved ones."""

_EXP_SERIES = np.array([(-1 / 64) ** power / math.factorial(power) for power in range(14)])
_LOG_SERIES = 2 / np.arange(1, 27, 2)


def in_lanes(weights: Floats, tilted: Floats, steps: Floats) -> Floats:
    """Packs points for ``fit_windows`` as [blocks, 5, LANES], padded with points of no weight.

    weights: [U], the cases at each of U points.
    tilted: [U, 2], the whitened h.
    steps: [U, 2], the step in h to the neighbouring point, or 0 for a point that is a value itself.
    """
    points = np.pad(np.column_stack([weights, tilted, steps]), [(0, -len(weights) % LANES), (0, 0)])
    return np.ascontiguousarray(points.reshape(-1, LANES, 5).swapaxes(1, 2))


@njit(nogil=True, cache=True, error_model="numpy", inline="always")
def _logistic(eta: Any) -> tuple[Any, Any, Any]:
    """Returns p = 1/(1 + exp(-η)), p(1 - p) and log(1 + exp(η)) in each lane.

    They are right to 13 digits or within 1e-17. The C library's functions take one number at a
    time, so these are computed by series.
    """
    zero = spread(0.0)
    size, small = if_above(magnitude(eta), 40.0, spread(40.0), magnitude(eta)), zero
    for power in range(13, -1, -1):
        small = small * size + _EXP_SERIES[power]
    for _ in range(6):
        small = small * small
    both = spread(1.0) / ((small + 1.0) * (small + 2.0))
    larger, s, series = (small + 2.0) * both, small * (small + 1.0) * both, zero
    for power in range(12, -1, -1):
        series = series * (s * s) + _LOG_SERIES[power]
    smaller, logarithm = small * larger, series * s + if_above(eta, 0.0, eta, zero)
    return if_above(eta, 0.0, larger, smaller), smaller * larger, logarithm


@njit(nogil=True, cache=True, error_model="numpy")
def _log_partition(points: Floats, a: float, b: float, c: float) -> Any:
    """Returns Σ log(1 + exp(η)), its gradient and its Hessian's upper triangle in θ = (a, b, c)."""
    total = g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = spread(0.0)
    for row in range(0, 5 * len(points), 5):
        weight, x, y = load(points, row), load(points, row + 1), load(points, row + 2)
        p, variance, logarithm = _logistic(x * b + y * c + a)
        p, variance, total = p * weight, variance * weight, total + logarithm * weight
        g0, g1, g2 = g0 + p, g1 + p * x, g2 + p * y
        h00, h01, h02 = h00 + variance, h01 + variance * x, h02 + variance * y
        h11, h12, h22 = h11 + variance * x * x, h12 + variance * x * y, h22 + variance * y * y
    hessian = summed(h00), summed(h01), summed(h02), summed(h11), summed(h12), summed(h22)
    return summed(total), (summed(g0), summed(g1), summed(g2)), hessian


@njit(nogil=True, cache=True, error_model="numpy")
def _outside_variance(points: Floats, a: float, b: float, c: float) -> tuple[float, float]:
    """Returns the variance of β·h in the fitted distribution outside, and a quadrature error.

    The error estimates how far summarising the values by a few points has moved the likelihood. A
    Gauss rule errs as the 8th power of the step in η.
    """
    total = first = second = error = spread(0.0)
    for row in range(0, 5 * len(points), 5):
        weight, tilt = load(points, row), load(points, row + 1) * b + load(points, row + 2) * c
        step = load(points, row + 3) * b + load(points, row + 4) * c
        outside, variance, _ = _logistic(spread(-a) - tilt)
        mass, fourth = outside * weight, step * step * step * step
        total, first, second = total + mass, first + mass * tilt, second + mass * tilt * tilt
        error = error + variance * weight * fourth * fourth
    return summed(second) / summed(total) - (summed(first) / summed(total)) ** 2, summed(
        error
    ) / 1e4


@njit(nogil=True, cache=True, error_model="numpy")
def fit_windows(points: Floats, sums: Floats, tolerance: float) -> Floats:
    """Fits each window, and returns [W, 7]: θ, three test statistics and the likely error of LR.

    points: from ``in_lanes``. sums: [W, 3], each window's T.

    Newton's first step from β = 0 is known in closed form. A step that lowers the likelihood is
    halved. The search ends when the next would add under ``tolerance`` to the likelihood ratio.
    """
    cases, fits = points[:, 0].sum(), np.empty((len(sums), 7))
    for row in range(len(sums)):
        t0, t1, t2 = sums[row, 0], sums[row, 1], sums[row, 2]
        share = t0 / cases
        information = t0 * (1 - share)
        null = best = t0 * math.log(share) + (cases - t0) * math.log1p(-share)
        a, b, c = math.log(share / (1 - share)), 0.0, 0.0
        da, db, dc, gain, wald = 0.0, t1 / information, t2 / information, np.inf, 0.0
        for _ in range(_MAX_STEPS):
            total, g, h = _log_partition(points, a + da, b + db, c + dc)
            likelihood = (a + da) * t0 + (b + db) * t1 + (c + dc) * t2 - total
            if not likelihood >= best + 1e-12 * null:
                da, db, dc = da / 2, db / 2, dc / 2
                continue
            a, b, c, best = a + da, b + db, c + dc, likelihood
            # The Hessian as L·D·Lᵀ. The floors on D hold a missing or a lost term still.
            l1, l2 = h[1] / h[0], h[2] / h[0]
            d1 = max(h[3] - l1 * h[1], 1e-15 * h[3], 1e-300)
            l3 = (h[4] - l1 * h[2]) / d1
            d2 = max(h[5] - l2 * h[2] - l3 * l3 * d1, 1e-15 * h[5], 1e-300)
            r0 = t0 - g[0]
            r1 = t1 - g[1] - l1 * r0
            r2 = t2 - g[2] - l2 * r0 - l3 * r1
            gain = r0 * r0 / h[0] + r1 * r1 / d1 + r2 * r2 / d2
            wald = d1 * (b + l3 * c) ** 2 + d2 * c * c
            if gain < tolerance:
                break
            dc = r2 / d2
            db = r1 / d1 - l3 * dc
            da = r0 / h[0] - l1 * db - l2 * dc
            shrink = min(1, (20 + abs(a) + abs(b) + abs(c)) / (abs(da) + abs(db) + abs(dc)))
            da, db, dc = da * shrink, db * shrink, dc * shrink
        variance, error = _outside_variance(points, a, b, c)
        fits[row, 0], fits[row, 1], fits[row, 2] = a, b, c
        fits[row, LR], fits[row, CHI1] = max(2 * (best - null), 0), information * max(variance, 0)
        fits[row, CHI2], fits[row, ERROR] = wald, error + gain
    return fits
