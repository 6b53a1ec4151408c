"""Draws replicates of independent counts: Poisson, negative binomial or zero-inflated Poisson."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats
from surveil.domain.errors import InputError
from surveil.domain.forecasts import Posterior
from surveil.scans.buffers import Buffers
from surveil.scans.lanes import LANES, any_above, convert, if_above, largest, load, spread, store
from surveil.scans.model import MAX_COUNT, Counts

_MAX_STEPS = 4096
"""The most terms of a distribution function that inversion adds up."""

_RECIPROCALS = 1 / np.arange(1, _MAX_STEPS + 1)
_UNIFORM_RANGE = 2.0**31
"""The number of distinct uniform values, from 31 random bits."""

WIDE = 300
"""A distribution is wide if mean + _TAIL·mean/θ exceeds this.

A wide distribution takes too many steps to invert, so numpy draws from it instead.
"""

_TAIL = 20
"""The weight of the overdispersion mean/θ in the test against WIDE."""

_POISSON_DISPERSION = 1e30
"""A dispersion that gives the Poisson distribution to the last bit, and needs no special case."""


def lane_seeds(rng: np.random.Generator) -> NDArray[np.uint32]:
    """Returns [4, LANES], the starting state of a random generator for each lane."""
    return rng.integers(1, 2**32, (4, LANES), dtype=np.uint32)


@njit(nogil=True, cache=True)
def _random(state: NDArray[np.uint32]) -> Any:
    """Returns 31 random bits in each lane, by xoshiro128++ (Blackman and Vigna 2021).

    state: [4, LANES], advanced in place.
    """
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
def invert_shared(state: NDArray[np.uint32], laws: Floats, counts: Counts) -> None:
    """Fills counts [n, cells, LANES] by inverting each cell's distribution for all lanes at once.

    laws: [4, cells]: the chance of an excess zero, P(0) without it, and the a and b in
    P(k + 1) = P(k)·(a + b·k) / (k + 1). The count is the number of k with F(k) under a uniform.
    """
    cells = laws.shape[1]
    for block in range(len(counts)):
        for cell in range(cells):
            uniform = _random(state)
            mass = laws[1, cell] * _UNIFORM_RANGE
            below = laws[0, cell] * _UNIFORM_RANGE + mass + 0.5
            count, top = spread(np.int32(0)), largest(uniform)
            for k in range(_MAX_STEPS):
                limit = np.int32(np.int64(min(below, _UNIFORM_RANGE)) - 1)
                if top <= limit:
                    break
                count = if_above(uniform, limit, count + 1, count)
                mass *= (laws[2, cell] + laws[3, cell] * k) * _RECIPROCALS[k]
                below += mass
            store(counts, block * cells + cell, count)


@njit(nogil=True, cache=True, inline="always")
def _chance_of_none(excess: Any, dispersion: float) -> Any:
    """Returns the negative binomial P(0) = (1 + excess)^-θ in each lane, to 11 digits.

    ``excess`` is mean/θ, and the distribution must not be wide. The C library's logarithm and
    exponential take one number at a time, so both are computed here by series.
    """
    logarithm = spread(0.0)
    for factor in (4.0, 2.0, 2**0.5, 2**0.25):
        logarithm = if_above(excess, factor - 1, logarithm + math.log(factor), logarithm)
        excess = if_above(excess, factor - 1, (excess - (factor - 1)) * (1 / factor), excess)
    s = excess / (excess + 2.0)
    square, series = s * s, spread(0.0)
    for power in range(11, 0, -2):
        series = series * square + 2 / power
    small, chance = (series * s + logarithm) * (-dispersion / 1024), spread(1.0)
    for power in range(11, 0, -1):
        chance = chance * (small * (1 / power)) + 1.0
    for _ in range(10):
        chance = chance * chance
    return chance


@njit(nogil=True, cache=True, error_model="numpy")
def _invert_each(
    state: NDArray[np.uint32],
    means: Floats,
    dispersions: Floats,
    factors: Floats,
    zeros: Floats,
    counts: Counts,
) -> None:
    """Fills counts [D, L, LANES] by inversion, with a separate distribution for each lane.

    A count is set to -1 if its distribution is wide, for the caller to draw.
    means, dispersions: [D, L].
    factors, zeros: [D or 1, L, LANES], each lane's factor on the mean and chance of an excess zero.
    """
    periods, locations = means.shape
    for age in range(periods):
        for location in range(locations):
            inverse = 1 / dispersions[age, location]
            factor = load(factors, min(age, len(factors) - 1) * locations + location)
            zero = load(zeros, min(age, len(zeros) - 1) * locations + location)
            mean = factor * means[age, location]
            width = mean * (1 + _TAIL * inverse)
            count = if_above(width, WIDE, spread(np.int32(-1)), spread(np.int32(0)))
            mean = if_above(width, WIDE, spread(0.0), mean)
            mass = _chance_of_none(mean * inverse, dispersions[age, location]) * (
                spread(1.0) - zero
            )
            above = (convert(_random(state), np.float64) + 0.5) * (1 / _UNIFORM_RANGE) - zero - mass
            ratio = mean / (mean * inverse + 1.0)
            for k in range(_MAX_STEPS // 2):
                if not any_above(above, 0.0):
                    break
                once = mass * (ratio * ((1 + 2 * k * inverse) * _RECIPROCALS[2 * k]))
                mass = once * (ratio * ((1 + (2 * k + 1) * inverse) * _RECIPROCALS[2 * k + 1]))
                count = if_above(above, 0.0, count + 1, count)
                count = if_above(above, once, count + 1, count)
                above = above - once - mass
            store(counts, age * locations + location, count)


@dataclass(frozen=True, eq=False)
class IndependentCounts:
    """Draws independent counts for each cell, as a ``Null``.

    The arrays are [periods, L], and ``mean`` leaves out the excess zeros. With a posterior, each
    replicate has its own means and zero probabilities.
    """

    mean: Floats
    dispersion: Floats | None = None
    zero_probability: Floats | None = None
    posterior: Posterior | None = None
    _buffers: Buffers = field(default_factory=lambda: Buffers(np.int32), init=False)

    @cached_property
    def _parameters(self) -> tuple[Floats, Floats, Floats]:
        """The mean, dispersion and zero probability of each cell, with defaults filled in."""
        dispersion = math.inf if self.dispersion is None else self.dispersion
        zero = 0.0 if self.zero_probability is None else self.zero_probability
        ones = np.ones(self.mean.shape)
        return self.mean, np.minimum(dispersion, _POISSON_DISPERSION) * ones, zero * ones

    @cached_property
    def _shared_laws(self) -> tuple[Floats, Bools]:
        """The ``laws`` of ``invert_shared``, and the cells that are too wide for it."""
        mean, dispersion, zero = self._parameters
        wide = mean * (1 + _TAIL / dispersion) > WIDE
        mean = np.where(wide, 0, mean)
        none = (1 - zero) * np.exp(-dispersion * np.log1p(mean / dispersion))
        ratio = mean / (1 + mean / dispersion)
        return np.array([zero, none, ratio, ratio / dispersion]).reshape(4, -1), wide

    def __call__(self, rng: np.random.Generator, blocks: int) -> Counts:
        counts = self._buffers.take(blocks, *self.mean.shape, LANES)
        state = lane_seeds(rng)
        mean, dispersion, zero = self._parameters
        if self.posterior is None:
            laws, wide = self._shared_laws
            invert_shared(state, laws, counts.reshape(blocks, -1, LANES))
            if wide.any():
                shape = (blocks, int(wide.sum()), LANES)
                law = mean[wide, None], dispersion[wide, None], zero[wide, None]
                counts[:, wide] = _draw_with_numpy(rng, *law, shape)
            return counts
        drawn = self.posterior.draw(rng, blocks * LANES)
        factors = self._in_lanes("factor", drawn.factor, blocks, math.inf)
        if drawn.zero_probability is None or self.zero_probability is None:
            zeros = [zero[: len(zero) if zero.any() else 1, :, None].repeat(LANES, axis=2)] * blocks
        else:
            zeros = list(self._in_lanes("zero_probability", drawn.zero_probability, blocks, 1))
        for block, factor, chance in zip(counts, factors, zeros, strict=True):
            _invert_each(state, mean, dispersion, factor, chance, block)
            if block.min() < 0:
                at = np.flatnonzero(block < 0)
                means = mean.take(at // LANES) * factor.take(at, mode="wrap")
                law = means, dispersion.take(at // LANES), chance.take(at, mode="wrap")
                block.put(at, _draw_with_numpy(rng, *law, at.shape))
        return counts

    def _in_lanes(self, name: str, drawn: Floats, blocks: int, most: float) -> Floats:
        """Validates a posterior's draws, and rearranges them into blocks of lanes.

        ``drawn`` is [n, 1 or H, L], oldest first. The result is [blocks, 1 or periods, L, LANES],
        newest first.
        """
        periods, locations = self.mean.shape
        rows = drawn.shape[1] if drawn.ndim == 3 else 0
        if drawn.shape != (blocks * LANES, rows, locations) or not (rows == 1 or rows >= periods):
            raise InputError(
                f"posterior drew a {name} of the shape {drawn.shape}. It must be "
                f"[{blocks * LANES}, 1 or the number of periods, {locations}]."
            )
        newest = drawn[:, ::-1][:, :periods].reshape(blocks, LANES, -1, locations)
        lanes = np.array(newest.transpose(0, 2, 3, 1), np.float64, order="C")
        if not 0 <= lanes.min() <= lanes.max() < min(most + 1e-12, 1e100):
            lanes = np.ascontiguousarray(np.where(self.mean[..., None] > 0, lanes, 0))
            if not 0 <= lanes.min() <= lanes.max() <= most:
                raise InputError(f"posterior drew a {name} that is not from 0 to {most:g}.")
            lanes = np.minimum(lanes, 1e100)
        return lanes


def _draw_with_numpy(
    rng: np.random.Generator, mean: Floats, dispersion: Floats, zero: Floats, shape: tuple[int, ...]
) -> NDArray[np.int64]:
    """Draws counts with numpy's samplers, for distributions that are too wide to invert."""
    if (dispersion < _POISSON_DISPERSION).any():
        mean = mean * (rng.standard_gamma(dispersion, shape) / dispersion)
    counts = np.minimum(rng.poisson(np.minimum(mean, MAX_COUNT), shape), MAX_COUNT)
    return np.asarray(counts * (rng.random(shape) >= zero) if zero.any() else counts)
