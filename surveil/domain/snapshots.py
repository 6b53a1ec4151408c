"""Holds a stream's data as they were known at one instant."""

import hashlib
from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.forecasts import Series


@dataclass(frozen=True, eq=False)
class Cases:
    """The N cases of a snapshot, without their ids.

    Withdrawn cases are left out. The order depends only on the cases' content, not on their
    arrival.

    row, column: [N], each case's period and location, as indices into the series.
    measures: the reported ones among "value", "outcome" (0 or 1), "category" (a position in
        ``categories``, lowest first), "lat", "lon", "x" and "y". Each is [N], NaN where absent.
    ordered: whether the order of the categories has a meaning, because it was configured or their
        names are numbered.
    """

    row: Ints
    column: Ints
    measures: dict[str, Floats]
    categories: tuple[str, ...] = ()
    ordered: bool = True


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The input of one scan: what was known at the instant ``now``, up to the scan's last period.

    series: the counts. Its ``exposure`` holds the denominators, if any were reported.
    cases: the single cases, for a stream of case reports.
    completeness: [T], the fraction of each period's cases that should have been reported by now.
    """

    now: int
    series: Series
    cases: Cases | None = None
    completeness: Floats | None = None

    @property
    def period(self) -> int:
        """The last period of the snapshot."""
        return self.series.last_period

    def digest(self) -> str:
        """Returns a hash that is equal for two snapshots of the same period with the same data."""
        digest = hashlib.blake2b(str(self.period).encode(), digest_size=16)
        measures = self.cases.measures.values() if self.cases else ()
        for array in (self.series.counts, self.series.expected, self.series.exposure, *measures):
            if array is not None:
                digest.update(np.nan_to_num(array, nan=-1.0).tobytes())
        return digest.hexdigest()
