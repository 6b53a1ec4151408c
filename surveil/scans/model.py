"""Defines what a statistic is given, and what it must give to the shared search.

Inside this package periods run newest first, so a window is the first rows of an array.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import cfunc, types
from numpy.typing import NDArray

from surveil.domain.arrays import Floats, Ints
from surveil.domain.forecasts import Posterior
from surveil.scans.zones import Zones

Counts = NDArray[np.int32]
Singles = NDArray[np.float32]

Null = Callable[[np.random.Generator, int], Counts]
"""A sampler under the null hypothesis. It draws n blocks of replicates, [n, periods, L, LANES].

Only the scanned periods are drawn. The same thread's next call may overwrite the array.
"""

MAX_COUNT = 2**31 - 1
"""The largest count in a cell. Counts are held as 32-bit integers."""

NO_LINES = np.empty((0, 0, 2), np.float32)
"""The ``Screen.lines`` of a statistic whose scales are all 1 and whose offsets are all 0."""

TRUSTED_ROOT = 8.0
"""The value of √(2·score) up to which a screen's bound must hold.

A bound above this value may be too low by a factor of √2, and the search allows for that.
"""


@dataclass(frozen=True, eq=False)
class Study:
    """Holds the checked data of one scan.

    Arrays are [T, L], newest first, and only the first ``scanned`` rows can be in windows.
    Missing cells have a count of 0, an expected value of 0 and ``present`` false.
    ``expected`` is 1 in the other cells if none was given, and then ``expects`` is false.
    strata: [T], a label for each period. groups: [L], one for each location.
    """

    counts: Counts
    present: NDArray[np.bool_]
    expected: Floats
    expects: bool
    scanned: int
    zones: Zones
    min_cases: int
    dispersion: Floats | None
    zero_probability: Floats | None
    posterior: Posterior | None
    strata: Ints | None
    groups: Ints | None
    complete_data: bool
    denominator: Floats | None

    @cached_property
    def cases(self) -> float:
        return float(self.counts.sum(dtype=np.int64))


class Screen(NamedTuple):
    """Gives the search a cheap upper bound on each window's score, and a way to score it exactly.

    A screen covers the D periods of the longest window. Its bound is the largest of J linear
    functions, called channels. A channel gives a cell with y cases the value slope·y + intercept,
    or a separate value if y = 0.

    With S the sum of a channel over a window, scale·S + offset must be at least the score in some
    channel, whenever the score is positive.

    terms: [D, L, 3, J], the slope, the intercept and the value at zero.
    lines: [D, M, 2], the scale and offset of the window that ends at each member of a chain, or
        NO_LINES if they are all 1 and 0.
    scorer: the address of the exact score's function, from ``compiled``.
    parameters: [D, L, P], passed to the scorer. With P = 0 it gets the window's totals alone.
    root: if true, the bound is on √(2·score) instead of the score.
    ramp: if true, a cell counts once in the window's oldest period, twice in the next, and so on.
    """

    terms: Floats
    lines: Singles
    scorer: int
    parameters: Floats
    root: bool = False
    ramp: bool = False


@dataclass(frozen=True, eq=False)
class Model:
    """Holds a statistic as fitted to a study.

    expected, variance: [scanned, L], of the counts under the null hypothesis.
    null: builds the sampler of replicates. It is called only if replicates are wanted.
    screen: builds a ``Screen`` from the rows of the longest window, and 1 to look for high counts
        or -1 for low.
    total: the number of cases, if relative risks compare a window with everything outside it.
    """

    expected: Floats
    variance: Floats
    null: Callable[[], Null]
    screen: Callable[[slice, int], Screen]
    total: float = math.inf


@dataclass(frozen=True)
class Statistic:
    """Declares a scan statistic: how to fit it, and which arguments of ``scan`` it uses.

    needs, takes: the names of its required and of its optional arguments.
    finds_low: whether it can look for low counts.
    """

    fit: Callable[[Study], Model]
    needs: tuple[str, ...]
    takes: tuple[str, ...]
    finds_low: bool = True


@cache
def _callback(score: Callable[..., float]) -> Any:
    real = types.float64
    signature = real(real, real, types.CPointer(real), types.intp)
    return cfunc(signature, cache=True, error_model="numpy")(score)


def compiled(score: Callable[..., float]) -> int:
    """Returns the address of ``score(observed, expected, cells, n)``, compiled at first use.

    ``cells`` points to n rows, one for each cell of the window that has an expected value: its
    count, its weight on the ramp, and its P parameters. With P = 0 there are no rows, and it points
    to the study's number of cases. The score is negative for a window with too few cases.
    Calling it by address lets one compiled search serve every statistic.
    """
    return int(_callback(score).address)


def linear_terms(slope: Floats, intercept: Floats) -> Floats:
    """Builds ``Screen.terms`` from two [D, L, J] arrays, treating 0 like any other count."""
    return np.ascontiguousarray(np.stack([slope, intercept, intercept], axis=2))
