"""Detects windows whose values the tilt can split from the rest, so that β has no finite fit.

With all the cases in order of value, one term separates a run at either end. Two terms separate
any run, and whatever is left of the cases without one. Of all sets with its size and its sum of
ranks, a run alone has the least sum of squared ranks, so whole numbers decide this exactly.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Floats, Ints

Wholes = NDArray[np.uint64]
"""Integer sums. Sums of squares may wrap around, which does no harm to a test of equality."""


def moments(ranks: Ints) -> Wholes:
    """Returns [n, 3]: 1, the rank and its square. Equal values have equal ranks."""
    return np.column_stack([np.ones_like(ranks), ranks, ranks * ranks]).astype(np.uint64)


@njit(nogil=True, cache=True)
def _run_start(running: Wholes, size: int, ranks: np.uint64, squares: np.uint64) -> int:
    """Returns where a run with these sums starts among the sorted cases, or -1 if none does."""
    low, high = 0, len(running) - 1 - size
    while low < high:
        middle = (low + high) // 2
        if running[middle + size, 1] - running[middle, 1] < ranks:
            low = middle + 1
        else:
            high = middle
    same = running[low + size, 1] - running[low, 1] == ranks
    return low if same and running[low + size, 2] - running[low, 2] == squares else -1


@njit(nogil=True, cache=True)
def _binomial_log_likelihood(part: float, whole: float) -> float:
    """Returns the greatest binomial log likelihood of ``part`` of ``whole`` cases being inside."""
    if part <= 0 or part >= whole:
        return 0.0
    return float(part * np.log(part / whole) + (whole - part) * np.log1p(-part / whole))


@njit(nogil=True, cache=True)
def _limits(running: Wholes, edges: Ints, sums: Wholes, terms: int) -> Floats:
    """Computes ``Separation.limits``, trying each window and then its complement as a run."""
    cases, limits = len(running) - 1, np.full(len(sums), np.nan)
    for row in range(len(sums)):
        size, ranks, squares = np.int64(sums[row, 0]), sums[row, 1], sums[row, 2]
        for _ in range(2):
            if terms == 2:
                start = _run_start(running, size, ranks, squares)
            else:
                start = 0 if running[size, 1] == ranks else -1
            if start >= 0:
                likelihood = 0.0
                first = np.searchsorted(edges, start, side="right") - 1
                last = np.searchsorted(edges, start + size - 1, side="right") - 1
                for value in range(first, last + 1, max(last - first, 1)):
                    part = min(edges[value + 1], start + size) - max(edges[value], start)
                    likelihood += _binomial_log_likelihood(part, edges[value + 1] - edges[value])
                limits[row] = 2 * (likelihood - _binomial_log_likelihood(size, cases))
                break
            size, ranks, squares = cases - size, running[-1, 1] - ranks, running[-1, 2] - squares
    return limits


class Separation:
    """Tests windows for separation.

    counts: [U], the number of cases with each distinct value.
    terms: the number of terms in the tilt, 1 or 2.
    """

    def __init__(self, counts: Ints, terms: int) -> None:
        self._edges, self._terms = np.concatenate([[0], np.cumsum(counts)]), terms
        self._running = np.zeros((counts.sum() + 1, 3), np.uint64)
        in_order = moments(np.arange(len(counts)).repeat(counts))
        np.cumsum(in_order, axis=0, out=self._running[1:])

    def limits(self, sums: Wholes) -> Floats:
        """Returns [W], the limit of a separated window's likelihood ratio, or NaN for others.

        sums: [W, 3], of ``moments``. In the limit each value is fitted with its own share inside,
        which is 0 or 1 except at the two ends of the run.
        """
        return np.asarray(_limits(self._running, self._edges, sums, self._terms))
