"""Finds reports that come so late that a scan of the newest periods no longer covers them."""

from itertools import compress

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.arrays import Floats
from surveil.domain.findings import Finding
from surveil.domain.forecasts import Series
from surveil.domain.timeline import Timeline

_LONGEST_DAYS = 91
"""Scans go back for late reports by at most this many days."""

_LEAST_IN_ALL, _LEAST_IN_ONE = 5, 10
"""The fewest late cases, in all locations and in a single one, for which a period is scanned again.
"""

_USUAL_PERIODS, _STEP = 104, 1.5
"""The periods that give a location's usual share, and the factor by which a high count must grow
for another scan."""


def beyond_the_windows(stream: Stream, period: int, first_scanned: int) -> range:
    """Returns the periods before this scan's windows in which late reports can still alert."""
    stop = period + 1 - stream.max_duration
    return range(
        max(stop - max(round(_LONGEST_DAYS / stream.calendar.days), 1), first_scanned), stop
    )


def to_scan_again(periods: range, before: Series, after: Series) -> list[int]:
    """Returns the periods that late reports have changed enough to be scanned again.

    Either the cases have doubled by more than a few, in all or in one location, or a location that
    stands out has grown by the factor ``_STEP``, however slowly.

    Both series end with the last of the periods.
    """
    known, added = _cells(before, len(periods)), _cells(after, len(periods))
    added -= known
    doubled = (added >= np.maximum(known, _LEAST_IN_ONE)).any(axis=1)
    doubled |= added.sum(axis=1) >= np.maximum(known.sum(axis=1), _LEAST_IN_ALL)
    grown = (_steps(after, len(periods)) > _steps(before, len(periods))) & (added > 0)
    return list(compress(periods, doubled | grown.any(axis=1)))


def _steps(series: Series, rows: int) -> Floats:
    """Returns [rows, L]: how many times each count has grown by ``_STEP`` beyond a high count.

    A high count is twice the location's usual share, plus a few cases. A lower count gives -1.
    """
    counts, sizes = _cells(series, rows), np.nansum(series.counts[-_USUAL_PERIODS:], axis=0) + 0.5
    high = 2 * counts.sum(axis=1, keepdims=True) * sizes / sizes.sum() + _LEAST_IN_ONE
    steps: Floats = np.floor(np.log(np.maximum(counts / high, 0.9)) / np.log(_STEP))
    return steps


def came_late(stream: Stream, timeline: Timeline, finding: Finding, now: int) -> bool:
    """Returns whether half of a finding's excess was reported after its own period's scans."""
    first, last = map(stream.calendar.period_of, (finding.start, finding.end))
    columns = [stream.geography.index[location] for location in finding.locations]
    then, since = (timeline.total(columns, first, last, at) for at in (stream.closes(last), now))
    return 2 * (since - then) >= abs(finding.excess)


def _cells(series: Series, rows: int) -> Floats:
    """Returns the last rows of the counts, with zeros for missing cells and missing rows."""
    counts = np.nan_to_num(series.counts[-rows:])
    return np.pad(counts, ((rows - len(counts), 0), (0, 0)))
