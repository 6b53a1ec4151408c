"""Computes exact scores for the few windows whose upper bounds might be the best."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.scans.lanes import LANES, any_above, if_above, load, spread, store
from surveil.scans.model import TRUSTED_ROOT, Counts, Screen, Singles

TIE = 1e-10
"""Scores within this share of each other are equal: the order of a sum changes their last bits."""


class Windows(NamedTuple):
    """Describes the windows that end in one period, and the conditions that they must meet.

    members, starts, closes, penalties: as in Zones. centres: [C], which break ties.
    expected: [D, L]. sign: 1 for high counts, -1 for low.
    total: as in Model. cases: the study's number of cases.
    """

    members: NDArray[np.uint32]
    starts: Ints
    closes: Bools
    penalties: Floats
    centres: Ints
    expected: Floats
    sign: int
    min_cases: int
    min_relative_risk: float
    total: float
    cases: float
    min_duration: int


class Scratch(NamedTuple):
    """Holds working arrays for ``best_window``. K is the length of the longest chain.

    totals: [K + 1, D, 4], filled by ``_bound_windows``. Its first row stays zero.
    cells: [K·D, 2 + P], filled by ``_gather_cells``.
    """

    totals: Floats
    cells: Floats


@intrinsic
def _call_scorer(
    typing: Any, address: Any, observed: Any, expected: Any, cells: Any, n: Any
) -> Any:
    """Calls the compiled score function at ``address``. See ``model.compiled``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(cells)(context, builder, values[3]).data
        arguments = [values[1], values[2], data, values[4]]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in arguments])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.float64(types.intp, types.float64, types.float64, cells, types.intp), emit


@njit(nogil=True, cache=True)
def _least_bound(score: float, root: bool) -> float:
    """Returns the least bound that a window with this score can have, less room for rounding."""
    if root:
        score = max(min(np.sqrt(2 * score), TRUSTED_ROOT), np.sqrt(score))
    return score * (1 - 1e-6)


@njit(nogil=True, cache=True, error_model="numpy")
def _bound_windows(
    counts: Counts,
    lane: int,
    windows: Windows,
    screen: Screen,
    chain: int,
    channel: int,
    taken: Bools,
    totals: Floats,
) -> tuple[int, int, int]:
    """Accumulates the totals and the bound of every window along one chain.

    For the window of k locations and d periods, totals[k, d - 1] receives the observed count, the
    expected count, the channel's sum, and the bound. The bound is 0 if the window fails a
    condition.

    Returns the number of locations before the first ``taken`` one (0 if no bound is positive), and
    the k and d - 1 of the highest bound.
    """
    terms, lines, means, ramp = screen.terms, screen.lines, windows.expected, screen.ramp
    fewest, least_risk = windows.min_cases if windows.sign > 0 else 0, windows.min_relative_risk
    start, one = np.uint64(windows.starts[chain]), np.uint64(1)
    column, term, too_short = (
        np.uint64(lane),
        np.uint64(channel),
        np.uint64(windows.min_duration - 1),
    )
    top, top_size, top_age, size = 0.0, 0, 0, np.uint64(0)
    for end in range(start, np.uint64(windows.starts[chain + 1])):
        location, closes = windows.members[end], windows.closes[end]
        if taken[location]:
            break
        cases = mean = recent = ramped = 0.0
        for age in range(np.uint64(len(terms))):
            count = counts[age, location, column]
            recent += terms[age, location, 0, term] * count
            recent += terms[age, location, one + np.uint64(count == 0), term]
            cases, mean, ramped = cases + count, mean + means[age, location], ramped + recent
            observed, expected = totals[size, age, 0] + cases, totals[size, age, 1] + mean
            total = totals[size, age, 2] + (ramped if ramp else recent)
            bound = total * lines[age, end, 0] + lines[age, end, 1] if len(lines) else total
            if not closes or observed < fewest or age < too_short:
                bound = 0.0
            if least_risk > 1:
                inside = observed * (1 - expected / windows.total)
                outside = expected * (1 - observed / windows.total)
                more, less = (inside, outside) if windows.sign > 0 else (outside, inside)
                if more * (1 + TIE) < least_risk * less:
                    bound = 0.0
            totals[size + one, age, 0], totals[size + one, age, 1] = observed, expected
            totals[size + one, age, 2], totals[size + one, age, 3] = total, bound
            if bound > top:
                top, top_size, top_age = bound, int(np.int64(size + one)), int(np.int64(age))
        size += one
    return int(np.int64(size)) if top > 0 else 0, top_size, top_age


