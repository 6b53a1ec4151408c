"""Builds zones that grow around each location: nearest neighbours, circles and ellipses."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Floats, Ints
from surveil.domain.errors import InputError
from surveil.scans.arguments import number, weights, whole_number
from surveil.scans.neighbours import Neighbours, arc, in_parts, points_of
from surveil.scans.zones import Zones, chained, refuse_if_too_many

_ELLIPSES = {1.5: 4, 2.0: 6, 3.0: 9, 4.0: 12, 5.0: 15}
"""SaTScan's axis ratios, each with its number of angles."""

_DEFAULT_MAX_SHARE = 0.5
"""The largest share of the population in a zone, if the caller gives no ``max_share``."""

_MAX_AXIS_RATIO = 1000
"""The largest axis ratio that ``shapes`` may hold."""

_MAX_ANGLES = 360
"""The most angles that ``shapes`` may give one axis ratio."""

_MAX_PENALTY = 100
"""The largest exponent of the penalty on long ellipses."""


def nearest_zones(xy: ArrayLike, size: int = 25, *, spherical: bool = False) -> Zones:
    """Builds the zones made of each location and its nearest neighbours, up to ``size`` in all.

    >>> zones = nearest_zones([[0, 0], [1, 0], [5, 0]], size=2)
    >>> sorted(zones)
    [(0,), (0, 1), (1,), (1, 2), (2,)]

    xy: [locations, 2], the x and y of each location, in the order of the columns of the counts.
    size: the most locations in a zone, including the centre. It is capped at the number of
        locations. Equally distant neighbours enter one at a time, smaller coordinates first.
    spherical: if true, ``xy`` holds latitude and longitude in degrees.

    Returns ``Zones``, to pass to a scan. Raises InputError for an argument that is not valid, or if
    the zones would not fit in memory.
    """
    return circular_zones(xy, size=whole_number("size", size, 1), spherical=spherical)


def circular_zones(
    xy: ArrayLike,
    *,
    size: int | None = None,
    max_radius: float | None = None,
    population: ArrayLike | None = None,
    max_share: float | None = None,
    spherical: bool = False,
) -> Zones:
    """Builds circles that grow around each location until the next location would break a limit.

    >>> zones = circular_zones([[0, 0], [1, 0], [5, 0]], max_radius=2)
    >>> sorted(zones)
    [(0,), (0, 1), (1,), (2,)]

    xy: [locations, 2], the x and y of each location, in the order of the columns of the counts.
    size: the most locations in a zone. Locations at the same position enter a zone together, unless
        ``size`` is set.
    max_radius: the largest radius, in the units of ``xy``. If ``spherical``, it is a chord in
        kilometres.
    population: [locations], the number of people at each location.
    max_share: the largest share of the population in a zone, by default half. Without a
        ``population`` it is a share of the locations, and by default there is no such limit.
    spherical: if true, ``xy`` holds latitude and longitude in degrees.

    Returns ``Zones``, to pass to a scan. Raises InputError for an argument that is not valid, or if
    the zones would not fit in memory.
    """
    points = points_of(xy, spherical)
    limits = _Limits.checked(len(points), size, max_radius, population, max_share)
    zones = _grow_zones(points, limits, [(1.0, 0.0)])
    assert zones.radii is not None
    return replace(zones, radii=arc(zones.radii) if spherical else zones.radii, shapes=None)


def elliptic_zones(
    xy: ArrayLike,
    *,
    size: int | None = None,
    max_radius: float | None = None,
    population: ArrayLike | None = None,
    max_share: float | None = None,
    shapes: Mapping[float, int] | None = None,
    penalty: float = 0.5,
) -> Zones:
    """Builds circles and ellipses that grow around each location, in the plane.

    Only an ellipse can join the two outer locations here without the middle one:

    >>> xy = [[0, 0], [2, 1], [4, 0]]
    >>> (0, 2) in circular_zones(xy, size=2), (0, 2) in elliptic_zones(xy, size=2)
    (False, True)

    xy: [locations, 2], the x and y of each location. Project latitudes and longitudes first.
    size, population, max_share: limits on a zone, as in ``circular_zones``.
    max_radius: the largest semiminor axis, in the units of ``xy``.
    shapes: maps each axis ratio (long axis / short axis) to its number of evenly spaced angles. The
        default is SaTScan's, {1.5: 4, 2: 6, 3: 9, 4: 12, 5: 15}. Circles are always included.
    penalty: how strongly compact zones are favoured. The score of an ellipse with the axis ratio s
        is multiplied by (4s / (1 + s)²) ** penalty, so 0 means no penalty.

    Returns ``Zones``, to pass to a scan. Raises InputError for an argument that is not valid, or if
    the zones would not fit in memory.
    """
    points = points_of(xy, spherical=False)
    limits = _Limits.checked(len(points), size, max_radius, population, max_share)
    penalty = number("penalty", penalty, 0, _MAX_PENALTY)
    if not isinstance(shapes, Mapping | None):
        raise InputError("shapes is not a mapping. Give axis ratios with their numbers of angles.")
    forms = [(1.0, 0.0)]
    for ratio, angles in (_ELLIPSES if shapes is None else shapes).items():
        ratio = number("an axis ratio in shapes", ratio, 1, _MAX_AXIS_RATIO)
        angles = whole_number("a number of angles in shapes", angles, 1, _MAX_ANGLES)
        forms += [(ratio, 180 * k / angles) for k in range(angles)]
    zones = _grow_zones(points, limits, forms)
    assert zones.shapes is not None
    ratios = zones.shapes[:, 0]
    return replace(zones, penalties=(4 * ratios / (1 + ratios) ** 2) ** penalty)


