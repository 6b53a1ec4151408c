"""Finds each location's neighbours in order of distance, without a matrix of all pairs."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from surveil.domain.arrays import Floats, Ints
from surveil.domain.errors import InputError
from surveil.scans.arguments import floats, refuse_where

EARTH_RADIUS = 6367.0
"""The radius in kilometres. It is SaTScan's, so that a ``max_radius`` gives the same zones."""

_ENTRIES_AT_ONCE = 2**18
"""The most neighbours that are looked up in one batch, which limits the memory used."""


def points_of(xy: ArrayLike, spherical: bool) -> Floats:
    """Validates coordinates, and returns points [L, 2] in the plane or [L, 3] on the globe.

    Straight-line distances between points on the globe rank the same as great-circle distances.
    """
    points = floats("xy", xy)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise InputError(
            f"xy has the shape {points.shape}. Give a row of two coordinates for each location."
        )
    refuse_where("xy", points, ~(np.abs(points) < 1e100), "Give every location a position.")
    if not spherical:
        return points
    remedy = "Give latitude, then longitude, in degrees, or spherical=False for x and y."
    refuse_where("xy", points, np.abs(points) > [90, 360], remedy)
    latitude, longitude = np.radians(points).T
    ring = np.cos(latitude)
    axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    directions: Floats = np.column_stack(axes)
    return EARTH_RADIUS * directions


def arc(chord: Floats) -> Floats:
    """Converts chords through the globe to great-circle distances, both in kilometres."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))


class Neighbours:
    """Finds the locations nearest to a centre, in a reproducible order.

    The centre comes first. Equally distant locations follow by x, then y, then z, then index.
    Distances are equal if they differ by rounding alone.

    metric: [L, 2], the points under a linear map. If given, distances are measured between these.
    """

    def __init__(self, points: Floats, metric: Floats | None = None) -> None:
        self.tree = KDTree(points if metric is None else metric)
        self.rank = np.argsort(np.lexsort(points.T[::-1]))
        self.rounding = 1e-14 * float(np.abs(self.tree.data).max())

    @property
    def tour(self) -> Ints:
        """All locations, [L], in an order that keeps near locations together."""
        return np.asarray(self.tree.indices, np.int64)

    def nearest(self, centres: Ints, size: int) -> tuple[Ints, Floats]:
        """Returns the indices and the distances of the nearest locations, both [centres, size].

        Where a tie in distance runs past the last neighbour fetched, more neighbours are fetched.
        """
        indices = np.empty((len(centres), size), np.int64)
        distances = np.empty(indices.shape)
        pending, extra = np.arange(len(centres)), 1
        while len(pending):
            asked = min(size + extra, self.tree.n)
            cut_ties = []
            for rows in in_parts(pending, asked):
                found_distances, found = self.tree.query(
                    self.tree.data[centres[rows]], range(1, asked + 1)
                )
                distance_rank = np.cumsum(
                    np.diff(found_distances, prepend=0) > self.rounding, axis=1
                )
                key = np.where(
                    found == centres[rows, None], -1, distance_rank * self.tree.n + self.rank[found]
                )
                order = np.argsort(key, axis=1, kind="stable")[:, :size]
                indices[rows] = np.take_along_axis(found, order, axis=1)
                distances[rows] = found_distances[:, :size]
                cut_ties.append(
                    rows[
                        (distance_rank[:, size - 1] == distance_rank[:, -1]) & (asked < self.tree.n)
                    ]
                )
            pending, extra = np.concatenate(cut_ties), extra * 8
        return indices, distances


def in_parts(rows: Ints, width: int) -> Iterator[Ints]:
    """Splits the rows into batches, so that an array [batch, width] stays small."""
    step = max(1, _ENTRIES_AT_ONCE // width)
    return (rows[first : first + step] for first in range(0, len(rows), step))
