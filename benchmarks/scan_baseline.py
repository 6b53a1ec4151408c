"""The plain Poisson scan that ours is measured against: numpy's draws and ordinary numba loops."""

import math

import numpy as np
from numba import njit
from scipy.spatial import KDTree

from benchmarks.scan_workloads import REPLICATES, Workload
from surveil.domain.arrays import Floats, Ints


@njit
def _best_score(observed: Floats, expected: Floats, neighbours: Ints) -> float:
    """observed, expected: [L, D], summed over each duration."""
    best = 0.0
    durations = observed.shape[1]
    for centre in range(len(neighbours)):
        c, b = np.zeros(durations), np.zeros(durations)
        for location in neighbours[centre]:
            for d in range(durations):
                c[d] += observed[location, d]
                b[d] += expected[location, d]
                if c[d] > b[d]:
                    best = max(best, c[d] * math.log(c[d] / b[d]) + b[d] - c[d])
    return best


def neighbours_of(workload: Workload) -> Ints:
    """[L, size], each row from its centre outwards."""
    xy = workload.data[0]
    return np.asarray(KDTree(xy).query(xy, workload.size)[1])


def plain_scan(workload: Workload, neighbours: Ints, replicates: int = REPLICATES) -> list[float]:
    """The best score of the data, and then of each replicate."""
    rng = np.random.default_rng(1)
    recent = workload.data[1][::-1][: workload.duration].T.copy()
    expected = np.full(recent.shape, workload.mean).cumsum(axis=1)
    scores = []
    for i in range(replicates + 1):
        counts = rng.poisson(workload.mean, recent.shape) if i else recent
        scores.append(_best_score(counts.cumsum(axis=1, dtype=np.float64), expected, neighbours))
    return scores