@njit(nogil=True, cache=True, error_model="numpy")
def _gather_cells(
    counts: Counts,
    lane: int,
    windows: Windows,
    parameters: Floats,
    window: tuple[int, int, int, int],
    cells: Floats,
) -> int:
    """Writes a window's cells as a scorer takes them, and returns their number."""
    duration, size, _, chain = window
    n, width = 0, parameters.shape[2]
    cells[0, 0] = windows.cases
    for k in range(size if width else 0):
        location = windows.members[windows.starts[chain] + k]
        for age in range(duration):
            if windows.expected[age, location] > 0:
                cells[n, 0], cells[n, 1] = counts[age, location, lane], duration - age
                for column in range(width):
                    cells[n, 2 + column] = parameters[age, location, column]
                n += 1
    return n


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
) -> tuple[float, tuple[int, int, int, int]]:
    """Finds one lane's best window in a range of chains.

    Returns the score, and the window's duration, size, centre and chain.
    Windows that hold a ``taken`` location or score under ``floor`` are left out; the duration is
    0 if none is left. Ties go to the shorter window, then the smaller, then the first centre.
    A window is skipped only if its bounds are under the best exact score so far, so the result is
    exact. The highest bounds go first. ``peaks`` [C·J, lanes] fall as they are refined.
    """
    totals, cells, root = scratch.totals, scratch.cells, screen.root
    durations, _, _, channels = screen.terms.shape
    first, last = chains[0] * channels, chains[1] * channels
    best, found, needed = floor, (0, 0, 0, 0), _least_bound(floor, root)
    highest_unit, highest = first, np.float32(0)
    for entry in range(np.uint64(first), np.uint64(last)):
        if peaks[entry, lane] > highest:
            highest_unit, highest = np.int64(entry), peaks[entry, lane]
    for turn in range(first - 1, last):
        unit = highest_unit if turn < first else turn
        if peaks[np.uint64(unit), lane] <= needed or turn == highest_unit:
            continue
        chain, channel = divmod(unit, channels)
        penalty = windows.penalties[chain]
        limit, remaining_peak = _least_bound(best / penalty, root), 0.0
        if peaks[unit, lane] <= limit:
            continue
        length, top_size, top_age = _bound_windows(
            counts, lane, windows, screen, chain, channel, taken, totals
        )
        for step in range(length + 1 if length else 0):
            size = step if step else top_size
            for age in range(durations) if step else range(top_age, top_age + 1):
                bound = totals[np.uint64(size), np.uint64(age), 3]
                if bound > limit:
                    window = (age + 1, size, windows.centres[chain], chain)
                    n = _gather_cells(counts, lane, windows, screen.parameters, window, cells)
                    score = _call_scorer(
                        screen.scorer, totals[size, age, 0], totals[size, age, 1], cells, n
                    )
                    score = max(score * windows.sign, 0.0)
                    bound, totals[size, age, 3] = np.sqrt(2 * score) if root else score, 0
                    score *= penalty
                    tied = score > best * (1 - TIE) and (found[0] == 0 or window < found)
                    if score > TIE and (tied or score > best * (1 + TIE)):
                        best, found = score, window
                        needed, limit = _least_bound(best, root), _least_bound(best / penalty, root)
                remaining_peak = max(remaining_peak, bound)
        peaks[unit, lane] = remaining_peak
    return best, found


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
    """Raises each lane's entry in ``maxima`` to its best window's score.

    Each lane first tries the chain of its highest peak. Few other peaks then beat its best score.
    """
    channels = screen.terms.shape[3]
    highest, units = spread(np.float32(0)), spread(np.int32(0))
    for unit in range(len(peaks)):
        units = if_above(load(peaks, unit), highest, spread(np.int32(unit)), units)
        highest = if_above(highest, load(peaks, unit), highest, load(peaks, unit))
    likeliest, needed = np.empty(LANES, np.int32), np.zeros(LANES, np.float32)
    store(likeliest, 0, units)
    for turn in range(-1, len(peaks)):
        if turn >= 0 and not any_above(load(peaks, turn), load(needed, 0)):
            continue
        for lane in range(LANES):
            unit = turn if turn >= 0 else likeliest[lane]
            if peaks[unit, lane] > needed[lane]:
                chains = (unit // channels, unit // channels + 1)
                maxima[lane] = best_window(
                    counts,
                    lane,
                    windows,
                    screen,
                    peaks,
                    chains,
                    nothing_taken,
                    maxima[lane],
                    scratch,
                )[0]
                needed[lane] = _least_bound(maxima[lane], screen.root)
                for done in range(chains[0] * channels, chains[1] * channels):
                    peaks[done, lane] = 0
