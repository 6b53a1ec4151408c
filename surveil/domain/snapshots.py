"""A stream's arrays as known at one instant."""

import hashlib
from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.forecasts import Series


@dataclass(frozen=True, eq=False)
class Cases:
    """The N cases of a snapshot that stand, without their ids, in an order of their content.

    row, column: [N], each case's cell in the series.
    measures: [N] each, NaN where absent. Those reported of "value", "outcome" (0 or 1),
        "category" (a position in ``categories``, lowest first), "lat", "lon", "x" and "y".
    ordered: whether the categories' order means anything: it was set, or their names are numbered.
    """

    row: Ints
    column: Ints
    measures: dict[str, Floats]
    categories: tuple[str, ...] = ()
    ordered: bool = True


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What was known at ``now`` about the periods up to the one that a scan ends with.

    series: its ``exposure`` holds the denominators, if any were reported.
    cases: for a stream of case reports.
    completeness: [T], the part of each period's cases that should have been reported by now.
    """

    now: int
    series: Series
    cases: Cases | None = None
    completeness: Floats | None = None

    @property
    def period(self) -> int:
        return self.series.last_period

    def digest(self) -> str:
        """Equal for two snapshots of one period that hold the same data."""
        digest = hashlib.blake2b(str(self.period).encode(), digest_size=16)
        measures = self.cases.measures.values() if self.cases else ()
        for array in (self.series.counts, self.series.expected, self.series.exposure, *measures):
            if array is not None:
                digest.update(np.nan_to_num(array, nan=-1.0).tobytes())
        return digest.hexdigest()
