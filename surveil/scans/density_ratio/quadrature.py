"""Summarises many distinct values by a few weighted points, for sums of smooth functions."""

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints

_NODES = 4
"""The number of points in each bin's Gauss rule."""


def condensed(values: Floats, counts: Floats, bins: int) -> tuple[Floats, Floats, Bools]:
    """Returns ascending points, their weights, and whether each point replaces other values.

    The ascending distinct ``values`` are cut into at most ``bins``, half by width and half by
    rank. A bin with over four values becomes the four points of its own Gauss rule (Golub and
    Welsch 1969), which sums every polynomial up to degree 7 exactly.
    """
    cuts = np.linspace(0, 1, bins // 2 + 1)[:-1]
    by_width = np.searchsorted(values, values[0] + cuts * (values[-1] - values[0]))
    starts = np.union1d(by_width, (cuts * len(values)).astype(np.int64))
    lengths = np.diff(starts, append=len(values))
    crowded = lengths > _NODES
    kept = np.repeat(~crowded, lengths)
    nodes, weights = _gauss_rules(values[~kept], counts[~kept], lengths[crowded])
    points = np.concatenate([values[kept], nodes.ravel()])
    order = np.argsort(points)
    return points[order], np.append(counts[kept], weights)[order], order >= kept.sum()


def _gauss_rules(values: Floats, counts: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """Returns nodes and weights, [bins, 4] each, by the Lanczos recurrence in all bins at once."""
    starts = np.cumsum(lengths) - lengths
    low, width = values[starts], values[starts + lengths - 1] - values[starts]
    where = np.repeat(np.arange(len(lengths)), lengths)
    x, totals = (values - low[where]) / np.maximum(width, 1e-300)[where], np.bincount(where, counts)
    jacobi = np.zeros((len(lengths), _NODES + 1, _NODES + 1))
    before, vector = np.zeros(len(x)), np.sqrt(counts / totals[where])
    for k in range(_NODES):
        jacobi[:, k, k] = np.bincount(where, x * vector * vector)
        after = (x - jacobi[where, k, k]) * vector - jacobi[where, k, k - 1] * before
        jacobi[:, k + 1, k] = np.sqrt(np.bincount(where, after * after))
        before, vector = vector, after / np.maximum(jacobi[where, k + 1, k], 1e-300)
    nodes, vectors = np.linalg.eigh(jacobi[:, :_NODES, :_NODES])
    return low[:, None] + width[:, None] * nodes.clip(0, 1), totals[:, None] * vectors[:, 0] ** 2
