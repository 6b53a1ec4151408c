"""Maximises the exact temporal likelihood from several starts, adding one cluster at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.latent.cells import Cells
from surveil.latent.search import crude_log_ratios, curvature, promising, scan_scores, summits
from surveil.latent.temporal_likelihood import COVER_LIMIT, TemporalLikelihood

_PARENTS = 3
"""How many of the best fits with k clusters supply the starts for k + 1."""


@dataclass(frozen=True, eq=False)
class ExactMaximum:
    """The best fit found for k clusters: an ``inference.Maximum`` at the parameters ``place``.

    ``place``, [k + 1], holds the log rate ratios and then the cover (see ``temporal_likelihood``).
    """

    likelihood: TemporalLikelihood
    height: float
    place: Floats
    converged: bool

    @property
    def log_ratios(self) -> Floats:
        return self.place[:-1]

    @property
    def null_height(self) -> float:
        return self.likelihood.null_height(len(self.log_ratios))

    def edges(self) -> Floats:
        """Returns the posterior of each cluster's starting and ending edge, [k, 2, T + 1]."""
        return self.likelihood.edges(self.place)

    def information(self) -> Floats:
        """Returns the observed information of the parameters, [k + 1, k + 1]."""
        scale = np.full(len(self.place), math.sqrt(self.likelihood.total))
        scale[-1] = 1
        return curvature(self.likelihood.slope, self.place, scale)


def maximise_exactly(
    cells: Cells, ks: Sequence[int], limits: tuple[float, float]
) -> dict[int, ExactMaximum]:
    """Returns the best fit found for each of ``ks``, leaving out any k too large for the series."""
    room = min(max(ks), cells.room)
    if room < min(ks):
        return {}
    likelihood = TemporalLikelihood(cells)
    windows = trial_windows(likelihood.periods)
    parents = [np.empty((0, 2), dtype=np.int64)]
    maxima = {}
    for k in range(1, room + 1):
        grown = [new for old in parents for new in placings(likelihood, windows, old, limits)]
        starts = [
            start_at(likelihood, placing, limits) for placing in grown or [spread(likelihood, k)]
        ]
        found = summits(likelihood.slope, starts, [limits] * k + [(-COVER_LIMIT, COVER_LIMIT)])
        best = found[0]
        maxima[k] = ExactMaximum(likelihood, best.height, best.place, best.converged)
        if k < room:
            medians = (median_placing(likelihood.edges(end.place)) for end in found[:_PARENTS])
            parents = list({placing.tobytes(): placing for placing in medians}.values())
    return {k: maxima[k] for k in ks if k in maxima}


def median_placing(edges: Floats) -> Ints:
    """Returns each cluster's median starting and ending edge, [k, 2], from their posteriors.

    The medians are always in order, so they form a valid placing.
    """
    placing: Ints = (edges.cumsum(axis=2) < 0.5).sum(axis=2)
    return placing


@lru_cache(maxsize=4)
def trial_windows(periods: int) -> Ints:
    """Returns the starting and ending edges, [2, W], of the windows that are tried as starts.

    Each length is about a quarter more than the one before. Windows of the same length are spaced
    by about an eighth of that length.
    """
    lengths = np.unique(np.geomspace(1, periods - 1, int(4.5 * math.log(periods)) + 1).round())
    firsts = [np.arange(periods - length, -1, -(length // 8 + 1)) for length in lengths.astype(int)]
    first = np.concatenate(firsts)
    return np.stack((first, first + lengths.astype(int).repeat([len(f) for f in firsts])))


def spread(likelihood: TemporalLikelihood, k: int) -> Ints:
    """Returns a placing of k evenly spaced clusters of one period each, [k, 2]."""
    first = np.arange(k) * (likelihood.periods // k)
    return np.column_stack((first, first + 1))


def placings(
    likelihood: TemporalLikelihood, windows: Ints, parent: Ints, limits: tuple[float, float]
) -> Iterator[Ints]:
    """Yields promising placings with one more cluster than ``parent``, [k, 2].

    The new cluster lies between the parent's clusters, or comes from cutting one of them in two.
    """
    running, total = likelihood.running, likelihood.total

    def scores(among: Ints, cases: float, share: float) -> Floats:
        held = running[:2].take(among[1], axis=1) - running[:2].take(among[0], axis=1)
        return scan_scores(held[0], held[1], cases, share)

    def parent_with_edges(*edges: Ints) -> Ints:
        return np.sort(np.concatenate([parent.ravel(), *edges])).reshape(-1, 2)

    cases, shares, _ = running[:, parent[:, 1]] - running[:, parent[:, 0]]
    free = windows
    for first, last in parent:
        free = free.compress((free[1] < first) | (free[0] > last), axis=1)
    outside = scores(free, total - cases.sum(), 1 - shares.sum())
    for pick in promising(outside, np.log(free[1] - free[0]), limits):
        yield parent_with_edges(free[:, pick])
    for (first, last), held, share in zip(parent, cases, shares, strict=True):
        within = windows.compress((windows[0] > first) & (windows[1] < last), axis=1)
        if within.size:
            sign = 1 if held < total * share else -1
            yield parent_with_edges(within[:, (sign * scores(within, held, share)).argmax()])


def start_at(
    likelihood: TemporalLikelihood, placing: Ints, limits: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Returns starting parameters that suit a placing, and their scales, each [k + 1]."""
    running, total = likelihood.running, likelihood.total
    ends = running.take(placing, axis=1)
    cases, shares, lengths = ends[..., 1] - ends[..., 0]
    log_ratios = crude_log_ratios(cases, shares, total, limits).tolist()
    scales = [math.sqrt(held * max(1 - held / total, 0) / 2 + 1) for held in cases.tolist()]
    cover = likelihood.cover(len(placing), sum(lengths.tolist()) + 0.5)
    return np.array([*log_ratios, cover]), np.array([*scales, math.sqrt(0.5)])
