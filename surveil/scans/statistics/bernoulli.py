"""Implements Kulldorff's (1997) Bernoulli statistic.

The score is Σ O·log(O/E) over the table of cases and controls, inside and outside the window. Where
the caller gives expected counts, the outside is left out and replicates are independent.
"""

import math
from typing import Any

import numpy as np
from numba import carray, njit
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.scans.binomial_draws import Binomials, FixedCases
from surveil.scans.model import TRUSTED_ROOT, Model, Screen, Singles, Study, compiled, linear_terms
from surveil.scans.statistics.poisson import deviance, rising_line

_TYPICAL_ROOT = 4.5
"""About the √(2·score) of a replicate's best window, where the bound should be tight."""


def _score(observed: float, expected: float, rows: Any, n: int) -> float:
    """Returns a window's signed log likelihood ratio.

    Each cell's parameters are its individuals, then the study's cases and individuals.
    """
    cells = carray(rows, (n, 5))
    size = 0.0
    for i in range(n):
        size += cells[i, 2]
    score = deviance(observed, expected) + deviance(size - observed, max(size - expected, 1e-300))
    cases, rest = cells[0, 3], cells[0, 4] - size
    if cases < np.inf:
        inside = size * cases / cells[0, 4]
        score += deviance(cases - observed, cases - inside)
        score += deviance(rest - cases + observed, rest - cases + inside)
    return math.copysign(score, observed - expected)


@njit(nogil=True, cache=True, error_model="numpy", inline="always")
def _curvature(inverse: float, excess: float) -> float:
    """Bounds 2·deviance/x² from above, for a count x = ``excess`` above its mean 1/``inverse``.

    With u = x/mean that ratio is (1 - u/3 + u²/6 - u³/10 + …)/mean, and 2/mean at u = -1.
    """
    u = max(excess * inverse, -1.0)
    return inverse * (1 - u / 3 + u * u * (1 / 6 - u / 2) if u < 0 else (3 + u) / (3 + 2 * u))


@njit(nogil=True, cache=True, error_model="numpy", inline="always")
def _line(
    rising: tuple[float, float], falling: tuple[float, float], fewest: int
) -> tuple[float, float]:
    """Returns the scale and shift of a line in x = |c - b| that lies above r = √(2·score).

    Two entries of the table rise by x from their means, and two fall. r²/x² is convex in x, so
    while the line is under TRUSTED_ROOT it is greatest at one end. A tangent for the first rising
    entry is tighter where its mean is much the smallest.
    """
    first, second = 1 / rising[0], 1 / rising[1]
    third, fourth = 1 / falling[0], 1 / falling[1]
    at_zero = first + second + third + fourth
    reach = min(TRUSTED_ROOT / math.sqrt(at_zero), falling[0], falling[1])
    fallen = _curvature(third, -reach) + _curvature(fourth, -reach)
    plain = math.sqrt(max(at_zero, _curvature(first, reach) + _curvature(second, reach) + fallen))
    if first < 0.75 * at_zero:
        return plain, 0.0
    scale, shift = rising_line(rising[0], fewest)
    reach = min(
        TRUSTED_ROOT / math.sqrt(scale**2 + second + third + fourth), falling[0], falling[1]
    )
    scale = math.sqrt(scale**2 + second + _curvature(third, -reach) + _curvature(fourth, -reach))
    return (
        (scale, shift) if _TYPICAL_ROOT * (plain - scale) > shift * scale * plain else (plain, 0.0)
    )


@njit(nogil=True, cache=True, error_model="numpy")
def _fill_lines(
    lines: Singles,
    sums: Floats,
    members: NDArray[np.uint32],
    starts: Ints,
    closes: Bools,
    sign: int,
    fewest: int,
    totals: tuple[float, float],
) -> None:
    """Fills ``Screen.lines`` with each window's bounding line.

    sums: [D, L, 2], the expected cases and controls over each duration.
    totals: the study's cases and controls.
    """
    for age in range(len(sums)):
        for chain in range(len(starts) - 1):
            cases = controls = 0.0
            for end in range(np.uint64(starts[chain]), np.uint64(starts[chain + 1])):
                cases += sums[age, members[end], 0]
                controls += sums[age, members[end], 1]
                other_cases, other_controls = totals[0] - cases, totals[1] - controls
                everyone = other_cases + other_controls < 0.5
                if not closes[end] or cases <= 0 or controls <= 0 or everyone:
                    lines[age, end, 0], lines[age, end, 1] = 0, -np.inf
                    continue
                if sign > 0:
                    scale, shift = _line((cases, other_controls), (controls, other_cases), fewest)
                else:
                    scale, shift = _line((controls, other_cases), (cases, other_controls), 1)
                lines[age, end, 0], lines[age, end, 1] = scale, scale * shift * (1 + 1e-6)


def fit(study: Study) -> Model:
    """Builds the Bernoulli model of a study.

    Without expected counts, every individual of the whole study period has the same chance.
    """
    assert study.denominator is not None
    sizes, zones = study.denominator[: study.scanned], study.zones
    if study.expects:
        cases = individuals = controls = math.inf
        expected = np.minimum(study.expected[: study.scanned], sizes)
    else:
        cases, individuals = study.cases, float(study.denominator.sum())
        expected, controls = sizes * (cases / (individuals or 1)), individuals - cases
    chances = expected / np.maximum(sizes, 1)

    def screen(rows: slice, sign: int) -> Screen:
        mean, size = expected[rows], sizes[rows]
        lines = np.empty((len(mean), len(zones.members), 2), np.float32)
        sums = np.stack([mean, size - mean], axis=2).cumsum(axis=0)
        fewest, chains = max(study.min_cases, 1), (zones.members, zones.starts, zones.closes)
        _fill_lines(lines, sums, *chains, sign, fewest, (cases, controls))
        terms = linear_terms(np.full((*mean.shape, 1), float(sign)), -sign * mean[..., None])
        parameters = np.stack(np.broadcast_arrays(size, cases, individuals), axis=2)
        return Screen(terms, lines, compiled(_score), np.ascontiguousarray(parameters), root=True)

    def null() -> Binomials | FixedCases:
        return Binomials(sizes, chances) if study.expects else FixedCases(sizes, cases, individuals)

    return Model(expected, expected * (1 - chances), null, screen, total=cases or math.inf)
