"""Runs the null replicates on threads, and computes p-values from their best scores."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveil.domain.arrays import Floats
from surveil.scans.lanes import LANES
from surveil.scans.options import Options
from surveil.scans.refinement import TIE

Blocks = NDArray[Any]

_EARLY_STOP_MATCHES = 50
"""Early stopping ends the draws once this many replicates have matched the data."""

_GUMBEL_RANK = 10
"""A score that ranks under this among the replicates is reported with its Gumbel p-value."""

_SMALL_STUDY_CELLS = 8192
"""A study with fewer cells than this draws four blocks of replicates in a batch, not one."""


@dataclass(frozen=True, eq=False)
class Replicates:
    """Holds the best score of each null replicate, and turns a score into p-values.

    maxima: [replicates], each replicate's best score.
    stopped_early: whether the draws ended because enough replicates had matched the data.
    """

    maxima: Floats
    stopped_early: bool = False

    @cached_property
    def _gumbel(self) -> tuple[float, float]:
        """The Gumbel location and scale, fitted by moments. NaN if the maxima do not vary."""
        if len(self.maxima) < 2 or np.ptp(self.maxima) <= TIE * self.maxima.max():
            return math.nan, math.nan
        scale = float(self.maxima.std()) * math.sqrt(6) / math.pi
        return float(self.maxima.mean()) - np.euler_gamma * scale, scale

    def p_values(self, score: float) -> tuple[float, float, float]:
        """Returns the p-value to report, the Monte Carlo p-value and the Gumbel p-value.

        The Gumbel approximation is that of Abrams et al. (2006). All three are NaN without
        replicates.
        """
        if not len(self.maxima):
            return math.nan, math.nan, math.nan
        matched = int(np.count_nonzero(self.maxima >= score * (1 - 10 * TIE)))
        own_count = 0 if self.stopped_early else 1
        monte_carlo = (matched + own_count) / (len(self.maxima) + own_count)
        location, scale = self._gumbel
        if math.isnan(scale):
            return monte_carlo, monte_carlo, math.nan
        gumbel = max(-math.expm1(-math.exp(min((location - score) / scale, 50))), 1e-300)
        return gumbel if matched + 1 < _GUMBEL_RANK else monte_carlo, monte_carlo, gumbel


def simulate(
    maxima: Callable[[Blocks], Floats],
    make_null: Callable[[], Callable[[np.random.Generator, int], Blocks]],
    cells: int,
    options: Options,
    best: float,
) -> Replicates:
    """Draws the replicates, or stops when enough reach ``best`` (Besag and Clifford 1991).

    ``best`` is the data's best score, and matters only with ``options.early_stop``.
    The null draws blocks of LANES replicates, and ``maxima`` gives each replicate's best score.
    Each batch has its own random stream, and its size depends on the number of ``cells`` alone.
    So a replicate is the same whatever the threads, and however many others are drawn.
    """
    count, seed, threads = options.replicates, options.seed, options.threads
    if not count:
        return Replicates(np.empty(0))
    null = make_null()
    blocks = 4 if cells < _SMALL_STUDY_CELLS else 1
    batches = range(-(-count // (blocks * LANES)))

    def run(batch: int) -> Floats:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch,)))
        needed = -(-(count - batch * blocks * LANES) // LANES)
        return maxima(null(rng, blocks)[:needed])

    parts: list[Floats] = []
    matched = 0
    pool = ThreadPoolExecutor(threads, thread_name_prefix="scan")
    try:
        for part in map(run, batches) if threads == 1 else pool.map(run, batches):
            part = part[: count - len(parts) * blocks * LANES]
            parts.append(part)
            if options.early_stop:
                hits = np.flatnonzero(part >= best * (1 - 10 * TIE))
                if matched + len(hits) >= _EARLY_STOP_MATCHES:
                    parts[-1] = part[: hits[_EARLY_STOP_MATCHES - matched - 1] + 1]
                    return Replicates(np.concatenate(parts), stopped_early=True)
                matched += len(hits)
    finally:
        pool.shutdown(cancel_futures=True)
    return Replicates(np.concatenate(parts))
