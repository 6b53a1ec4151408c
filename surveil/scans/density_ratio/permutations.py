"""Finds the greatest score statistic in each shuffle of the values among the cases.

With h whitened, a window of n of the N cases has the statistic |Σh|²·(N - 1)/(n·(N - n)). That
needs only the window's sums, so 32 shuffles run at once.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Floats, Ints
from surveil.scans.conditional_draws import split_mix
from surveil.scans.lanes import LANES, if_above, load, spread, store

LEVEL = 1e-9
"""The tolerance within which a window's sum of centred values is 0: neither high nor low."""


@njit(nogil=True, cache=True)
def deal(seed: np.uint64, tilted: Floats, sizes: Ints, blocks: int) -> Floats:
    """Shuffles the rows of tilted [N, 2] among the cells, and sums the ``sizes`` rows of each cell.

    Returns [blocks, cells, 2, LANES]. The rows are drawn without replacement, by a partial
    Fisher-Yates shuffle.
    """
    pool, sums = tilted.copy(), np.zeros((blocks, len(sizes), 2, LANES))
    held, cases, half = np.flatnonzero(sizes), np.uint64(len(pool)), np.uint64(32)
    for block in range(blocks):
        for lane in range(LANES):
            case = np.uint64(0)
            for cell in held:
                first = second = 0.0
                for _ in range(sizes[cell]):
                    seed, bits = split_mix(seed)
                    other = case + ((bits >> half) * (cases - case) >> half)
                    x, y = pool[other, 0], pool[other, 1]
                    pool[other, 0], pool[other, 1] = pool[case, 0], pool[case, 1]
                    pool[case, 0], pool[case, 1] = x, y
                    first, second, case = first + x, second + y, case + np.uint64(1)
                sums[block, cell, 0, lane], sums[block, cell, 1, lane] = first, second
    return sums


@njit(nogil=True, cache=True)
def block_maxima(
    cells: Floats, members: NDArray[np.uint32], starts: Ints, weights: Floats, sign: int
) -> Floats:
    """Returns [LANES], the greatest weight·|Σh|² in each shuffle of cells [D·L, 2, LANES], or 0.

    weights: [D, M], for each window. sign: 1 or -1 counts only windows with that sign of Σx.
    """
    rows = 2 * len(cells) // len(weights)
    sums, maxima, zero = np.zeros((rows, LANES)), np.zeros(LANES), spread(0.0)
    for age in range(len(weights)):
        for row in range(rows):
            store(sums, row, load(sums, row) + load(cells, age * rows + row))
        for chain in range(len(starts) - 1):
            first, second, best = zero, zero, load(maxima, 0)
            for end in range(np.uint64(starts[chain]), np.uint64(starts[chain + 1])):
                first = first + load(sums, 2 * members[end])
                second = second + load(sums, 2 * members[end] + 1)
                score = (first * first + second * second) * weights[age, end]
                if sign:
                    score = if_above(first * sign, LEVEL, score, zero)
                best = if_above(best, score, best, score)
            store(maxima, 0, best)
    return maxima
