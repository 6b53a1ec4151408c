"""Null replicates on threads, and the p-values that they give."""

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

_ENOUGH = 50
"""Early stopping ends the draws once this many replicates have matched the data."""

_GUMBEL_RANK = 10


@dataclass(frozen=True, eq=False)
class Replicates:
    """maxima: [R], each replicate's best score."""

    maxima: Floats
    stopped_early: bool = False

    @cached_property
    def _gumbel(self) -> tuple[float, float]:
        """The location and scale, by moments. NaN if the maxima do not vary."""
        if len(self.maxima) < 2 or np.ptp(self.maxima) <= TIE * self.maxima.max():
            return math.nan, math.nan
        scale = float(self.maxima.std()) * math.sqrt(6) / math.pi
        return float(self.maxima.mean()) - np.euler_gamma * scale, scale

    def p_values(self, score: float) -> tuple[float, float, float]:
        """The p-value to report, the Monte Carlo one and the Gumbel one (Abrams et al. 2006)."""
        if not len(self.maxima):
            return math.nan, math.nan, math.nan
        matched = int(np.count_nonzero(self.maxima >= score * (1 - 10 * TIE)))
        data = 0 if self.stopped_early else 1
        monte_carlo = (matched + data) / (len(self.maxima) + data)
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

    The null draws blocks of LANES replicates, and ``maxima`` gives each replicate's best score.
    Each batch has its own random stream, and its size depends on the number of ``cells`` alone.
    So a replicate is the same whatever the threads, and however many others are drawn.
    """
    count, seed, threads = options.replicates, options.seed, options.threads
    if not count:
        return Replicates(np.empty(0))
    null = make_null()
    blocks = 4 if cells < 8192 else 1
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
                if matched + len(hits) >= _ENOUGH:
                    parts[-1] = part[: hits[_ENOUGH - matched - 1] + 1]
                    return Replicates(np.concatenate(parts), stopped_early=True)
                matched += len(hits)
    finally:
        pool.shutdown(cancel_futures=True)
    return Replicates(np.concatenate(parts))
