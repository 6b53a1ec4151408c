"""Locations that join a stream later, and whose earlier silence is not a run of zeros."""

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints

REGULAR = 8
"""The periods with a report that make a location a regular reporter."""

_MOST = 0.95
_LEAST_EXPECTED = 10


def joining_rows(reported: Bools, counts: Floats, population: Floats | None) -> Ints:
    """[L] the row of each newcomer's first report, and 0 for the others. Both are [T, L].

    Where cases are rare, a first report is just a first case, and many locations have had only a
    few. So a location is new only if at least a quarter of all had reported before it, nearly all
    of them regularly, and if its population, where known, should have had cases by then.
    """
    locations = reported.shape[1]
    joins = np.zeros(locations, dtype=np.int64)
    late = np.flatnonzero(~reported[:REGULAR].any(axis=0) & reported[REGULAR:].any(axis=0))
    if not len(late):
        return joins
    end = int(reported[:, late].argmax(axis=0).max()) + 1
    so_far = np.cumsum(reported[:end], axis=0, dtype=np.int16)
    first, regular = (so_far == 0).sum(axis=0), (so_far < REGULAR).sum(axis=0)
    begun, settled = _before_each_row(first, end), _before_each_row(regular, end)
    for row in np.unique(first[late]).tolist():
        if 4 * begun[row] < locations or settled[row] < _MOST * begun[row]:
            continue
        new = np.flatnonzero(first == row)
        if population is not None and (people := population[first < row].sum()):
            new = new[np.nansum(counts[:row]) * population[new] >= _LEAST_EXPECTED * people]
        joins[new] = row
        # One newcomer says nothing about the next.
        begun -= _before_each_row(first[new], end)
        settled -= _before_each_row(regular[new], end)
    return joins


def _before_each_row(rows: Ints, end: int) -> Ints:
    """[end + 2], how many of the rows are before each."""
    return np.cumsum(np.bincount(rows + 1, minlength=end + 2))
