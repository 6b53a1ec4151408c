"""Made-up outbreaks, added to real counts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar
from surveil.domain.snapshots import Snapshot
from surveil.domain.timeline import FOR_EVER, Timeline
from surveil.scans import nearest_zones


class _Size(NamedTuple):
    """A period's extra cases are ``cases`` plus ``multiple`` times the place's usual count."""

    cases: float
    multiple: float


KINDS = {
    "hot-spot": _Size(10, 2),
    "large-hot-spot": _Size(20, 3),
    "emerging": _Size(10, 2),
    "spike": _Size(40, 5),
    "region-wide": _Size(0, 1),
}
_WEEKS = 3
_DAYS = 7
_USUAL_PERIODS = 8
_SMALL_MAP = 30


@dataclass(frozen=True, eq=False)
class Planted:
    """An outbreak in some ``columns`` and ``periods``. extra: [periods, columns], if injected."""

    kind: str
    columns: tuple[int, ...]
    periods: range
    extra: Ints | None = None


def duration(kind: str, calendar: Calendar) -> int:
    return 1 if kind == "spike" else _DAYS if calendar.unit == "day" else _WEEKS


def plant(
    kind: str,
    calendar: Calendar,
    geography: Geography,
    counts: Floats,
    periods: range,
    rng: np.random.Generator,
) -> Planted:
    """An outbreak in these periods, at a random place. counts: [T, L], up to the last of them.

    A place is a location and its 4 nearest, or its 2 nearest on a map of under 30 locations. The
    cases are shared out by the locations' counts in the year before, plus one. A daily stream gets
    in 7 days the ``cases`` that a weekly one gets in 3 weeks.
    """
    counts, size, length = np.nan_to_num(counts), KINDS[kind], len(periods)
    if kind == "region-wide":
        everywhere = tuple(range(len(geography)))
        return Planted(kind, everywhere, periods, rng.poisson(size.multiple * counts[-length:]))
    columns = _place(geography, int(rng.integers(len(geography))), kind == "spike")
    before = counts[:-length, columns]
    recent = before[-_USUAL_PERIODS * (_DAYS if calendar.unit == "day" else 1) :]
    usual = recent.sum() / max(len(recent), 1)
    rates = np.full(length, size.cases * min(1, _WEEKS / length) + size.multiple * usual)
    if kind == "emerging":
        rates *= 2 * np.arange(1, length + 1) / (length + 1)
    shares = before[-round(calendar.per_year) :].sum(axis=0) + 1
    extra = rng.poisson(np.outer(rates, shares / shares.sum()))
    return Planted(kind, tuple(columns), periods, extra)


def _place(geography: Geography, centre: int, alone: bool) -> list[int]:
    if alone or geography.coordinates is None:
        return [centre]
    size = min(3 if len(geography) < _SMALL_MAP else 5, max(len(geography) // 2, 1))
    zones = nearest_zones(geography.coordinates, size, spherical=geography.spherical)
    chain = int(np.flatnonzero(np.asarray(zones.centres) == centre)[0])
    return sorted(zones.members[zones.starts[chain] : zones.starts[chain + 1]].tolist())


class Injected(Timeline):
    """A timeline with an outbreak's cases, which are reported as late as their period's own."""

    def __init__(self, timeline: Timeline, outbreak: Planted) -> None:
        self._timeline, self._outbreak = timeline, outbreak

    def __getattr__(self, name: str) -> Any:
        return getattr(self._timeline, name)

    def snapshot(self, period: int, now: int) -> Snapshot:
        snapshot, outbreak = self._timeline.snapshot(period, now), self._outbreak
        assert outbreak.extra is not None
        counts, first = snapshot.series.counts.copy(), snapshot.series.first_period
        everywhere = list(range(len(self.geography)))
        for each, extra in zip(outbreak.periods, outbreak.extra, strict=True):
            if first <= each <= period:
                final = self._timeline.total(everywhere, each, each, FOR_EVER - 1)
                arrived = min(np.nansum(counts[each - first]) / final, 1) if final else 1
                # Each location's cases cross the same whole numbers at different times.
                offsets = np.random.default_rng(each % 2**32).random(len(extra))
                counts[each - first, list(outbreak.columns)] += np.floor(extra * arrived + offsets)
        return replace(snapshot, series=replace(snapshot.series, counts=counts))
