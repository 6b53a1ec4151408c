"""Implements the negative binomial efficient scores of Tango, Takahashi and Kohriyama (2011).

The score is Σ t·(y - μ)/w / √(Σ t²·μ/w), with w = 1 + μ/θ. For a hot spot t = 1. For an emerging
outbreak t is 1 in the window's oldest period, and rises by one each period.
"""

import math
from typing import Any

import numpy as np
from numba import carray, njit
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.scans.expectation import expectation_model, mean_counts
from surveil.scans.model import Model, Screen, Singles, Study, compiled, linear_terms


def _score(observed: float, expected: float, rows: Any, n: int) -> float:
    """Returns a window's score. Each cell's parameters are μ, 1/w, and 1 if emerging, else 0."""
    cells = carray(rows, (n, 5))
    excess = information = 0.0
    for i in range(n):
        t = cells[i, 1] if cells[i, 4] else 1.0
        excess += t * (cells[i, 0] - cells[i, 2]) * cells[i, 3]
        information += t * t * cells[i, 2] * cells[i, 3]
    return excess / math.sqrt(information)


@njit(nogil=True, cache=True, error_model="numpy")
def _fill_lines(
    lines: Singles, information: Floats, members: NDArray[np.uint32], starts: Ints, closes: Bools
) -> None:
    """Fills ``Screen.lines``. The score is linear in the counts, so the bound is the score.

    information: [D, L], each location's Σ t²·μ/w over each duration.
    """
    for age in range(len(information)):
        for chain in range(len(starts) - 1):
            total = 0.0
            for end in range(np.uint64(starts[chain]), np.uint64(starts[chain + 1])):
                total += information[age, members[end]]
                eligible = closes[end] and total > 0
                lines[age, end, 0] = 1 / math.sqrt(total) if eligible else 0
                lines[age, end, 1] = 0 if eligible else -np.inf


def _fit(study: Study, emerging: bool) -> Model:
    """Builds the model of the hot-spot score, or of the emerging-outbreak score."""
    means, dispersions, zones = mean_counts(study), study.dispersion, study.zones
    assert dispersions is not None

    def screen(rows: slice, sign: int) -> Screen:
        mean = means[rows]
        weight = 1 / (1 + mean / dispersions[: study.scanned][rows])
        information = np.cumsum(mean * weight, axis=0)
        if emerging:
            # Summing twice more weighs a cell by t(t + 1)/2, and once more by t.
            ramp = information.cumsum(axis=0)
            information = 2 * ramp.cumsum(axis=0) - ramp
        lines = np.empty((len(mean), len(zones.members), 2), np.float32)
        _fill_lines(lines, information, zones.members, zones.starts, zones.closes)
        slope = sign * weight[..., None]
        terms = linear_terms(slope, -slope * mean[..., None])
        parameters = np.stack([mean, weight, np.full(mean.shape, float(emerging))], axis=2)
        return Screen(terms, lines, compiled(_score), parameters, ramp=emerging)

    return expectation_model(study, screen)


def fit_hot_spot(study: Study) -> Model:
    return _fit(study, emerging=False)


def fit_emerging(study: Study) -> Model:
    return _fit(study, emerging=True)
