"""Bounds the best score in each chain, for 32 replicates at once. This is the hot loop."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Floats, Ints
from surveil.scans.lanes import convert, if_above, load, magnitude, spread, store
from surveil.scans.model import Counts, Screen, Singles
from surveil.scans.zones import Tiles


@njit(nogil=True, cache=True)
def drop_sparse_chains(
    counts: Counts,
    members: NDArray[np.uint32],
    starts: Ints,
    fewest: int,
    sums: Singles,
    peaks: Singles,
) -> None:
    """Sets a chain's peaks to 0 in the lanes where it holds under ``fewest`` cases in all.

    Sums of whole numbers are exact in single precision up to 2²⁴, so ``fewest`` is capped there.
    """
    durations, locations, _ = counts.shape
    zero, channels = spread(np.float32(0)), len(peaks) // (len(starts) - 1)
    too_few = min(fewest, 2**24) - 1
    for location in range(locations):
        total = zero
        for age in range(durations):
            total = total + convert(load(counts, age * locations + location), np.float32)
        store(sums, location, total)
    for chain in range(len(starts) - 1):
        total = zero
        for end in range(starts[chain], starts[chain + 1]):
            total = total + load(sums, members[end])
        for row in range(chain * channels, (chain + 1) * channels):
            store(peaks, row, if_above(total, too_few, load(peaks, row), zero))


@njit(nogil=True, cache=True, error_model="numpy")
def find_peaks(
    counts: Counts,
    expected: Floats,
    screen: Screen,
    min_duration: int,
    tiles: Tiles,
    starts: Ints,
    sums: Singles,
    peaks: Singles,
) -> None:
    """Sets peaks [C·J, LANES] to the largest scale·S + offset of each chain and channel, or 0.

    counts: [D, L, LANES]. sums: [2L, LANES], scratch for a tile's sums over a duration.
    A tile goes through all its durations at once, so the time for a window does not grow with L.

    The sums are in single precision. Adding n numbers errs by less than n·2⁻²⁴ of their
    magnitudes, so each cell's value is first raised by twice that share of its own magnitude, and
    the result is still an upper bound. Counts are centred in integers to keep the magnitudes small.
    """
    durations, locations, _, channels = screen.terms.shape
    terms, lines, rows = screen.terms, screen.lines, tiles.rows
    zero = spread(np.float32(0))
    longest = 0
    for chain in range(len(starts) - 1):
        longest = max(longest, starts[chain + 1] - starts[chain])
    rounding = (longest + 2 * durations + 8) * 2.0**-23
    for unit in range((len(tiles.chains) - 1) * channels):
        tile, channel = divmod(unit, channels)
        first, last = tiles.chains[tile], tiles.chains[tile + 1]
        used = tiles.locations[tiles.edges[tile] : tiles.edges[tile + 1]]
        for chain in range(first, last):
            store(peaks, chain * channels + channel, zero)
        for row in range(len(used) * (2 if screen.ramp else 1)):
            store(sums, row, zero)
        for age in range(durations):
            for row in range(len(used)):
                location = np.uint64(used[row])
                count = load(counts, age * locations + used[row])
                whole_mean = np.int32(expected[age, location])
                slope = terms[age, location, 0, channel]
                base = terms[age, location, 1, channel] + slope * whole_mean
                value_at_zero = terms[age, location, 2, channel]
                rise = convert(count - whole_mean, np.float32) * slope
                value = magnitude(rise) * rounding + rise + (base + abs(base) * rounding)
                value = if_above(
                    count,
                    0,
                    value,
                    spread(np.float32(value_at_zero + abs(value_at_zero) * rounding)),
                )
                if screen.ramp:
                    value = value + load(sums, len(used) + row)
                    store(sums, len(used) + row, value)
                store(sums, row, load(sums, row) + value)
            for chain in range(first, last if age + 1 >= min_duration else first):
                total, peak = zero, load(peaks, chain * channels + channel)
                ends = range(np.uint64(starts[chain]), np.uint64(starts[chain + 1]))
                if len(lines):
                    for end in ends:
                        total = total + load(sums, rows[end])
                        bound = total * lines[age, end, 0] + lines[age, end, 1]
                        peak = if_above(peak, bound, peak, bound)
                else:
                    for end in ends:
                        total = total + load(sums, rows[end])
                        peak = if_above(peak, total, peak, total)
                store(peaks, chain * channels + channel, peak)
