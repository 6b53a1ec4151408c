"""A stream's arrays as known at one instant."""

import hashlib
from dataclasses import dataclass

import numpy as np

from surveil.domain.forecasts import Series
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.periods import Calendar
from surveil.domain.reports import NO_TIME
from surveil.domain.versions import Versions

HISTORY_YEARS = 8
"""No baseline looks further back, except that a snapshot always has room for 60 periods."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What was known at ``now`` about the periods up to the one that a scan ends with."""

    now: int
    series: Series

    @property
    def period(self) -> int:
        return self.series.last_period

    def digest(self) -> str:
        """Equal for two snapshots of one period that hold the same data."""
        digest = hashlib.blake2b(str(self.period).encode(), digest_size=16)
        for array in (self.series.counts, self.series.expected, self.series.exposure):
            if array is not None:
                digest.update(np.nan_to_num(array, nan=-1.0).tobytes())
        return digest.hexdigest()


def take_snapshot(
    versions: Versions,
    calendar: Calendar,
    geography: Geography,
    *,
    absent: float,
    period: int,
    now: int,
) -> Snapshot:
    """The winning version of each report known at ``now``, summed into periods × locations.

    ``absent`` fills the cells with no report: 0 or NaN. The series begins with the first report.
    """
    periods = calendar.periods_of(versions.reports.day)
    room = max(60, int(HISTORY_YEARS * calendar.per_year))
    first = max(int(periods.min(initial=period + 1)), period + 1 - room)
    column_of = np.array(
        [
            0 if geography is SINGLE_SERIES else geography.index.get(location, -1)
            for location in versions.reports.location_ids
        ],
        dtype=np.int64,
    )
    known = versions.take(
        (periods >= first)
        & (periods <= period)
        & ((versions.known_at == NO_TIME) | (versions.known_at <= now))
        & (column_of[versions.reports.location] >= 0)
    )
    order, group = known.ranked()
    reports = known.take(order[np.diff(group, append=-1) != 0]).reports
    shape = (period + 1 - first, len(geography))
    cell = (calendar.periods_of(reports.day) - first) * shape[1] + column_of[reports.location]
    reported = np.bincount(cell, minlength=shape[0] * shape[1]) > 0
    grids = {
        name: np.where(
            reported,
            np.bincount(cell, values, len(reported)),
            absent if name == "count" else np.nan,
        ).reshape(shape)
        for name, values in {"count": reports.count, **reports.measures}.items()
    }
    series = Series(
        calendar,
        first,
        grids["count"],
        exposure=grids.get("denominator"),
        expected=grids.get("expected"),
    )
    return Snapshot(now, series)
