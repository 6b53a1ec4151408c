"""Which locations are near each other, for naming an outbreak's places and joining its parts."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from surveil.domain.arrays import Ints
from surveil.domain.geography import Geography

_MOST_NEAREST = 11
"""A location and ten others, which is the most that any caller needs."""

NEXT_DOOR, NEARBY = 4, 7
"""A location is next door to its four nearest, and nearby its seven nearest."""

_FULL_MAP = 32
"""On a smaller map so many would be most of it, so the numbers above shrink in proportion."""


@lru_cache(maxsize=256)
def nearest_locations(geography: Geography) -> Ints:
    """Returns [locations, K]: each column and then its nearest others, up to half of the map."""
    own = np.arange(len(geography))[:, None]
    most = min(_MOST_NEAREST, len(geography) // 2)
    if geography.coordinates is None or most < 2:
        return own
    found: Ints = KDTree(geography.points).query(geography.points, most)[1]
    # Where locations share their coordinates, a location need not be its own nearest.
    others = np.take_along_axis(found, np.argsort(found == own, axis=1, stable=True), axis=1)
    return np.hstack([own, others[:, :-1]])


@lru_cache(maxsize=256)
def touching(geography: Geography, nearest: int) -> list[frozenset[int]]:
    """Returns each location with those that it touches: its so many ``nearest``, those that face
    it, and those that have it among theirs.

    The relation holds both ways, so two clusters' order cannot matter."""
    reach = nearest * min(len(geography), _FULL_MAP) // _FULL_MAP
    sets = [set(row) for row in nearest_locations(geography)[:, : reach + 1].tolist()]
    if len(geography) >= _FULL_MAP and geography.coordinates is not None:
        for own, facing in zip(sets, _facing(geography), strict=True):
            own.update(facing)
    for column, others in enumerate([*map(tuple, sets)]):
        for other in others:
            sets[other].add(column)
    return [frozenset(each) for each in sets]


def _facing(geography: Geography) -> list[list[int]]:
    """Each location's near neighbours with no third one between them (Gabriel and Sokal 1969).

    Where locations lie in clumps, the nearest few alone would leave gaps that no outbreak crosses.
    """
    nearest = nearest_locations(geography)
    offsets = geography.points[nearest] - geography.points[:, None]
    # A third point lies in the circle on a pair's diameter if it sees them at an obtuse angle.
    angles = (offsets**2).sum(axis=2)[:, None, :] - offsets @ offsets.mT
    blocked = (angles <= 0) & ~np.eye(nearest.shape[1], dtype=bool)
    free = ~blocked[:, :, 1:].any(axis=2)
    return [row[own].tolist() for row, own in zip(nearest, free, strict=True)]


def neighbours(geography: Geography, columns: Iterable[int]) -> list[int]:
    """Returns the locations that touch a cluster and are not in it."""
    inside, near = set(columns), touching(geography, NEXT_DOOR)
    if len(inside) == len(geography):
        return []
    return sorted(set[int]().union(*(near[column] for column in inside)) - inside)


def connected_parts(geography: Geography, columns: Iterable[int], nearest: int) -> list[list[int]]:
    """Splits locations into groups that touch within themselves and not each other."""
    left, near, parts = set(columns), touching(geography, nearest), []
    while left:
        part = [min(left)]
        left.remove(part[0])
        for column in part:
            part += sorted(near[column] & left)
            left -= near[column]
        parts.append(sorted(part))
    return parts
