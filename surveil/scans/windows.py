"""Tabulates every window's sums, for the ordinal and the density-ratio scans."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Floats, Ints
from surveil.scans.options import Options
from surveil.scans.refinement import TIE
from surveil.scans.significance import Replicates
from surveil.scans.zones import Zones, refuse_if_too_large

Number = TypeVar("Number", np.float64, np.uint64)


@dataclass(frozen=True, kw_only=True)
class CaseCluster:
    """Describes a window whose cases differ in kind from the other cases.

    cases: the number of individuals in the window.
    high: whether those individuals lean to the higher values.

    The other fields are as in ``Cluster``.
    """

    locations: tuple[int, ...]
    duration: int
    score: float
    p_value: float
    monte_carlo_p_value: float
    gumbel_p_value: float
    cases: int
    high: bool
    centre: int | None
    radius: float | None
    axis_ratio: float | None = field(repr=False)
    angle: float | None = field(repr=False)


@njit(nogil=True, cache=True)
def _run_along_chains(
    cells: NDArray[Any], members: NDArray[np.uint32], starts: Ints, sums: NDArray[Any]
) -> None:
    """Fills sums [D, M, columns] with running totals of cells [D, L, columns] along each chain."""
    for age in range(len(cells)):
        for chain in range(len(starts) - 1):
            for column in range(cells.shape[2]):
                total = sums[age, starts[chain], column]
                for end in range(starts[chain], starts[chain + 1]):
                    total += cells[age, members[end], column]
                    sums[age, end, column] = total


class WindowTable:
    """Numbers the W = D·M windows: row (d - 1)·M + m is the chain up to member m, for d periods.

    ``width`` is about how many numbers the caller will keep for each window.
    """

    def __init__(self, zones: Zones, durations: range, width: int) -> None:
        self.zones, self._shortest, duration = zones, durations[0], durations[-1]
        self.duration = duration
        windows, cells = len(zones.members) * duration, zones.locations * duration
        remedy = "Use smaller zones or a shorter max_duration."
        refuse_if_too_large(f"{windows:,} windows", 8 * (windows + cells) * width, remedy)
        self._chains = np.repeat(np.arange(len(zones.penalties)), np.diff(zones.starts))
        self._sizes = np.arange(len(zones.members)) - zones.starts[self._chains] + 1
        self._centres = self._chains if zones.centres is None else zones.centres[self._chains]

    @cached_property
    def penalties(self) -> Floats:
        """The factor [W] on each score. It is 0 in rows that are not zones, or are too short."""
        long_enough = np.arange(1, self.duration + 1) >= self._shortest
        return np.outer(long_enough, self.zones.penalties[self._chains] * self.zones.closes).ravel()

    def sums(self, cells: NDArray[Number]) -> NDArray[Number]:
        """Sums cells [D, L, columns], newest first, over each window, giving [W, columns]."""
        sums = np.zeros((self.duration, len(self._chains), cells.shape[2]), cells.dtype)
        _run_along_chains(cells.cumsum(axis=0), self.zones.members, self.zones.starts, sums)
        return sums.reshape(-1, cells.shape[2])

    def precedence(self, rows: Ints) -> Ints:
        """Ranks rows to break ties. Lowest is the shorter, then smaller, then first centre."""
        age, end = np.divmod(rows, len(self._chains))
        order = age * (self._sizes.max() + 1) + self._sizes[end]
        return np.asarray(order * (self._centres.max() + 1) + self._centres[end])

    def members(self, row: int) -> list[int]:
        """Returns the locations of a row's window, ascending."""
        end = row % len(self._chains)
        return sorted(self.zones.members[end + 1 - self._sizes[end] : end + 1].tolist())

    def periods(self, row: int) -> int:
        """Returns the duration of a row's window."""
        return row // len(self._chains) + 1

    def choose(self, scores: Floats, options: Options) -> list[int]:
        """Returns the rows of the best windows that share no location, best first. scores: [W]."""
        scores = np.where(scores > TIE, scores, 0).reshape(self.duration, -1)
        if options.one_a_centre and self.zones.centres is not None:
            scores = self._best_per_centre(scores)
        zones, best, chosen = self.zones, scores.max(axis=0), list[int]()
        taken = np.zeros(zones.locations, np.bool_)
        while len(chosen) < options.max_clusters and (top := best.max()) > 0:
            ends = np.flatnonzero(best >= top * (1 - TIE))
            age, which = np.nonzero(scores[:, ends] >= top * (1 - TIE))
            tied = age * len(best) + ends[which]
            chosen.append(int(tied[self.precedence(tied).argmin()]))
            taken[self.members(chosen[-1])] = True
            before = np.concatenate([[0], np.cumsum(taken[zones.members])])
            best[before[1:] > before[zones.starts[self._chains]]] = 0
        return chosen

    def _best_per_centre(self, scores: Floats) -> Floats:
        """Returns the scores [D, M], with 0 for all but each centre's best window."""
        best = np.zeros(self.zones.locations)
        np.maximum.at(best, self._centres, scores.max(axis=0))
        rows = np.flatnonzero((scores > 0) & (scores >= best[self._centres] * (1 - TIE)))
        rows = rows[np.argsort(self.precedence(rows), kind="stable")]
        rows = rows[np.unique(self._centres[rows % len(self._chains)], return_index=True)[1]]
        offers = np.zeros(scores.shape)
        offers.flat[rows] = scores.flat[rows]
        return offers

    def placed(self, row: int, drawn: Replicates, judged: float) -> dict[str, Any]:
        """Returns the ``CaseCluster`` fields that locate a row, and the p-values of ``judged``.

        ``judged`` is the score to compare with the replicates' maxima.
        """
        end = row % len(self._chains)
        outline = self.zones._outline(int(self._chains[end]), int(self._sizes[end]))
        p_values = "p_value", "monte_carlo_p_value", "gumbel_p_value"
        return {
            "locations": tuple(self.members(row)),
            "duration": self.periods(row),
            **dict(zip(("centre", "radius", "axis_ratio", "angle"), outline, strict=True)),
            **dict(zip(p_values, drawn.p_values(judged), strict=True)),
        }
