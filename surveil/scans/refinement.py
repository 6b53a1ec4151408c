"""Exact scores for the few windows whose bounds say that they might be the best."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.scans.model import TRUSTED_ROOT, Counts, Screen, Singles

TIE = 1e-10
"""Scores within this share of each other are equal: the order of a sum changes their last bits."""


class Windows(NamedTuple):
    """The windows that end in one period, and what one must have to count.

    members, starts, penalties: as in Zones. expected: [D, L]. sign: 1 for high counts, -1 for low.
    total: as in Model. cases: the study's number of cases.
    """

    members: NDArray[np.uint32]
    starts: Ints
    penalties: Floats
    expected: Floats
    sign: int
    min_cases: int
    min_relative_risk: float
    total: float
    cases: float


class Scratch(NamedTuple):
    """With K the longest chain: sums [D + 2, J], totals [K + 1, D, 3] and cells [K·D, 2 + P]."""

    sums: Floats
    totals: Floats
    cells: Floats


@intrinsic
def _call(typing: Any, address: Any, observed: Any, expected: Any, cells: Any, n: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(cells)(context, builder, values[3]).data
        arguments = [values[1], values[2], data, values[4]]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in arguments])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.float64(types.intp, types.float64, types.float64, cells, types.intp), emit


@njit(nogil=True, cache=True)
def _ceiling(peak: float, root: bool) -> float:
    """The highest score that a screen's bound allows, with room for its own rounding."""
    peak = max(peak, 0.0) * (1 + 1e-6)
    if not root:
        return peak
    return peak * peak * (0.5 if peak < TRUSTED_ROOT else 1.0)


@njit(nogil=True, cache=True, error_model="numpy")
def _bound_chain(
    counts: Counts,
    lane: int,
    windows: Windows,
    screen: Screen,
    chain: int,
    size: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """Fills totals[k, d - 1] with the observed, the expected and the ceiling of the window of k
    locations and d periods, up to k = size. Returns the k and d - 1 of the highest ceiling."""
    terms, lines, sums, totals = screen.terms, screen.lines, scratch.sums, scratch.totals
    durations, _, _, channels = terms.shape
    for age in range(durations):
        for channel in range(channels):
            sums[age, channel] = 0
    top, top_size, top_age = 0.0, 0, 0
    for k in range(size):
        end = windows.starts[chain] + k
        location = windows.members[end]
        for channel in range(channels):
            sums[durations, channel] = sums[durations + 1, channel] = 0
        cases = mean = 0.0
        for age in range(durations):
            count = counts[age, location, lane]
            cases += count
            mean += windows.expected[age, location]
            constant = 1 if count else 2
            highest = -np.inf
            for channel in range(channels):
                value = terms[age, location, 0, channel] * count
                value += terms[age, location, constant, channel] + sums[durations, channel]
                sums[durations, channel] = value
                if screen.ramp:
                    value += sums[durations + 1, channel]
                    sums[durations + 1, channel] = value
                sums[age, channel] += value
                highest = max(highest, sums[age, channel])
            line = min(age, len(lines) - 1)
            peak = highest * lines[line, end, 0] + lines[line, end, 1]
            ceiling = _ceiling(peak, screen.root) * windows.penalties[chain]
            observed, expected = totals[k, age, 0] + cases, totals[k, age, 1] + mean
            if windows.sign > 0 and observed < windows.min_cases:
                ceiling = 0.0
            if windows.min_relative_risk > 1:
                inside = observed * (1 - expected / windows.total)
                outside = expected * (1 - observed / windows.total)
                more, less = (inside, outside) if windows.sign > 0 else (outside, inside)
                if more * (1 + TIE) < windows.min_relative_risk * less:
                    ceiling = 0.0
            totals[k + 1, age, 0], totals[k + 1, age, 1] = observed, expected
            totals[k + 1, age, 2] = ceiling
            if ceiling > top:
                top, top_size, top_age = ceiling, k + 1, age
    return top_size, top_age


@njit(nogil=True, cache=True, error_model="numpy")
def best_window(
    counts: Counts,
    lane: int,
    windows: Windows,
    screen: Screen,
    peaks: Singles,
    chains: tuple[int, int],
    taken: Bools,
    floor: float,
    scratch: Scratch,
) -> tuple[float, int, int, int]:
    """The score, duration, size and chain of one lane's best window in a range of chains.

    Windows that hold a ``taken`` location or score under ``floor`` are left out; the duration is
    0 if none is left. Ties go to the shorter window, then the smaller, then the earlier chain.
    A window is skipped only if its ceiling is under the best exact score so far, so the result is
    exact. The highest ceilings go first. ``peaks`` are lowered as locations are taken.
    """
    totals, cells, parameters = scratch.totals, scratch.cells, screen.parameters
    durations, _, width = parameters.shape
    best, found = floor, (0, 0, 0)
    likeliest = chains[0]
    for chain in range(chains[0], chains[1]):
        if peaks[chain, lane] > peaks[likeliest, lane]:
            likeliest = chain
    for turn in range(chains[0] - 1, chains[1]):
        chain = likeliest if turn < chains[0] else turn
        penalty = windows.penalties[chain]
        ceiling = _ceiling(peaks[chain, lane], screen.root) * penalty
        if ceiling <= best * (1 - TIE) or turn == likeliest:
            continue
        start, length = windows.starts[chain], 0
        while start + length < windows.starts[chain + 1]:
            if taken[windows.members[start + length]]:
                break
            length += 1
        top_size, top_age = _bound_chain(counts, lane, windows, screen, chain, length, scratch)
        left = 0.0
        for step in range(length + 1 if top_size else 0):
            size = step if step else top_size
            for age in range(durations) if step else range(top_age, top_age + 1):
                score = totals[size, age, 2]
                if score > best * (1 - TIE):
                    n = 0
                    cells[0, 0] = windows.cases
                    for k in range(size if width else 0):
                        location = windows.members[start + k]
                        for row in range(age + 1):
                            if windows.expected[row, location] > 0:
                                cells[n, 0], cells[n, 1] = (
                                    counts[row, location, lane],
                                    age + 1 - row,
                                )
                                for column in range(width):
                                    cells[n, 2 + column] = parameters[row, location, column]
                                n += 1
                    observed, expected = totals[size, age, 0], totals[size, age, 1]
                    score = _call(screen.scorer, observed, expected, cells, n)
                    score *= windows.sign * penalty
                    totals[size, age, 2] = 0
                    window = (age + 1, size, chain)
                    tied = score > best * (1 - TIE) and (found[0] == 0 or window < found)
                    if score > TIE and (tied or score > best * (1 + TIE)):
                        best, found = score, window
                left = max(left, score)
        left /= penalty
        peaks[chain, lane] = np.sqrt(2 * left) if screen.root else left
    return best, found[0], found[1], found[2]


@njit(nogil=True, cache=True)
def raise_maxima(
    counts: Counts,
    windows: Windows,
    screen: Screen,
    peaks: Singles,
    nothing_taken: Bools,
    scratch: Scratch,
    maxima: Floats,
) -> None:
    """Raises each lane's entry in ``maxima`` to the score of its best window."""
    chains = (np.int64(0), len(peaks))
    for lane in range(len(maxima)):
        maxima[lane] = best_window(
            counts, lane, windows, screen, peaks, chains, nothing_taken, maxima[lane], scratch
        )[0]
