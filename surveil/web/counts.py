"""Computes a stream's counts and baselines from its reports, on demand, and caches them.

The counts here are exact. ``curves`` applies the small-count rule.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import sqlalchemy as sa

from surveil.config.streams import Stream
from surveil.detection.context import Context
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.periods import SECOND
from surveil.domain.snapshots import Snapshot
from surveil.domain.timeline import Timeline
from surveil.quality import review
from surveil.store.recent_versions import RecentVersions

Result = TypeVar("Result")
Columns = tuple[int, ...] | None
"""The indices of some locations, or None for the whole region."""

_MOST_VERSIONS = 1_000_000
"""The limit on the versions of counts that stay in memory, over all streams."""
_MOST_RESULTS = 256
"""The most results that are cached for one stream."""
_CACHE_LIFETIME = 600 * SECOND
"""The longest time for which a cached result is used."""


@dataclass(frozen=True)
class Baseline:
    """A baseline has one ``expected`` sum for each period, NaN where ``method`` could not run."""

    expected: Floats
    method: str | None


class Counts:
    """Computes sums and baselines from one stream's reports, as they stood when loaded.

    Results are cached for up to ten minutes.
    """

    def __init__(self, timeline: Timeline, lock: threading.Lock) -> None:
        self.timeline, self._lock = timeline, lock
        self._results: dict[Hashable, Any] = {}

    def observed(self, periods: range, columns: Columns, now: int) -> Floats:
        """Returns each period's sum over the locations, or NaN if none of them has a count."""

        def compute() -> Floats:
            sums, stop = np.full(len(periods), np.nan), periods.stop
            # A snapshot holds only some years, so a long range takes several, the newest first.
            while stop > periods.start:
                series = self.timeline.snapshot(stop - 1, now).series
                if not len(series):
                    break
                start = max(series.first_period, periods.start)
                counts = series.counts[start - series.first_period :]
                sums[start - periods.start : stop - periods.start] = _sums(counts, columns)
                stop = start
            return sums

        return self._cached(("observed", periods, columns), now, compute)

    def by_location(self, periods: range, now: int) -> Floats:
        """Returns each location's sum over the periods: [L], NaN where a location has no count."""

        def compute() -> Floats:
            counts = self.timeline.snapshot(periods.stop - 1, now).series.counts
            return _sums(counts[-len(periods) :].T, None)

        return self._cached(("by location", periods), now, compute)

    def baseline(
        self,
        stream: Stream,
        blocks: Sequence[range],
        columns: Columns,
        now: int,
        *,
        keep_suspect: bool = False,
    ) -> Baseline:
        """Forecasts each block from the periods before the block, as a scan would.

        The blocks must leave no gap. Where two overlap, the earlier block's values are used. If
        ``columns`` is None, the region's total is forecast. ``keep_suspect`` keeps the cells that
        the data-quality checks would set aside.
        """

        def compute() -> Baseline:
            last = blocks[-1].stop - 1
            snapshot = review(stream, self.timeline, last, now).snapshot
            if keep_suspect:
                snapshot = replace(snapshot, series=self.timeline.snapshot(last, now).series)
            parts = [_forecast(stream, snapshot, block, columns) for block in blocks]
            methods = [part.method for part in parts if part.method]
            expected = np.zeros(0)
            for block, part in zip(blocks, parts, strict=True):
                covered = blocks[0].start + len(expected) - block.start
                expected = np.append(expected, part.expected[covered:])
            return Baseline(expected, methods[-1] if methods else None)

        key = ("baseline", stream.outbreaks, tuple(blocks), columns, keep_suspect)
        return self._cached(key, now, compute)

    def _cached(self, key: Hashable, now: int, compute: Callable[[], Result]) -> Result:
        """Returns the result kept under this key, and computes it if it is missing or too old."""
        key = key, now // _CACHE_LIFETIME
        with self._lock:
            if key not in self._results:
                if len(self._results) >= _MOST_RESULTS:
                    del self._results[next(iter(self._results))]
                self._results[key] = compute()
            result: Result = self._results[key]
            return result


class RecentCounts:
    """Caches the ``Counts`` of the streams that were viewed last.

    One lock lets only one request compute at a time, which leaves the other cores to the scans.
    """

    def __init__(self) -> None:
        self._lock, self._versions = threading.Lock(), RecentVersions(_MOST_VERSIONS)
        self._by_stream: dict[str, tuple[object, Counts]] = {}

    def of(self, connection: sa.Connection, stream: Stream, row: sa.Row[Any]) -> Counts:
        """Returns a stream's counts, loaded again if the stream or its reports have changed.

        ``row`` is the stream's row in the store, which changes with every report.
        """
        state = stream, tuple(row)
        with self._lock:
            cached_state, counts = self._by_stream.pop(stream.name, (None, None))
            if counts is None or cached_state != state:
                timeline = stream.timeline(self._versions.load(connection, row))
                counts = Counts(timeline, self._lock)
            room = _MOST_VERSIONS - len(counts.timeline)
            while (
                self._by_stream and sum(len(c.timeline) for _, c in self._by_stream.values()) > room
            ):
                del self._by_stream[next(iter(self._by_stream))]
            self._by_stream[stream.name] = state, counts
            return counts


def _sums(cells: Floats, columns: Columns) -> Floats:
    """Sums each row over the columns. A row gives NaN only if all its chosen cells are NaN."""
    chosen = cells if columns is None else cells[:, list(columns)]
    return np.where(np.isnan(chosen).all(axis=1), np.nan, np.nansum(chosen, axis=1))


def _forecast(stream: Stream, snapshot: Snapshot, block: range, columns: Columns) -> Baseline:
    """Forecasts one block's sums, which are NaN if no baseline can be fitted."""
    unknown = Baseline(np.full(len(block), np.nan), None)
    if block.start <= snapshot.series.first_period:
        return unknown
    context = Context(stream, _until(snapshot, block.stop))
    try:
        if columns is None:
            _, fit = context.total_forecast(len(block))
        else:
            fit = context.forecast(len(block))
    except CannotRunError:
        return unknown
    # As in a scan, a missing count adds nothing to what is expected.
    missing = np.isnan(context.series.counts[-len(block) :]) if columns else False
    return Baseline(_sums(np.where(missing, np.nan, fit.expected), columns), fit.method)


def _until(snapshot: Snapshot, stop: int) -> Snapshot:
    """Returns the snapshot without the periods from ``stop`` on, and without its list of cases."""
    series = snapshot.series

    def cut(values: Floats | None) -> Any:
        return None if values is None else values[: stop - series.first_period]

    arrays = {name: cut(getattr(series, name)) for name in ("counts", "exposure", "expected")}
    return replace(
        snapshot,
        series=replace(series, **arrays),
        cases=None,
        completeness=cut(snapshot.completeness),
    )
