"""Adds simulated outbreaks to real counts."""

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
"""An outbreak lasts ``_WEEKS`` periods, or on a daily stream this many days."""

_USUAL_PERIODS = 8
"""A place's usual count is its mean over this many weeks, or longer periods, before the outbreak.
"""

_SMALL_MAP = 30
"""On a map with fewer locations than this, an outbreak covers 3 locations and not 5."""


@dataclass(frozen=True, eq=False)
class Planted:
    """An outbreak in some ``columns`` and ``periods``. extra: [periods, columns], if injected."""

    kind: str
    columns: tuple[int, ...]
    periods: range
    extra: Ints | None = None


def duration(kind: str, calendar: Calendar) -> int:
    """Returns the number of periods that an injected outbreak of this kind lasts."""
    return 1 if kind == "spike" else _DAYS if calendar.unit == "day" else _WEEKS


def plant(
    kind: str,
    calendar: Calendar,
    geography: Geography,
    counts: Floats,
    periods: range,
    rng: np.random.Generator,
) -> Planted:
    """Draws an outbreak in these periods, at a random place. ``counts`` is [T, L], up to their end.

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
    """Returns the columns of a location and its nearest neighbours, or of the location alone."""
    if alone or geography.coordinates is None:
        return [centre]
    size = min(3 if len(geography) < _SMALL_MAP else 5, max(len(geography) // 2, 1))
    zones = nearest_zones(geography.coordinates, size, spherical=geography.spherical)
    chain = int(np.flatnonzero(np.asarray(zones.centres) == centre)[0])
    return sorted(zones.members[zones.starts[chain] : zones.starts[chain + 1]].tolist())


class Injected(Timeline):
    """A timeline with added outbreaks, whose cases are reported as late as the real ones."""

    def __init__(self, timeline: Timeline, *outbreaks: Planted) -> None:
        self._timeline, self._everywhere = timeline, list(range(len(timeline.geography)))
        self._extra: dict[int, Floats] = {}
        for outbreak in outbreaks:
            assert outbreak.extra is not None
            for period, cases in zip(outbreak.periods, outbreak.extra, strict=True):
                row = self._extra.setdefault(period, np.zeros(len(self._everywhere)))
                row[list(outbreak.columns)] += cases
        self._final = {p: timeline.total(self._everywhere, p, p, FOR_EVER - 1) for p in self._extra}

    def __getattr__(self, name: str) -> Any:
        # Unpickling looks attributes up before there is a timeline to ask.
        return getattr(object.__getattribute__(self, "_timeline"), name)

    def snapshot(self, period: int, now: int) -> Snapshot:
        snapshot = self._timeline.snapshot(period, now)
        counts, first = snapshot.series.counts.copy(), snapshot.series.first_period
        for each in (each for each in self._extra if first <= each <= period):
            counts[each - first] += self._arrived(each, float(np.nansum(counts[each - first])))
        return replace(snapshot, series=replace(snapshot.series, counts=counts))

    def total(self, columns: list[int], first: int, last: int, now: int) -> float:
        real = self._timeline.total
        return real(columns, first, last, now) + sum(
            float(self._arrived(each, real(self._everywhere, each, each, now))[columns].sum())
            for each in range(first, last + 1)
            if each in self._extra
        )

    def _arrived(self, period: int, known: float) -> Floats:
        """Returns the extra cases that have been reported once ``known`` of the real ones have."""
        if known >= self._final[period]:
            return self._extra[period]
        # Each location's cases cross the same whole numbers at different times.
        offsets = np.random.default_rng(period % 2**32).random(len(self._everywhere))
        cases: Floats = np.floor(self._extra[period] * known / self._final[period] + offsets)
        return cases
