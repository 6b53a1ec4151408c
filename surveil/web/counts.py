"""A stream's true counts and their baselines, computed on demand from its reports."""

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
"""Some locations, or with None the whole region."""

_MOST_VERSIONS = 1_000_000
_MOST_RESULTS = 256
_FRESH = 600 * SECOND


@dataclass(frozen=True)
class Baseline:
    """``expected`` has one sum for each period, NaN where the method could not run."""

    expected: Floats
    method: str | None


class Counts:
    """One state of one stream's reports. What is computed from it is kept for ten minutes."""

    def __init__(self, timeline: Timeline, lock: threading.Lock) -> None:
        self.timeline, self._lock = timeline, lock
        self._results: dict[Hashable, Any] = {}

    def observed(self, periods: range, columns: Columns, now: int) -> Floats:
        """Each period's sum over these locations, or over all. NaN where none has a count."""

        def compute() -> Floats:
            sums, stop = np.full(len(periods), np.nan), periods.stop
            # A snapshot has room for some years only.
            while stop > periods.start and len(
                series := self.timeline.snapshot(stop - 1, now).series
            ):
                start = max(series.first_period, periods.start)
                counts = series.counts[start - series.first_period :]
                sums[start - periods.start : stop - periods.start] = _sums(counts, columns)
                stop = start
            return sums

        return self._kept(("observed", periods, columns), now, compute)

    def by_location(self, periods: range, now: int) -> Floats:
        """[L], each location's sum over the periods. NaN where it has no count."""

        def compute() -> Floats:
            counts = self.timeline.snapshot(periods.stop - 1, now).series.counts
            return _sums(counts[-len(periods) :].T, None)

        return self._kept(("by location", periods), now, compute)

    def baseline(
        self,
        stream: Stream,
        blocks: Sequence[range],
        columns: Columns,
        now: int,
        *,
        trusting: bool = False,
    ) -> Baseline:
        """Forecasts each block from the periods before it, as a scan would.

        The blocks leave no gap. Where two overlap, the earlier one stands. With no ``columns`` it
        is the forecast of the total. ``trusting`` keeps the cells that the data-quality checks
        would set aside.
        """

        def compute() -> Baseline:
            last = blocks[-1].stop - 1
            snapshot = review(stream, self.timeline, last, now).snapshot
            if trusting:
                snapshot = replace(snapshot, series=self.timeline.snapshot(last, now).series)
            parts = [_forecast(stream, snapshot, block, columns) for block in blocks]
            methods = [part.method for part in parts if part.method]
            expected = np.zeros(0)
            for block, part in zip(blocks, parts, strict=True):
                covered = blocks[0].start + len(expected) - block.start
                expected = np.append(expected, part.expected[covered:])
            return Baseline(expected, methods[-1] if methods else None)

        key = ("baseline", stream.outbreaks, tuple(blocks), columns, trusting)
        return self._kept(key, now, compute)

    def _kept(self, key: Hashable, now: int, compute: Callable[[], Result]) -> Result:
        key = key, now // _FRESH
        with self._lock:
            if key not in self._results:
                if len(self._results) >= _MOST_RESULTS:
                    del self._results[next(iter(self._results))]
                self._results[key] = compute()
            result: Result = self._results[key]
            return result


class RecentCounts:
    """Keeps the streams last looked at. Visitors take turns, so the scans keep the other cores."""

    def __init__(self) -> None:
        self._lock, self._versions = threading.Lock(), RecentVersions(_MOST_VERSIONS)
        self._kept: dict[str, tuple[object, Counts]] = {}

    def of(self, connection: sa.Connection, stream: Stream, row: sa.Row[Any]) -> Counts:
        """``row`` is the stream's in the store, and changes with every report."""
        state = stream, tuple(row)
        with self._lock:
            was, counts = self._kept.pop(stream.name, (None, None))
            if counts is None or was != state:
                timeline = stream.timeline(self._versions.load(connection, row))
                counts = Counts(timeline, self._lock)
            room = _MOST_VERSIONS - len(counts.timeline)
            while self._kept and sum(len(c.timeline) for _, c in self._kept.values()) > room:
                del self._kept[next(iter(self._kept))]
            self._kept[stream.name] = state, counts
            return counts


def _sums(cells: Floats, columns: Columns) -> Floats:
    chosen = cells if columns is None else cells[:, list(columns)]
    return np.where(np.isnan(chosen).all(axis=1), np.nan, np.nansum(chosen, axis=1))


def _forecast(stream: Stream, snapshot: Snapshot, block: range, columns: Columns) -> Baseline:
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
