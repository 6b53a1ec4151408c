"""Zones that grow around each location: nearest neighbours, circles and ellipses."""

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


def nearest_zones(xy: ArrayLike, size: int = 25, *, spherical: bool = False) -> Zones:
    """Each location with its nearest neighbours: zones of 1 to ``size`` locations.

    ``xy`` is [L, 2]: x and y, or latitude and longitude in degrees if ``spherical``. ``size`` is
    capped at L. Equally distant neighbours enter one at a time, smaller coordinates first.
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
    """Circles that grow around each location, until one more would break a limit.

    The limits are ``size`` locations, ``max_radius`` (a chord in kilometres if ``spherical``) and
    ``max_share`` of the ``population`` [L], by default half. Without a population, ``max_share`` is
    of the locations. Locations at one position enter together, unless ``size`` is set.
    """
    points = points_of(xy, spherical)
    limits = _Limits.checked(len(points), size, max_radius, population, max_share)
    zones = _grown(points, limits, [(1.0, 0.0)])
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
    """Circles and ellipses in the plane, under the limits of ``circular_zones``.

    ``shapes`` maps each axis ratio s to its number of angles. ``max_radius`` limits the semiminor
    axis. Scores are multiplied by (4s / (1 + s)²) ** ``penalty``, which favours compact zones.
    """
    points = points_of(xy, spherical=False)
    limits = _Limits.checked(len(points), size, max_radius, population, max_share)
    penalty = number("penalty", penalty, 0, 100)
    if not isinstance(shapes, Mapping | None):
        raise InputError("shapes is not a mapping. Give axis ratios with their numbers of angles.")
    forms = [(1.0, 0.0)]
    for ratio, angles in (_ELLIPSES if shapes is None else shapes).items():
        ratio = number("an axis ratio in shapes", ratio, 1, 1000)
        angles = whole_number("a number of angles in shapes", angles, 1, 360)
        forms += [(ratio, 180 * k / angles) for k in range(angles)]
    zones = _grown(points, limits, forms)
    assert zones.shapes is not None
    ratios = zones.shapes[:, 0]
    return replace(zones, penalties=(4 * ratios / (1 + ratios) ** 2) ** penalty)


@dataclass(frozen=True)
class _Limits:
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
        people = np.full(locations, float(share is not None))
        if population is not None:
            people = weights("population", population, locations)
        return cls(
            locations if size is None else min(whole_number("size", size, 1), locations),
            math.inf if radius is None else number("max_radius", radius, 0) * (1 + 1e-12),
            people,
            number("max_share", 0.5 if share is None else share, 0, 1) * people.sum() * (1 + 1e-12),
            size is not None,
        )

    def chains(
        self, neighbours: Neighbours, centres: Ints
    ) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
        """Some centres at a time, with their chains' lengths, members and radii."""
        asked = min(64, self.size)
        while len(centres):
            unfinished = []
            for part in in_parts(centres, asked):
                near, far = neighbours.nearest(part, asked)
                fits = (far <= self.radius) & (self.population[near].cumsum(axis=1) <= self.people)
                done = ~fits[:, -1] | (asked == self.size)
                if not self.splits_positions:
                    first_left_out = near[np.arange(len(part)), fits.argmin(axis=1), None]
                    twins = neighbours.tree.data[near] == neighbours.tree.data[first_left_out]
                    fits &= fits[:, -1:] | ~twins.all(axis=2)
                fits &= done[:, None]
                yield part, fits.sum(axis=1), near[fits], far[fits]
                unfinished.append(part[~done])
            centres, asked = np.concatenate(unfinished), min(4 * asked, self.size)


def _neighbours(points: Floats, ratio: float, degrees: float) -> Neighbours:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    stretch = np.array([[cos / ratio, -sin], [sin / ratio, cos]])
    return Neighbours(points, None if ratio == 1 else points @ stretch)


def _grown(points: Floats, limits: _Limits, forms: list[tuple[float, float]]) -> Zones:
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
