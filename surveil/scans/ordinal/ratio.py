"""Computes the ordinal log likelihood ratio, for the data and for replicates in lanes.

Neighbouring categories are pooled until observed/expected rises with the category (or falls, for
low values). The score is then Σ O·log(O/E) over the groups, inside and outside the window.
``totals`` [K] are the study's cases in each category; if infinite, the outside adds nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Floats, Ints
from surveil.scans.lanes import LANES, any_above, convert, if_above, load, magnitude, spread, store
from surveil.scans.model import Counts
from surveil.scans.statistics.poisson import deviance


class Chains(NamedTuple):
    """Holds the zones for the replicates' search.

    members, starts: as in ``Zones``.
    weights: [D, M], each window's penalty, or 0 to skip the window.
    """

    members: NDArray[np.uint32]
    starts: Ints
    weights: Floats


@njit(nogil=True, cache=True, error_model="numpy", inline="always")
def pool(observed: Floats, expected: Floats, totals: Floats, sign: int, groups: Floats) -> int:
    """Pools neighbouring categories until observed/expected is monotone, and counts the groups.

    This is the pool-adjacent-violators algorithm.
    Each row of groups [K, 4] gets the observed, the expected, the total and the last category.
    A category in which nothing is expected belongs to the next group.
    """
    n = 0
    for k in range(len(observed)):
        if expected[k] <= 0:
            continue
        cases, mean, total = observed[k], expected[k], totals[k]
        while n:
            before, after = groups[n - 1, 0] * mean, cases * groups[n - 1, 1]
            if sign * (after - before) > 1e-12 * before:
                break
            n -= 1
            cases, mean, total = cases + groups[n, 0], mean + groups[n, 1], total + groups[n, 2]
        groups[n, 0], groups[n, 1], groups[n, 2], groups[n, 3] = cases, mean, total, k
        n += 1
    return n


@njit(nogil=True, cache=True, error_model="numpy")
def signed_score(
    observed: Floats, expected: Floats, totals: Floats, sign: int, groups: Floats
) -> float:
    """Returns one window's score, which is negative for a shift to the low categories.

    A ``sign`` of 0 takes the direction with the higher score. groups: [K, 4], scratch.
    """
    best = 0.0
    for direction in (1, -1):
        n = pool(observed, expected, totals, direction, groups) if direction != -sign else 0
        score = 0.0
        for g in range(n if n > 1 else 0):
            score += deviance(groups[g, 0], groups[g, 1])
            if groups[g, 2] < np.inf:
                score += deviance(groups[g, 2] - groups[g, 0], groups[g, 2] - groups[g, 1])
        if score > abs(best) * (1 + 1e-12):
            best = direction * score
    return best


@njit(nogil=True, cache=True)
def signed_scores(
    observed: Floats, expected: Floats, totals: Floats, sign: int, weights: Floats
) -> Floats:
    """Returns [W], each window's signed score times its weight. The counts are [W, K]."""
    scores, groups = np.zeros(len(observed)), np.empty((len(totals), 4))
    for row in range(len(scores)):
        if weights[row] > 0:
            score = signed_score(observed[row], expected[row], totals, sign, groups)
            scores[row] = score * weights[row]
    return scores


@njit(nogil=True, cache=True, error_model="numpy", inline="always")
def _category_bound(observed: Any, expected: float, total: float) -> Any:
    """Returns an upper bound on twice one category's terms of the score, in each lane.

    A count x above its mean b has 2·deviance ≤ x²/b. A count x below has at most
    1 + f/3 + 2f²/3 times that, with f = x/b. The outside is below its mean when the inside is
    above.
    """
    inside, outside = 1 / expected, 1 / (total - expected)
    excess = observed - expected
    below = if_above(excess, 0.0, spread(outside), spread(inside))
    f = magnitude(excess) * below
    return excess * excess * ((f * (2 / 3) + 1 / 3) * f * below + (inside + outside))


@njit(nogil=True, cache=True, error_model="numpy")
def block_maxima(
    counts: Counts, expected: Floats, totals: Floats, sign: int, chains: Chains
) -> Floats:
    """Returns [LANES], the best score in each replicate of counts [D·L, K, LANES], or 0.

    expected: [D, M, K], for each window. Pooling never raises the score, so a window is scored
    only in the lanes where a bound on its unpooled score beats the best so far.
    """
    durations, _, categories = expected.shape
    rows = len(counts) // durations * categories
    sums, window = np.zeros((rows, LANES)), np.empty((categories, LANES))
    best, bounds = np.zeros(LANES), np.empty(LANES)
    observed, groups = np.empty(categories), np.empty((categories, 4))
    for age in range(durations):
        for row in range(rows):
            store(sums, row, load(sums, row) + convert(load(counts, age * rows + row), np.float64))
        for chain in range(len(chains.starts) - 1):
            for k in range(categories):
                store(window, k, spread(0.0))
            for end in range(chains.starts[chain], chains.starts[chain + 1]):
                weight, bound = chains.weights[age, end], spread(0.0)
                for k in range(categories):
                    cases = load(window, k) + load(sums, chains.members[end] * categories + k)
                    store(window, k, cases)
                    if weight > 0 and expected[age, end, k] > 0:
                        bound = bound + _category_bound(cases, expected[age, end, k], totals[k])
                bound = bound * (weight * (0.5 + 1e-9))
                if not any_above(bound, load(best, 0)):
                    continue
                store(bounds, 0, bound)
                for lane in range(LANES):
                    if bounds[lane] > best[lane]:
                        for k in range(categories):
                            observed[k] = window[k, lane]
                        score = signed_score(observed, expected[age, end], totals, sign, groups)
                        best[lane] = max(best[lane], abs(score) * weight)
    return best
