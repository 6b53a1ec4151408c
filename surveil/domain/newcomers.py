"""Streams and locations that begin later, and whose earlier silence is not a run of zeros."""

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.periods import Calendar

REGULAR = 8
"""The periods with a report that make a location a regular reporter."""

_BLOCK = 32
_MOST = 0.95
_LEAST_EXPECTED = 10
_MOST_STRAYS = 3
_LEAST_GAP = 26
_GAP_RATIO = 10


def true_beginning(periods: Ints, first: int, calendar: Calendar) -> int:
    """``first``, unless only a few stray dates lie before a gap like none that the stream has had
    since. ``periods`` are those of its reports, ascending.

    Half a year must follow the gap, or an outbreak of a rare disease would pass for a beginning.
    """
    steps = np.diff(periods, prepend=first)
    if steps.max(initial=0) < _LEAST_GAP:
        return first
    gaps, ends = steps[steps > 0], periods[steps > 0]
    longest = int(gaps[: _MOST_STRAYS + 1].argmax())
    later = gaps[longest + 1 :]
    settled = len(later) >= max(calendar.per_year / 2, _LEAST_GAP)
    alone = settled and gaps[longest] >= max(_LEAST_GAP, _GAP_RATIO * later.max())
    return int(ends[longest]) if alone else first


def joining_rows(cells: Ints, counts: Floats, population: Floats | None) -> Ints:
    """[L] the row of each newcomer's first report, and 0 for the others.

    ``cells`` are the reported ones, as flat positions in ``counts``, which is [T, L].

    Where cases are rare, a first report is just a first case, and many locations have had only a
    few. So a location is new only if at least a quarter of all had reported before it, nearly all
    of them regularly, and if its population, where known, should have had cases by then.
    """
    end, locations = counts.shape
    joins = np.zeros(locations, dtype=np.int64)
    if 4 * len(cells) < _MOST * REGULAR * locations:
        return joins
    reported = np.zeros(counts.shape, dtype=bool)
    reported.ravel()[cells] = True
    late = np.flatnonzero(~reported[:REGULAR].any(axis=0) & reported[REGULAR:].any(axis=0))
    if not len(late):
        return joins
    first, regular = _first_and_regular_rows(reported)
    cases, summed_to = 0.0, 0
    begun, settled = _before_each_row(first, end), _before_each_row(regular, end)
    for row in np.unique(first[late]).tolist():
        if 4 * begun[row] < locations or settled[row] < _MOST * begun[row]:
            continue
        new = np.flatnonzero(first == row)
        if population is not None and (people := population[first < row].sum()):
            cases, summed_to = cases + np.nansum(counts[summed_to:row]), row
            new = new[cases * population[new] >= _LEAST_EXPECTED * people]
        joins[new] = row
        # One newcomer says nothing about the next.
        begun -= _before_each_row(first[new], end)
        settled -= _before_each_row(regular[new], end)
    return joins


def _first_and_regular_rows(reported: Bools) -> tuple[Ints, Ints]:
    """[L] each: the rows of a location's first report and its ``REGULAR``th; T if it has none."""
    first, regular, so_far = np.zeros((3, reported.shape[1]), dtype=np.int64)
    waiting = np.arange(reported.shape[1])
    for start in range(0, len(reported), _BLOCK):
        block = so_far[waiting] + np.cumsum(reported[start : start + _BLOCK, waiting], axis=0)
        first[waiting] += (block == 0).sum(axis=0)
        regular[waiting] += (block < REGULAR).sum(axis=0)
        so_far[waiting] = block[-1]
        if not len(waiting := waiting[block[-1] < REGULAR]):
            break
    return first, regular


def _before_each_row(rows: Ints, end: int) -> Ints:
    """[end + 2], how many of the rows are before each."""
    return np.cumsum(np.bincount(rows + 1, minlength=end + 2))
