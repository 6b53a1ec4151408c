"""Finds when a stream or a location began to report, so that earlier periods are not zeros."""

from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.periods import Calendar

_BLOCK_ROWS = 32
"""How many periods are examined at once in the search for each location's first reports."""


@dataclass(frozen=True)
class _StrayPolicy:
    """When a stream's earliest reports are taken for stray dates."""

    max_strays: int = 3
    """The most periods with a report that may lie before the gap."""
    min_gap: int = 26
    """The fewest periods in the gap, and the fewest periods with a report after it."""
    gap_ratio: int = 10
    """The gap must be at least this many times as long as any later gap."""


@dataclass(frozen=True)
class _JoiningPolicy:
    """When a location's first report is taken to mean that the location has just joined."""

    regular_periods: int = 8
    """A location is a regular reporter once it has reported in this many periods."""
    begun_one_in: int = 4
    """At least one in this many of all locations must have reported before."""
    min_regular_share: float = 0.95
    """At least this share of the locations that reported before must be regular reporters."""
    min_expected_cases: int = 10
    """At the others' rate, the location's population should have had this many cases by then."""


_STRAYS = _StrayPolicy()
_JOINING = _JoiningPolicy()


def true_beginning(periods: Ints, first: int, calendar: Calendar) -> int:
    """Returns the period in which a stream really began, ignoring stray early dates.

    That is ``first``, unless only a few periods with a report lie before a gap far longer than any
    since. Then it is the period that ends the gap. ``periods`` are those of the reports, ascending.

    Half a year of periods with reports must follow the gap, or an outbreak of a rare disease would
    be mistaken for the beginning.
    """
    steps = np.diff(periods, prepend=first)
    if steps.max(initial=0) < _STRAYS.min_gap:
        return first
    gaps, ends = steps[steps > 0], periods[steps > 0]
    longest = int(gaps[: _STRAYS.max_strays + 1].argmax())
    later = gaps[longest + 1 :]
    enough_follows = len(later) >= max(calendar.per_year / 2, _STRAYS.min_gap)
    follows_strays = enough_follows and gaps[longest] >= max(
        _STRAYS.min_gap, _STRAYS.gap_ratio * later.max()
    )
    return int(ends[longest]) if follows_strays else first


def joining_rows(cells: Ints, counts: Floats, population: Floats | None) -> Ints:
    """Returns the row of the first report of each location that joined late, or else 0, [L].

    ``counts`` is [T, L], and ``cells`` are the flat positions in it that have a report.

    Where cases are rare, a first report is just a first case, and many locations have had only a
    few. So a location is new only if at least a quarter of all locations had reported before it,
    nearly all of them regularly, and if its population, where known, should have had cases by then.
    """
    end, locations = counts.shape
    joins = np.zeros(locations, dtype=np.int64)
    min_cells = _JOINING.min_regular_share * _JOINING.regular_periods * locations
    if _JOINING.begun_one_in * len(cells) < min_cells:
        return joins
    reported = np.zeros(counts.shape, dtype=bool)
    reported.ravel()[cells] = True
    early = _JOINING.regular_periods
    late = np.flatnonzero(~reported[:early].any(axis=0) & reported[early:].any(axis=0))
    if not len(late):
        return joins
    first, regular = _first_and_regular_rows(reported)
    cases, summed_to = 0.0, 0
    begun, regulars = _before_each_row(first, end), _before_each_row(regular, end)
    for row in np.unique(first[late]).tolist():
        if (
            _JOINING.begun_one_in * begun[row] < locations
            or regulars[row] < _JOINING.min_regular_share * begun[row]
        ):
            continue
        new = np.flatnonzero(first == row)
        if population is not None and (people := population[first < row].sum()):
            cases, summed_to = cases + np.nansum(counts[summed_to:row]), row
            new = new[cases * population[new] >= _JOINING.min_expected_cases * people]
        joins[new] = row
        # A location that has just joined does not count in judging those that join later.
        begun -= _before_each_row(first[new], end)
        regulars -= _before_each_row(regular[new], end)
    return joins


def _first_and_regular_rows(reported: Bools) -> tuple[Ints, Ints]:
    """Returns the rows at which each location first reported, and became a regular reporter.

    Both arrays are [L], and hold T for a location that never did. ``reported`` is [T, L].
    """
    first, regular, so_far = np.zeros((3, reported.shape[1]), dtype=np.int64)
    waiting = np.arange(reported.shape[1])
    for start in range(0, len(reported), _BLOCK_ROWS):
        block = so_far[waiting] + np.cumsum(reported[start : start + _BLOCK_ROWS, waiting], axis=0)
        first[waiting] += (block == 0).sum(axis=0)
        regular[waiting] += (block < _JOINING.regular_periods).sum(axis=0)
        so_far[waiting] = block[-1]
        waiting = waiting[block[-1] < _JOINING.regular_periods]
        if not len(waiting):
            break
    return first, regular


def _before_each_row(rows: Ints, end: int) -> Ints:
    """Returns how many of ``rows`` are less than each number from 0 to end + 1, [end + 2]."""
    return np.cumsum(np.bincount(rows + 1, minlength=end + 2))
