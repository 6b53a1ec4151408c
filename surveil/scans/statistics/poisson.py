"""Implements the expectation-based Poisson statistic (Neill et al. 2005): c·log(c/b) + b - c."""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.scans.expectation import expectation_model, mean_counts
from surveil.scans.model import (
    TRUSTED_ROOT,
    Model,
    Screen,
    Singles,
    Study,
    compiled,
    linear_terms,
)

_STEEPEST = 4.92
"""The relative risk at which the tangent to √(2·score) is 0 for a count of 0."""


def _tangents() -> Floats:
    """Tabulates tangents to √(2·score), each at the relative risk that scores about 10.

    Row i serves windows with 1/√b ≈ i/64. Its tangent is row[0]·(c - b)/√b + row[1]·√b.
    """
    deviation = 4.5 * np.arange(1, 48) / 64
    risk = np.minimum(1 + deviation + deviation**2 / 6, _STEEPEST)
    root = np.sqrt(2 * (risk * np.log(risk) - risk + 1))
    slope = np.log(risk) / root
    return np.vstack([[1, 0], np.column_stack([slope, root - slope * (risk - 1)])])


_TANGENTS = _tangents()


@njit(nogil=True, cache=True)
def deviance(observed: float, expected: float) -> float:
    """Returns c·log(c/b) + b - c, without cancellation when c is near b."""
    excess = observed - expected
    return observed * math.log1p(excess / expected) - excess if observed > 0 else expected


def _score(observed: float, expected: float, cells: Any, n: int) -> float:
    return math.copysign(deviance(observed, expected), observed - expected)


@njit(nogil=True, cache=True, error_model="numpy", inline="always")
def rising_line(expected: float, fewest: int) -> tuple[float, float]:
    """Returns a scale and shift with scale·(c - b + shift) ≥ √(2·deviance), for c ≥ fewest and b.

    The root is concave in c, so any tangent will do; where b is tiny, so will the line from the
    origin through the ``fewest`` cases that count.
    """
    if _STEEPEST * expected < fewest:
        return math.sqrt(2 * deviance(fewest, expected)) / fewest, expected
    inverse = 1 / math.sqrt(expected)
    row = min(int(min(inverse, 1) * 64), len(_TANGENTS) - 1)
    return _TANGENTS[row, 0] * inverse, _TANGENTS[row, 1] / _TANGENTS[row, 0] * expected


@njit(nogil=True, cache=True, error_model="numpy")
def _fill_lines(
    lines: Singles,
    sums: Floats,
    members: NDArray[np.uint32],
    starts: Ints,
    closes: Bools,
    sign: int,
    fewest: int,
    total: float,
) -> None:
    """Fills ``Screen.lines`` with lines in x = |c - b| that lie above r = √(2·score).

    sums: [D, L], b over each duration.

    For c > b the line is ``rising_line``. For c < b, r² ≤ (x²/b)·(1 + f/3 + 2f²/3) with
    f = x/b, and f < TRUSTED_ROOT/√b while the line is under TRUSTED_ROOT. Given a finite ``total``,
    the cells outside add a term of the other kind, and the slopes add in squares.
    """
    for age in range(len(sums)):
        for chain in range(len(starts) - 1):
            expected = 0.0
            for end in range(np.uint64(starts[chain]), np.uint64(starts[chain + 1])):
                expected += sums[age, members[end]]
                rest = total - expected
                if not closes[end] or expected <= 0 or rest <= 1e-12 * expected:
                    lines[age, end, 0], lines[age, end, 1] = 0, -np.inf
                    continue
                more, fewer = (expected, rest) if sign > 0 else (rest, expected)
                scale, shift = rising_line(more, fewest) if sign > 0 else (1 / math.sqrt(more), 0.0)
                if fewer < np.inf:
                    inverse = 1 / math.sqrt(fewer)
                    f = min(TRUSTED_ROOT * inverse, 1)
                    scale = math.sqrt(scale**2 + inverse**2 * (1 + f * (1 / 3 + f * (2 / 3))))
                lines[age, end, 0], lines[age, end, 1] = scale, scale * shift * (1 + 1e-6)


def poisson_screen(
    study: Study, expected: Floats, sign: int, scorer: int, total: float = math.inf
) -> Screen:
    """Builds the screen of a Poisson likelihood ratio, conditional on ``total`` if finite."""
    zones = study.zones
    lines = np.empty((len(expected), len(zones.members), 2), np.float32)
    sums, fewest = expected.cumsum(axis=0), max(study.min_cases, 1)
    _fill_lines(lines, sums, zones.members, zones.starts, zones.closes, sign, fewest, total)
    cells = expected[..., None]
    terms = linear_terms(np.full(cells.shape, float(sign)), -sign * cells)
    return Screen(terms, lines, scorer, np.empty((*expected.shape, 0)), root=True)


def fit(study: Study) -> Model:
    """Builds the expectation-based Poisson model of a study."""
    mean = mean_counts(study)
    return expectation_model(
        study, lambda rows, sign: poisson_screen(study, mean[rows], sign, compiled(_score))
    )
