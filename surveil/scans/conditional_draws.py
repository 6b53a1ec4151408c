"""Draws replicates that keep the data's total, or its totals by period and by location."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Floats, Ints
from surveil.scans.buffers import Buffers
from surveil.scans.draws import IndependentCounts
from surveil.scans.lanes import LANES, convert, load, spread, store
from surveil.scans.model import Counts

Places = NDArray[np.uint32]

_MAX_SHUFFLED_PER_CELL = 25
"""Above this many cases per cell, a draw for each cell is cheaper than shuffling the cases."""

_MAX_SHUFFLED_CASES = 2**24
"""A stratum with more cases than this is drawn cell by cell instead of being shuffled."""

_UNDERSHOOT = 3.5
"""How many standard deviations below the wanted total the first, Poisson draw aims."""


@njit(nogil=True, cache=True, inline="always")
def split_mix(seed: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Returns the next seed and 64 random bits, by SplitMix64 (Steele, Lea and Flood 2014)."""
    seed += np.uint64(0x9E3779B97F4A7C15)
    bits = (seed ^ (seed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return seed, (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@njit(nogil=True, cache=True)
def add_up(counts: Counts, totals: Floats) -> None:
    """Adds counts [cells, LANES] up into totals [LANES]."""
    total = spread(0.0)
    for cell in range(len(counts)):
        total = total + convert(load(counts, cell), np.float64)
    store(totals, 0, total)


@njit(nogil=True, cache=True)
def _add_cases(counts: Counts, added: Ints, uniforms: Floats, shares: Floats, guide: Ints) -> None:
    """Gives each lane ``added`` more cases, by inverting the cumulative ``shares`` of the cells.

    guide[i] is the first cell whose share passes i / len(guide), where the search can start.
    """
    used = 0
    for lane in range(len(added)):
        for _ in range(added[lane]):
            cell = guide[int(uniforms[used] * len(guide))]
            while shares[cell] <= uniforms[used]:
                cell += 1
            counts[cell, lane] += 1
            used += 1


class FixedTotal:
    """Draws replicates, as a ``Null``, in which a fixed number of cases fall at random.

    ``expected`` [periods, L] is the mean number of the ``cases`` in each scanned cell.

    Independent Poisson counts are multinomial given their sum. So the counts are drawn a little too
    low, and cases are added one by one up to the replicate's binomial total. A replicate that
    overshoots is drawn anew.
    """

    def __init__(self, expected: Floats, cases: float) -> None:
        self._cases, self._mean = int(cases), float(expected.sum())
        self._chances = expected.ravel() / (self._mean or 1)
        shares = np.cumsum(self._chances)
        self._shares = shares / (shares[-1] or 1)
        steps = 1 << expected.size.bit_length()
        self._guide = np.searchsorted(self._shares, np.arange(steps) / steps, side="right")
        self._share = min(self._mean / (cases or 1), 1.0)
        start = max(self._mean - _UNDERSHOOT * math.sqrt(self._mean * (2 - self._share)), 0)
        self._start = IndependentCounts(start * self._chances.reshape(expected.shape))

    def __call__(self, rng: np.random.Generator, blocks: int) -> Counts:
        drawn = self._start(rng, blocks)
        for counts in drawn.reshape(blocks, -1, LANES):
            wanted = rng.binomial(self._cases, self._share, LANES)
            totals = np.empty(LANES)
            add_up(counts, totals)
            for lane in np.flatnonzero(totals > wanted):
                counts[:, lane] = 0
                possible = self._chances > 0
                counts[possible, lane] = rng.multinomial(wanted[lane], self._chances[possible])
            added = np.maximum(wanted - totals, 0).astype(np.int64)
            _add_cases(counts, added, rng.random(added.sum()), self._shares, self._guide)
        return drawn


@njit(nogil=True, cache=True)
def _shuffle_cases(
    seed: np.uint64, pool: Places, segments: Ints, dealt: Places, counts: Counts
) -> None:
    """Assigns cases to periods by a partial Fisher-Yates shuffle.

    pool: each case's location.
    segments: a row for each period of each stratum. It holds the period, the start and the end of
        the period's cases in the pool, and the end of the stratum's cases.
    dealt: [LANES, cases assigned], scratch that lets the counts be filled a period at a time.
    counts: [n, periods, L, LANES], receives the replicates.
    """
    blocks, periods, locations, _ = counts.shape
    flat, half, one = counts.reshape(-1), np.uint64(32), np.uint64(1)
    for block in range(blocks):
        for lane in range(LANES):
            used = np.uint64(0)
            for segment in range(len(segments)):
                last = np.uint64(segments[segment, 3])
                for case in range(np.uint64(segments[segment, 1]), np.uint64(segments[segment, 2])):
                    seed, bits = split_mix(seed)
                    other = case + ((bits >> half) * (last - case) >> half)
                    location = pool[other]
                    pool[other] = pool[case]
                    pool[case] = dealt[lane, used] = location
                    used += one
        for row in range(block * periods * locations, (block + 1) * periods * locations):
            store(counts, row, spread(np.int32(0)))
        first = 0
        for segment in range(len(segments)):
            size = segments[segment, 2] - segments[segment, 1]
            for lane in range(LANES):
                start = np.uint64(
                    (block * periods + segments[segment, 0]) * locations * LANES + lane
                )
                for case in range(np.uint64(first), np.uint64(first + size)):
                    flat[start + dealt[lane, case] * np.uint64(LANES)] += 1
            first += size


class FixedMargins:
    """Draws replicates, as a ``Null``, by shuffling the cases' periods within each stratum.

    counts: [T, L].
    strata: the rows and the columns of each stratum.
    scanned: only this many first periods are drawn. The rest of the cases stay in the pool.
    """

    def __init__(self, counts: Counts, strata: list[tuple[Ints, Ints]], scanned: int) -> None:
        self._shape, self._buffers = (scanned, counts.shape[1]), Buffers(np.int32)
        self._dense_strata: list[tuple[Ints, Ints, Ints, Ints]] = []
        pools, segments, start = [np.empty(0, np.uint32)], [np.empty((0, 4), np.int64)], 0
        for rows, columns in strata:
            table, dealt = counts[np.ix_(rows, columns)], rows[rows < scanned]
            sizes, places = table[: len(dealt)].sum(axis=1), table.sum(axis=0)
            cases = int(places.sum())
            if (
                sizes.sum() > _MAX_SHUFFLED_PER_CELL * len(dealt) * len(columns)
                or cases > _MAX_SHUFFLED_CASES
            ):
                self._dense_strata.append((dealt, columns, sizes, places))
            elif sizes.any():
                ends = start + np.cumsum(sizes)
                start += cases
                pools.append(np.repeat(columns.astype(np.uint32), places))
                segments.append(
                    np.column_stack([dealt, ends - sizes, ends, np.full_like(ends, start)])
                )
        self._pool, self._segments = np.concatenate(pools), np.concatenate(segments)

    def __call__(self, rng: np.random.Generator, blocks: int) -> Counts:
        counts = self._buffers.take(blocks, *self._shape, LANES)
        dealt = np.empty((LANES, (self._segments[:, 2] - self._segments[:, 1]).sum()), np.uint32)
        _shuffle_cases(
            rng.integers(2**64, dtype=np.uint64), self._pool.copy(), self._segments, dealt, counts
        )
        for rows, columns, sizes, places in self._dense_strata:
            for block, lane in np.ndindex(blocks, LANES):
                counts[block, rows[:, None], columns, lane] = _random_table(rng, sizes, places)
        return counts


def _random_table(rng: np.random.Generator, rows: Ints, columns: Ints) -> Ints:
    """Draws a table with these row sums, from cases with these column sums.

    The rows may sum to less than the columns, in which case some cases are left over.
    """
    if len(rows) > len(columns) + 1:
        return _random_table(rng, columns, np.append(rows, columns.sum() - rows.sum())).T[:-1]
    table, left = np.empty((len(rows), len(columns)), np.int64), columns.copy()
    for row, size in zip(table, rows, strict=True):
        row[:] = rng.multivariate_hypergeometric(left, size)
        left -= row
    return table
