"""Replicates of independent counts: Poisson, negative binomial or zero-inflated Poisson."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats
from surveil.domain.errors import InputError
from surveil.domain.forecasts import Posterior
from surveil.scans.lanes import LANES, any_above, convert, if_above, load, spread, store
from surveil.scans.model import MAX_COUNT, Counts

_STEPS = 4096
_RECIPROCALS = 1 / np.arange(1, _STEPS + 1)
_RANGE = 2.0**31


@njit(nogil=True, cache=True)
def _random(state: NDArray[np.uint32]) -> Any:
    """31 random bits in each lane, by xoshiro128++ (Blackman and Vigna 2021). state: [4, LANES]."""
    a, b, c, d = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    both = a + d
    bits = ((both << 7) ^ (both >> 25)) + a
    c, d = c ^ a, d ^ b
    store(state, 0, a ^ d)
    store(state, 1, b ^ c)
    store(state, 2, c ^ (b << 9))
    store(state, 3, (d << 11) ^ (d >> 21))
    return convert(bits >> 1, np.int32)


@njit(nogil=True, cache=True, error_model="numpy")
def _invert_shared(state: NDArray[np.uint32], laws: Floats, counts: Counts) -> None:
    """Fills counts [n, cells, LANES] by inverting each cell's distribution for all lanes at once.

    laws: [4, cells]: the chance of an excess zero, P(0) without it, and the a and b in
    P(k + 1) = P(k)·(a + b·k) / (k + 1). The count is the number of k with F(k) under a uniform.
    """
    cells = laws.shape[1]
    for block in range(len(counts)):
        for cell in range(cells):
            uniform = _random(state)
            mass = laws[1, cell] * _RANGE
            below = laws[0, cell] * _RANGE + mass + 0.5
            count = spread(np.int32(0))
            for k in range(_STEPS):
                limit = np.int32(np.int64(min(below, _RANGE)) - 1)
                if not any_above(uniform, limit):
                    break
                count = if_above(uniform, limit, count + 1, count)
                mass *= (laws[2, cell] + laws[3, cell] * k) * _RECIPROCALS[k]
                below += mass
            store(counts, block * cells + cell, count)


@njit(nogil=True, cache=True, error_model="numpy")
def _invert_each(state: NDArray[np.uint32], laws: Floats, counts: Counts) -> None:
    """As ``_invert_shared``, with a law for each lane: laws is [4, n, cells, LANES]."""
    rows = counts.size // LANES
    for row in range(rows):
        mass = load(laws, rows + row)
        above = (convert(_random(state), np.float64) + 0.5) * (1 / _RANGE) - load(laws, row) - mass
        ratio, step = load(laws, 2 * rows + row), load(laws, 3 * rows + row)
        count = spread(np.int32(0))
        for k in range(_STEPS):
            if not any_above(above, 0.0):
                break
            count = if_above(above, 0.0, count + 1, count)
            mass = mass * (ratio * _RECIPROCALS[k])
            above, ratio = above - mass, ratio + step
        store(counts, row, count)


def _laws(mean: Floats, dispersion: Floats, zero: Floats) -> tuple[Floats, Bools]:
    """The ``laws`` of the kernels, and where they would take too many steps and give 0 instead."""
    excess = mean / dispersion
    wide = mean + 20 * excess > 300
    if wide.any():
        mean, excess = np.where(wide, 0, mean), np.where(wide, 0, excess)
    laws = np.empty((4, *mean.shape))
    laws[0] = zero
    np.divide(mean, 1 + excess, out=laws[2])
    np.divide(laws[2], dispersion, out=laws[3])
    np.exp(np.log1p(excess) * -dispersion, out=laws[1])
    laws[1] *= 1 - zero
    return laws, wide


@dataclass(frozen=True, eq=False)
class IndependentCounts:
    """A Null. The arrays are [periods, L]; ``mean`` leaves out the excess zeros.

    With a posterior, each replicate has its own means and zero probabilities.
    """

    mean: Floats
    dispersion: Floats | None = None
    zero_probability: Floats | None = None
    posterior: Posterior | None = None

    @cached_property
    def _parameters(self) -> tuple[Floats, Floats, Floats]:
        """A dispersion of 1e30 gives the Poisson law to the last bit, and needs no special case."""
        dispersion = math.inf if self.dispersion is None else self.dispersion
        zero = 0.0 if self.zero_probability is None else self.zero_probability
        ones = np.ones(self.mean.shape)
        return self.mean, np.minimum(dispersion, 1e30) * ones, zero * ones

    @cached_property
    def _shared_laws(self) -> tuple[Floats, Bools]:
        laws, wide = _laws(*self._parameters)
        return laws.reshape(4, -1), wide

    def __call__(self, rng: np.random.Generator, blocks: int) -> Counts:
        counts = np.empty((blocks, *self.mean.shape, LANES), np.int32)
        flat = counts.reshape(blocks, -1, LANES)
        state = rng.integers(1, 2**32, (4, LANES), dtype=np.uint32)
        mean, dispersion, zero = (array[..., None] for array in self._parameters)
        if self.posterior is None:
            laws, wide = self._shared_laws
            _invert_shared(state, laws, flat)
            if wide.any():
                shape = (blocks, int(wide.sum()), LANES)
                counts[:, wide] = _by_numpy(rng, mean[wide], dispersion[wide], zero[wide], shape)
            return counts
        drawn = self.posterior.draw(rng, blocks * LANES)
        factors = self._in_lanes("factor", drawn.factor, blocks, math.inf)
        zeros = np.broadcast_to(zero, (blocks, *zero.shape))
        if drawn.zero_probability is not None and self.zero_probability is not None:
            zeros = self._in_lanes("zero_probability", drawn.zero_probability, blocks, 1)
        for block in range(blocks):
            own = (mean * factors[block], dispersion, zeros[block])
            laws, wide = _laws(*own)
            _invert_each(state, laws, flat[block])
            if wide.any():
                means, dispersions, chances = (np.broadcast_to(a, wide.shape)[wide] for a in own)
                counts[block][wide] = _by_numpy(rng, means, dispersions, chances, means.shape)
        return counts

    def _in_lanes(self, name: str, drawn: Floats, blocks: int, most: float) -> Floats:
        """[n, 1 or H, L], oldest first, as [blocks, 1 or periods, L, LANES], newest first."""
        periods, locations = self.mean.shape
        rows = drawn.shape[1] if drawn.ndim == 3 else 0
        if drawn.shape != (blocks * LANES, rows, locations) or not (rows == 1 or rows >= periods):
            raise InputError(
                f"posterior drew a {name} of the shape {drawn.shape}. It must be "
                f"[{blocks * LANES}, 1 or the number of periods, {locations}]."
            )
        newest = drawn[:, ::-1][:, :periods].reshape(blocks, LANES, -1, locations)
        lanes = np.ascontiguousarray(newest.transpose(0, 2, 3, 1), np.float64)
        if not 0 <= lanes.min() <= lanes.max() < min(most + 1e-12, 1e100):
            lanes = np.where(self.mean[..., None] > 0, lanes, 0)
            if not 0 <= lanes.min() <= lanes.max() <= most:
                raise InputError(f"posterior drew a {name} that is not from 0 to {most:g}.")
            lanes = np.minimum(lanes, 1e100)
        return lanes


def _by_numpy(
    rng: np.random.Generator, mean: Floats, dispersion: Floats, zero: Floats, shape: tuple[int, ...]
) -> NDArray[np.int64]:
    if (dispersion < 1e30).any():
        mean = mean * (rng.standard_gamma(dispersion, shape) / dispersion)
    counts = np.minimum(rng.poisson(np.minimum(mean, MAX_COUNT), shape), MAX_COUNT)
    return np.asarray(counts * (rng.random(shape) >= zero) if zero.any() else counts)
