"""Draws replicates in which each individual is a case or a control."""

import math

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats, Ints
from surveil.scans.buffers import Buffers
from surveil.scans.conditional_draws import add_up, split_mix
from surveil.scans.draws import WIDE, invert_shared, lane_seeds
from surveil.scans.lanes import LANES
from surveil.scans.model import Counts

_UNDERSHOOT = 2.9
"""How many standard deviations below the number of cases the first, binomial draw aims."""


class Binomials:
    """Draws independent binomial counts, as a ``Null``. Both arguments are [periods, L]."""

    def __init__(self, sizes: Floats, chances: Floats) -> None:
        self._sizes, self._chances = sizes.astype(np.int64), chances
        self._buffers = Buffers(np.int32)
        # Inversion counts upwards from 0, so it draws whichever kind is the rarer.
        self._flipped = chances > 0.5
        rarer = np.minimum(chances, 1 - chances)
        self._wide = sizes * rarer > WIDE
        rarer = np.where(self._wide, 0, rarer)
        odds, none = rarer / (1 - rarer), np.exp(sizes * np.log1p(-rarer))
        self._laws = np.array([np.zeros(sizes.shape), none, sizes * odds, -odds]).reshape(4, -1)

    def __call__(self, rng: np.random.Generator, blocks: int) -> Counts:
        counts = self._buffers.take(blocks, *self._sizes.shape, LANES)
        invert_shared(lane_seeds(rng), self._laws, counts.reshape(blocks, -1, LANES))
        counts[:, self._flipped] = self._sizes[self._flipped, None] - counts[:, self._flipped]
        sizes, chances = self._sizes[self._wide, None], self._chances[self._wide, None]
        counts[:, self._wide] = rng.binomial(sizes, chances, (blocks, len(sizes), LANES))
        return counts


@njit(nogil=True, cache=True)
def _convert_controls(
    seed: np.uint64, counts: Counts, outside: Ints, added: Ints, edges: Floats, guide: Ints
) -> None:
    """Turns ``added`` controls of each lane into cases, all controls being equally likely.

    Individuals are numbered cell by cell, cases first. Cell i of counts [cells, LANES] starts at
    edges[i]; the individuals after the last cell hold ``outside`` cases and end at edges[-1].
    guide[i] is the cell of the individual at the share i / len(guide).
    """
    scanned, everyone = edges[-2], edges[-1]
    for lane in range(LANES):
        left, beyond = added[lane], outside[lane]
        while left:
            seed, bits = split_mix(seed)
            share = np.int64(bits >> np.uint64(11)) * 2.0**-53
            individual = share * everyone
            if individual >= scanned:
                is_control = individual - scanned >= beyond
                beyond += is_control
            else:
                cell = guide[int(share * len(guide))]
                while edges[cell + 1] <= individual:
                    cell += 1
                is_control = individual - edges[cell] >= counts[cell, lane]
                counts[cell, lane] += is_control
            left -= is_control


class FixedCases:
    """Draws replicates, as a ``Null``, by picking ``cases`` of all ``individuals`` at random.

    ``sizes`` [periods, L] are the individuals in the scanned cells. Independent binomial counts
    with one chance are hypergeometric given their sum. So draw them a little too low, and add
    cases one by one. A block that overshoots is drawn anew.
    """

    def __init__(self, sizes: Floats, cases: float, individuals: float) -> None:
        self._flipped = cases > individuals / 2
        self._sizes = sizes.astype(np.int32)[..., None]
        self._cases = int(min(cases, individuals - cases))
        deviation = math.sqrt(self._cases * (1 - self._cases / (individuals or 1)))
        self._chance = max(self._cases - _UNDERSHOOT * deviation, 0) / (individuals or 1)
        self._start = Binomials(sizes, np.full(sizes.shape, self._chance))
        self._edges = np.concatenate([[0], np.cumsum(sizes), [individuals]])
        self._unscanned = int(individuals - self._edges[-2])
        steps = 2 << sizes.size.bit_length()
        marks = np.arange(steps) / steps * individuals
        self._guide = np.searchsorted(self._edges, marks, side="right") - 1

    def __call__(self, rng: np.random.Generator, blocks: int) -> Counts:
        drawn, totals = self._start(rng, blocks), np.empty(LANES)
        for counts in drawn.reshape(blocks, -1, LANES):
            while True:
                add_up(counts, totals)
                outside = rng.binomial(self._unscanned, self._chance, LANES)
                added = self._cases - outside - totals.astype(np.int64)
                if added.min() >= 0:
                    break
                counts[:] = self._start(rng, 1).reshape(-1, LANES)
            seed = rng.integers(2**64, dtype=np.uint64)
            _convert_controls(seed, counts, outside, added, self._edges, self._guide)
        return np.subtract(self._sizes, drawn, out=drawn) if self._flipped else drawn
