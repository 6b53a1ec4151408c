"""Where a finding counts as being, when findings are joined into episodes and alerts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from surveil.domain.findings import DetectorResult, Finding
from surveil.domain.forecasts import Series
from surveil.domain.geography import Geography

_NEIGHBOURS = 4
_EXPLAINING = 2
_EARLIER = 52
_DEVIATIONS = 3


def placed(
    geography: Geography, series: Series, results: Sequence[DetectorResult]
) -> tuple[DetectorResult, ...]:
    """The results with each finding's footprint and neighbours.

    A rise in the total is everywhere, unless one location, or one detector's two best local
    clusters, hold most of it. Then it is there, or where the larger cluster is, and does not draw
    distant outbreaks into one alert.
    """
    best = [[f for f in r.findings[:_EXPLAINING] if not f.region_wide] for r in results]

    def place(finding: Finding) -> Finding:
        footprint = finding.locations
        if finding.region_wide and finding.excess > 0 and len(geography) > 1:
            footprint = _source(geography, series, best, finding) or footprint
        columns = [geography.index[location] for location in footprint]
        near = tuple(geography.ids[i] for i in neighbours(geography, columns))
        return replace(finding, footprint=footprint, neighbours=near, eligible=not finding.withheld)

    return tuple(replace(r, findings=tuple(map(place, r.findings))) for r in results)


def _source(
    geography: Geography, series: Series, best: Sequence[Sequence[Finding]], wide: Finding
) -> tuple[str, ...] | None:
    """The place that holds most of a rise, if there is one.

    A long outbreak wears its clusters' own excess down. So the counts are asked too: are a place's
    more than halfway from its earlier share of the total to having all of the rise?
    """
    start = max(series.calendar.period_of(wide.start) - series.first_period, 0)
    before = np.nansum(series.counts[:start][-_EARLIER:], axis=0) + 0.5
    shares, cases = before / before.sum(), np.nansum(series.counts[start:], axis=0)
    beyond = cases - shares * cases.sum()

    def hold_most(columns: list[int]) -> bool:
        rest = max(1 - shares[columns].sum(), 0)
        noise = _DEVIATIONS * math.sqrt(cases.sum() * rest * (1 - rest))
        return bool(rest > 1e-9 and beyond[columns].sum() > max(rest * wide.excess / 2, noise))

    for local in filter(None, best):
        columns = [geography.index[location] for each in local for location in each.locations]
        # Clusters that may cover much of the map were chosen for their excess, and prove little.
        few = len(columns) <= max(len(geography) / 4, _EXPLAINING)
        # A cluster's cases may be from before the rise.
        then = cases[columns].sum() - shares[columns].sum() * wide.expected
        large = 2 * sum(each.excess for each in local) > wide.excess
        if (large and (4 * then > wide.excess or not cases.any())) or (few and hold_most(columns)):
            return max(local, key=lambda each: each.excess).locations
    highest = int(beyond.argmax())
    return (geography.ids[highest],) if hold_most([highest]) else None


def neighbours(geography: Geography, columns: Sequence[int]) -> list[int]:
    """The locations next to a cluster. Clusters that touch are parts of one outbreak."""
    if geography.coordinates is None or len(columns) == len(geography):
        return []
    touching = _touching(geography)
    return sorted({near for column in columns for near in touching[column]}.difference(columns))


@lru_cache(maxsize=256)
def reach_bits(geography: Geography) -> list[int]:
    """For each location, an integer with its own bit set and those of its ``neighbours``."""
    if geography.coordinates is None:
        return [1 << column for column in range(len(geography))]
    return [sum(1 << column for column in near) for near in _touching(geography)]


@lru_cache(maxsize=256)
def _touching(geography: Geography) -> list[tuple[int, ...]]:
    """For each location: itself, its four nearest, and those that have it among theirs. Fewer on a
    small map. It holds both ways, or the order of two findings would decide whether they join.
    """
    points = np.asarray(geography.coordinates)
    if geography.spherical:
        lat, lon = np.radians(points).T
        points = np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )
    ranks = list(range(1, 2 + min(_NEIGHBOURS, len(geography) // 8)))
    touching = [{column} for column in range(len(geography))]
    for column, nearest in enumerate(KDTree(points).query(points, ranks)[1].tolist()):
        for near in nearest:
            touching[column].add(near)
            touching[near].add(column)
    return [tuple(each) for each in touching]