@dataclass(frozen=True)
class _Limits:
    """Holds the checked limits at which a zone stops growing.

    size, radius: the most locations in a zone, and its largest radius.
    population, people: [L], each location's population, and the most people in a zone.
    splits_positions: whether locations at the same position may enter a zone separately.
    """

    size: int
    radius: float
    population: Floats
    people: float
    splits_positions: bool

    @classmethod
    def checked(
        cls,
        locations: int,
        size: int | None,
        radius: float | None,
        population: ArrayLike | None,
        share: float | None,
    ) -> "_Limits":
        """Validates a zone builder's arguments, and fills in the limits that were not given."""
        people = np.full(locations, float(share is not None))
        if population is not None:
            people = weights("population", population, locations)
        return cls(
            locations if size is None else min(whole_number("size", size, 1), locations),
            math.inf if radius is None else number("max_radius", radius, 0) * (1 + 1e-12),
            people,
            number("max_share", _DEFAULT_MAX_SHARE if share is None else share, 0, 1)
            * people.sum()
            * (1 + 1e-12),
            size is not None,
        )

    def chains(
        self, neighbours: Neighbours, centres: Ints
    ) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
        """Yields batches of centres, with the lengths, members and radii of their chains.

        A centre whose neighbours all fit the limits gets a length of 0 in its batch, and is tried
        again with four times as many neighbours.
        """
        asked = min(64, self.size)
        while len(centres):
            unfinished = []
            for part in in_parts(centres, asked):
                indices, distances = neighbours.nearest(part, asked)
                fits = (distances <= self.radius) & (
                    self.population[indices].cumsum(axis=1) <= self.people
                )
                done = ~fits[:, -1] | (asked == self.size)
                if not self.splits_positions:
                    first_left_out = indices[np.arange(len(part)), fits.argmin(axis=1), None]
                    same_position = (
                        neighbours.tree.data[indices] == neighbours.tree.data[first_left_out]
                    )
                    fits &= fits[:, -1:] | ~same_position.all(axis=2)
                fits &= done[:, None]
                yield part, fits.sum(axis=1), indices[fits], distances[fits]
                unfinished.append(part[~done])
            centres, asked = np.concatenate(unfinished), min(4 * asked, self.size)


def _neighbours(points: Floats, ratio: float, degrees: float) -> Neighbours:
    """Returns a neighbour search whose contours of distance are ellipses of this shape."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    stretch = np.array([[cos / ratio, -sin], [sin / ratio, cos]])
    return Neighbours(points, None if ratio == 1 else points @ stretch)


def _grow_zones(points: Floats, limits: _Limits, forms: list[tuple[float, float]]) -> Zones:
    """Grows a chain around every location for each form, which is an axis ratio and an angle.

    A sample of centres is grown first, to refuse settings that would not fit in memory.
    """
    plain = Neighbours(points)
    sample = plain.tour[:: max(1, len(points) // 32)]
    sampled = sum(len(part[2]) for part in limits.chains(plain, sample))
    refuse_if_too_many(
        sampled / len(sample) * len(points) * len(forms), "Limit their size or their radius."
    )
    parts = [
        (*part, np.tile(form, (len(part[0]), 1)))
        for form in forms
        for part in limits.chains(_neighbours(points, *form), plain.tour)
    ]
    centres, lengths, members, radii, shapes = map(np.concatenate, zip(*parts, strict=True))
    del parts
    if not len(members):
        raise InputError("every location alone holds more than max_share of the people. Raise it.")
    order = np.argsort(np.argsort(plain.tour)[centres], kind="stable")
    order = order[lengths[order] > 0]
    shift = np.cumsum(lengths)[order] - np.cumsum(lengths[order])
    entries = np.arange(len(members)) + np.repeat(shift, lengths[order])
    members, radii, lengths = members[entries], radii[entries], lengths[order]
    closes = np.ones(len(members), np.bool_)
    if not limits.splits_positions:
        position = np.unique(points, axis=0, return_inverse=True)[1].ravel()[members]
        closes[:-1] = position[:-1] != position[1:]
        closes[np.cumsum(lengths) - 1] = True
    zones = chained(len(points), members, lengths, closes)
    return replace(zones, centres=centres[order], radii=radii, shapes=shapes[order])
