"""Builds flexibly shaped zones (Tango and Takahashi 2005), and finds adjacency from outlines."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import InputError
from surveil.scans.arguments import floats, number, refuse_where, whole_number
from surveil.scans.neighbours import Neighbours, arc, points_of
from surveil.scans.zones import Zones, chained, refuse_if_too_many

_MAX_SIZE = 60
"""The largest ``size``. A set of a centre's neighbours must fit in the bits of one integer."""


def flexible_zones(
    xy: ArrayLike, adjacency: ArrayLike, size: int = 10, *, spherical: bool = False
) -> Zones:
    """Builds every connected set that holds a location and lies within its ``size`` nearest.

    >>> zones = flexible_zones([[0, 0], [1, 0], [2, 0]], [[0, 1], [1, 2]], size=3)
    >>> sorted(zones)
    [(0,), (0, 1), (0, 1, 2), (1,), (1, 2), (2,)]

    xy: [locations, 2], the x and y of each location, in the order of the columns of the counts.
    adjacency: [pairs, 2], the column indices of each two locations that touch, in either order.
        ``adjacent_pairs`` finds them from outlines.
    size: how many nearest locations a zone is chosen from, including the centre; at most 60. The
        number of zones nearly doubles with each step in ``size``.
    spherical: if true, ``xy`` holds latitude and longitude in degrees.

    Returns ``Zones``, to pass to a scan. Raises InputError for an argument that is not valid, or if
    the zones would not fit in memory.
    """
    points = points_of(xy, spherical)
    locations = len(points)
    size = whole_number("size", min(whole_number("size", size, 1), locations), 1, _MAX_SIZE)
    near, far = Neighbours(points).nearest(np.arange(locations), size)
    links = _links(near, _checked_pairs(adjacency, locations))
    refuse_if_too_many(_estimated_count(links), "Lower size.", members_each=size / 4)
    chains, total = _enumerate(
        links, np.empty(0, np.uint8), np.empty(0, np.bool_), np.empty((0, 2), np.int64)
    )
    ranks, closes = np.empty(total, np.uint8), np.empty(total, np.bool_)
    heads = np.empty((chains, 2), np.int64)
    _enumerate(links, ranks, closes, heads)
    centres, lengths = heads.T.copy()
    offsets = np.repeat(np.arange(chains) * size, lengths)
    furthest = np.maximum.accumulate(offsets + ranks) - offsets
    rows = np.repeat(centres, lengths)
    zones = chained(locations, near[rows, ranks], lengths, closes)
    return replace(zones, centres=centres, radii=(arc(far) if spherical else far)[rows, furthest])


def _checked_pairs(adjacency: ArrayLike, locations: int) -> Ints:
    """Validates the adjacency, and returns it as [pairs, 2] column indices."""
    pairs = floats("adjacency", adjacency)
    if pairs.size and pairs.shape[1:] != (2,):
        raise InputError(
            f"adjacency has the shape {pairs.shape}. Give a row of two column indices for each "
            "pair of neighbours."
        )
    bad = ~((pairs >= 0) & (pairs < locations) & (pairs == np.floor(pairs)))
    refuse_where("adjacency", pairs, bad, f"Give a column index from 0 to {locations - 1}.")
    return pairs.astype(np.int64).reshape(-1, 2)


def _links(near: Ints, pairs: Ints) -> Ints:
    """Returns bit masks [L, size] of which of each centre's nearest locations touch.

    Bit j of entry [c, i] is set if the i-th and the j-th nearest locations of centre c are
    adjacent.
    """
    locations, size = near.shape
    codes = np.sort(
        np.concatenate([pairs @ [locations, 1], pairs @ [1, locations], [locations**2]])
    )
    links = np.zeros(near.shape, np.int64)
    for j in range(size):
        asked = near * locations + near[:, j, None]
        links |= (codes[codes.searchsorted(asked)] == asked).astype(np.int64) << j
    return links


def _estimated_count(links: Ints, probes: int = 20_000) -> float:
    """Estimates the number of zones by Knuth's (1975) random probes.

    Each probe tosses a coin to take or leave each adjacent location. A zone that is reached by d
    tosses stands for 2ᵈ zones.
    """
    rng = np.random.default_rng(0)
    centres = rng.integers(len(links), size=probes)
    decided, reach, weight = np.ones(probes, np.int64), links[centres, 0], np.ones(probes)
    for _ in range(links.shape[1]):
        frontier = reach & ~decided
        bit = frontier & -frontier
        taken = (bit > 0) & (rng.random(probes) < 0.5)
        reach = reach | links[centres, np.bitwise_count(bit - 1) * taken]
        decided |= bit
        weight[bit > 0] *= 2
    return float(weight.mean() * len(links))


@njit(nogil=True, cache=True)
def _enumerate(
    links: Ints, ranks: NDArray[np.uint8], closes: Bools, heads: Ints
) -> tuple[int, int]:
    """Counts the chains and their members, and writes them out if the arrays are not empty.

    A chain keeps taking the nearest location that touches it. Excluding that location for good
    starts another chain, so each of a centre's connected sets comes up once.

    links: from ``_links``.
    ranks: [M], receives each member's rank among the centre's neighbours.
    closes: [M], receives whether the chain up to each member is a zone.
    heads: [C, 2], receives each chain's centre and length.
    """
    waiting = [(1, 1)]
    chains = total = 0
    for centre in range(len(links)):
        while waiting:
            prefix, decided = waiting.pop()
            start, inside, reach = total, 0, 0
            while choices := (prefix & ~inside) or (reach & ~decided):
                bit, rank = choices & -choices, 0
                while bit >> rank > 1:
                    rank += 1
                is_new = not prefix & bit
                if is_new and choices != bit:
                    waiting.append((inside, decided | bit))
                if len(ranks):
                    ranks[total], closes[total] = rank, is_new or decided == 1
                inside, decided, reach = inside | bit, decided | bit, reach | links[centre, rank]
                total += 1
            if len(heads):
                heads[chains, 0], heads[chains, 1] = centre, total - start
            chains += 1
        waiting.append((1, 1))
    return chains, total


def adjacent_pairs(outlines: Iterable[Iterable[ArrayLike]], tolerance: float = 1e-9) -> Ints:
    """Finds the pairs of locations whose outlines share a vertex, for ``flexible_zones``.

    >>> squares = [[[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1]]] for x in (0, 1, 5)]
    >>> adjacent_pairs(squares).tolist()
    [[0, 1]]

    outlines: a list of rings for each location. A ring is [vertices, 2], as in a GeoJSON polygon.
    tolerance: the largest distance at which two vertices count as the same, in their own units.

    Returns an array [pairs, 2] of location indices. Each pair is given once, the smaller index
    first. Raises InputError for a ring or a tolerance that is not valid.
    """
    tolerance = number("tolerance", tolerance, 0)
    corners: list[Floats] = [np.empty((0, 2))]
    owners = [-1]
    for location, rings in enumerate(outlines):
        for i, ring in enumerate(rings):
            name = f"outlines[{location}][{i}]"
            vertices = floats(name, ring)
            if vertices.ndim != 2 or vertices.shape[1] < 2 or not np.isfinite(vertices).all():
                raise InputError(f"{name} is not a ring. Give a list of [x, y] vertices.")
            corners.append(vertices[:, :2])
            owners.append(location)
    owner = np.repeat(owners, [len(ring) for ring in corners])
    close = KDTree(np.concatenate(corners)).query_pairs(tolerance, output_type="ndarray")
    pairs = owner[close]
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
