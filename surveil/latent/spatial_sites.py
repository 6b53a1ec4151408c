"""Assigns case points to sites, which are given locations or the cells of a grid on a region."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import InputError
from surveil.latent.cells import numbers

EARTH_RADIUS_KM = 6371.0088

_MIN_AREA_SHARE = 1e-3
"""A region must fill at least this share of its bounding box."""

_MAX_CELLS_AWAY = 1.5
"""A point outside the region may be this many cell widths from the nearest cell's midpoint."""


def positions(name: str, values: ArrayLike, spherical: bool) -> Floats:
    """Checks the coordinates in the argument called ``name``, and returns them as [N, 2]."""
    array = numbers(name, values)
    if not array.size:
        return array.reshape(0, 2)
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"{name} has shape {array.shape}. Give two coordinates in each row.")
    bad = ~(np.abs(array) <= ((90, 360) if spherical else 1e15)).all(axis=1)
    if bad.any():
        wanted = "latitude and longitude in degrees" if spherical else "a finite x and y"
        raise InputError(f"{name}[{bad.argmax()}] is {array[bad][0].tolist()}. Give {wanted}.")
    return array


def unit_vectors(coordinates: Floats) -> Floats:
    """Converts latitudes and longitudes, [N, 2], to points on the unit sphere, [N, 3]."""
    lat, lon = np.radians(coordinates.T)
    return np.column_stack((np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)))


def nearest_site(points: Floats, sites: Floats, spherical: bool) -> Ints:
    """Returns the index of the site nearest to each point, [N]."""
    from scipy.spatial import KDTree

    if spherical:
        points, sites = unit_vectors(points), unit_vectors(sites)
    return np.asarray(KDTree(sites).query(points)[1], dtype=np.int64)


def spread_over(amounts: Floats, sites: Floats, spherical: bool, cells: Floats) -> Floats:
    """Divides each site's amount, [L], evenly among the ``cells``, [N, 2], nearest to that site.

    Returns each cell's amount, [N]. A site that is the nearest site of no cell gives its whole
    amount to its own nearest cell.
    """
    owners = nearest_site(cells, sites, spherical)
    owned = np.bincount(owners, minlength=len(sites))
    homes = nearest_site(sites[owned == 0], cells, spherical)
    shared: Floats = amounts[owners] / owned[owners]
    return shared + np.bincount(homes, amounts[owned == 0], len(cells))


def one_outline(rings: Sequence[Floats]) -> Floats:
    """Joins closed rings into one polygon.

    The line that connects a ring to the first ring is traversed both ways, so it encloses nothing.
    """
    if len(rings) == 1:
        return rings[0]
    return np.vstack([part for ring in rings for part in (ring, rings[0][:1])])


@dataclass(frozen=True, eq=False)
class Grid:
    """The L cells of a rectangular grid that lie within a region.

    coordinates: [L, 2], the midpoints of the cells.
    areas: [L], the cells' relative areas.
    centres: [L], true for the cells on which a window may be centred: every second cell in each
        direction.
    step: [2], the size of a cell along each coordinate.
    outline: [V, 2], the corners of the region.
    """

    coordinates: Floats
    areas: Floats
    centres: Bools
    step: Floats
    outline: Floats

    @classmethod
    def over(cls, region: Floats, cells: int, spherical: bool) -> "Grid":
        """Cuts a region into about ``cells`` square cells.

        ``region`` is a polygon, [V, 2], or two opposite corners of a rectangle, [2, 2].
        """
        if len(region) == 2:
            region = np.column_stack((region[[0, 1, 1, 0], 0], region[[0, 0, 1, 1], 1]))
        x, y = (region - region[:1]).T
        area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
        if not area or area < _MIN_AREA_SHARE * np.ptp(x) * np.ptp(y):
            raise InputError(
                "region has next to no area. Give two opposite corners, or a polygon's in order."
            )
        low, size = region.min(axis=0), np.ptp(region, axis=0)
        stretch = np.array([1, math.cos(math.radians(low[0] + size[0] / 2)) if spherical else 1])
        side = math.sqrt(area * stretch[1] / cells)
        shape = np.clip(np.round(size * stretch / side), 1, cells).astype(int)
        index = np.indices(shape.tolist()).reshape(2, -1).T
        middles = low + (index + 0.5) * size / shape
        kept = _inside(middles, region)
        if not kept.any():
            raise InputError("No cell of the grid lies in the region. Give a larger grid.")
        areas = np.cos(np.radians(middles[kept, 0])) if spherical else np.ones(kept.sum())
        return cls(middles[kept], areas, (index[kept] % 2 == 0).all(axis=1), size / shape, region)

    def locate(self, points: Floats, spherical: bool) -> Ints:
        """Returns the index of each point's cell, [N].

        A point may lie outside the outline by less than a cell. Any further out raises InputError.
        """
        cells = nearest_site(points, self.coordinates, spherical)
        far = points[
            (np.abs(points - self.coordinates[cells]) > _MAX_CELLS_AWAY * self.step).any(axis=1)
        ]
        if far.size and (stray := far[~_inside(far, self.outline)]).size:
            raise InputError(
                f"{len(stray):,} of the {len(points):,} points lie outside the region. Drop them "
                "or widen the region, and check the order of its coordinates."
            )
        return cells


def _inside(points: Floats, polygon: Floats) -> Bools:
    """Returns whether each point lies inside the polygon, [N], by the even-odd rule."""
    x, y = points.T
    inside = np.zeros(len(points), dtype=np.bool_)
    for edge in zip(polygon.tolist(), np.roll(polygon, 1, axis=0).tolist(), strict=True):
        # An edge that is traversed both ways must be rounded in the same way both times.
        (x0, y0), (x1, y1) = sorted(edge)
        if y0 != y1:
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside
