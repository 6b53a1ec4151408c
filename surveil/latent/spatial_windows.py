"""Lists a map's candidate circles and ellipses: every centre, form and radius within the limits.

A form is a ratio of the axes together with an angle. A circle has only one form.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numba import njit
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import CannotRunError
from surveil.latent.spatial_sites import EARTH_RADIUS_KM, unit_vectors

Shape = Literal["circle", "ellipse"]
Rings = NDArray[np.uint8]

_RADII = 48
"""The most radii that are tried, including 0."""
_MOST_PAIRS = 500_000_000
"""The largest size of ``Layout.rings``, which has one byte for each site, centre and form."""
_ELLIPSES = [
    (aspect, math.pi * turn / turns, 1 / (4 * turns))
    for aspect, turns in ((1, 1), (1.5, 4), (2, 6), (3, 8))
    for turn in range(turns)
]
FORMS = {"circle": np.array([(1.0, 0.0, 1.0)]), "ellipse": np.array(_ELLIPSES)}
"""Each shape's forms, [F, 3]: the ratio of the axes, the angle and the prior probability."""

_SAMPLED_CENTRES = 64
"""The radii are chosen from the distances around at most this many centres."""

_RADIUS_MARGIN = 1e-7
"""The fraction by which each radius is enlarged, so that it includes the sites on its rim."""

_MIN_RADIUS_GAP = 1e-6
"""A radius is dropped unless it exceeds the one before by more than this fraction."""

_BLOCK_DISTANCES = 500_000
"""Roughly how many distances are computed at once."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The geometry of the candidate windows, which depends on the map and not on the counts.

    A row is one of C centres with one of F forms. A window is a row with one of R radii.

    centres: [C, 2], in order of their first coordinate.
    forms: [F, 3], the ratio of the axes, the angle and the prior probability.
    radii: [R], ascending from 0. An ellipse's radius is that of the circle of equal area.
    rings: [L, C·F], the index of the smallest radius at which each row includes each site, or R if
        none does.
    sizes: [C·F, R], the number of sites in each window.
    """

    centres: Floats
    forms: Floats
    radii: Floats
    rings: Rings
    sizes: Floats


def lay_out(
    sites: Floats, centres: Bools, spherical: bool, shape: Shape, most_sites: int, radius: float
) -> Layout:
    """Builds the layout of the ``sites``, [L, 2], with windows around those marked in ``centres``.

    The result is cached, because a stream is fitted again and again on the same map.
    """
    return _lay_out(sites.tobytes(), centres.tobytes(), spherical, shape, most_sites, radius)


@lru_cache(maxsize=4)
def _lay_out(
    site_bytes: bytes, chosen: bytes, spherical: bool, shape: Shape, most_sites: int, radius: float
) -> Layout:
    """Does the work of ``lay_out``. The arrays come as bytes, which can be a cache key."""
    sites, forms = np.frombuffer(site_bytes).reshape(-1, 2), FORMS[shape]
    is_centre = np.frombuffer(chosen, dtype=np.bool_)
    centres = np.unique(sites[is_centre] if is_centre.any() else sites, axis=0)
    if len(sites) * len(centres) * len(forms) > _MOST_PAIRS:
        raise CannotRunError(f"{len(sites):,} locations are too many for {shape}s; merge some")
    # The radii are quantiles of the distances that occur. They lie closest together at short
    # distances, where one more site matters most.
    sample = distances_from(
        sites, centres[:: len(centres) // _SAMPLED_CENTRES + 1], forms[:1], spherical
    )
    near = np.sort(sample, axis=0)[:most_sites]
    near = near[(near > 0) & (near <= radius)]
    steps = np.quantile(near, np.linspace(0, 1, _RADII - 1) ** 3) if near.size else near
    # Rounding must not separate sites that are equally far away, as they are on a grid.
    radii = np.unique(np.append(0, steps) * (1 + _RADIUS_MARGIN)).clip(max=radius)
    radii = radii[np.append(True, np.diff(radii) > _MIN_RADIUS_GAP * radii[1:])]
    blocks = np.array_split(centres, len(sites) * len(centres) * len(forms) // _BLOCK_DISTANCES + 1)
    rings = np.hstack(
        [
            radii.searchsorted(distances_from(sites, b, forms, spherical)).astype(np.uint8)
            for b in blocks
        ]
    )
    return Layout(centres, forms, radii, rings, _sums(rings, len(radii), np.ones(len(sites))))


def distances_from(sites: Floats, centres: Floats, forms: Floats, spherical: bool) -> Floats:
    """Returns the radius at which each centre and form reaches each site, [L, C·F].

    On the sphere the radii are in km, in a projection that keeps distances and bearings from the
    centre.
    """
    if spherical:
        points, lon = unit_vectors(sites), centres[:, 1]
        east = points @ unit_vectors(np.column_stack((0 * lon, lon + 90))).T
        north = points @ unit_vectors(np.column_stack((centres[:, 0] + 90, lon))).T
        sine = np.sqrt(east**2 + north**2)
        arc = np.arctan2(sine, points @ unit_vectors(centres).T)
        scale = np.where(arc < 1e-10, 0, EARTH_RADIUS_KM * arc / np.maximum(sine, 1e-300))
        east, north = east * scale, north * scale
    else:
        east, north = sites[:, :1] - centres[:, 0], sites[:, 1:] - centres[:, 1]
    aspect, cos, sin = forms[:, 0], np.cos(forms[:, 1]), np.sin(forms[:, 1])
    along = east[..., None] * cos + north[..., None] * sin
    across = north[..., None] * cos - east[..., None] * sin
    distances: Floats = np.sqrt(along**2 / aspect + across**2 * aspect)
    return distances.reshape(len(sites), len(centres) * len(forms))


class Windows:
    """The W windows of a layout that are within the size limits, with their prior.

    Windows are numbered row by row, and by radius within a row. In the prior, the centre is
    uniform, and the radius is exponential and rounded to the nearest of the layout's radii.

    rows, levels: [W], each window's row and the index of its radius.
    offsets: [C·F + 1], the number of each row's first window.
    breadth: [W], the logarithm of the number of sites in each window.
    centres: the number of centres that have a window.
    row_priors: [C·F], each row's log prior probability.
    """

    def __init__(self, layout: Layout, background: Floats, share: float, most_sites: int) -> None:
        self.layout = layout
        radii, forms = layout.radii, layout.forms
        held = _sums(layout.rings, len(radii), background)
        self._allowed = (held <= share * background.sum() * (1 + 1e-9)) & (
            layout.sizes <= most_sites
        )
        self.rows, self.levels = self._allowed.nonzero()
        self.offsets = np.append(0, self._allowed.sum(axis=1).cumsum())
        self.breadth = np.log(layout.sizes[self._allowed])
        self.centres = int(self._allowed[:: len(forms), 0].sum())
        self.row_priors = np.tile(np.log(forms[:, 2] / max(self.centres, 1)), len(layout.centres))
        self._bands = np.concatenate(([0], (radii[1:] + radii[:-1]) / 2, [np.inf]))
        self.log_rate_limits = (
            (math.log(0.1 / radii[-1]), math.log(40 / radii[1])) if len(radii) > 1 else (0.0, 1.0)
        )

    def radius_priors(self, log_rate: float) -> Floats:
        """Returns the log prior probability of each radius, [R], at this log rate."""
        scaled = math.exp(log_rate) * self._bands
        priors: Floats = np.log(-np.expm1(-np.diff(scaled))) - scaled[:-1]
        return priors

    def log_rate_for(self, placing: Ints) -> float:
        """Returns the log rate at which the prior's mean radius is that of these windows."""
        mean = self.layout.radii[self.levels[placing]].mean()
        spacing = self.layout.radii[:2][-1] / 4 or 1
        return float(np.clip(-math.log(max(mean, spacing)), *self.log_rate_limits))

    def null_height(self, k: int) -> float:
        """Returns the log of the greatest prior probability that k clusters do not overlap.

        It is reached as the radii shrink to 0, and is the probability of k different centres.
        """
        return float(np.log1p(-np.arange(k) / self.centres).sum())

    def sums(self, values: Floats) -> Floats:
        """Sums the sites' ``values``, [L], within each window, [W]."""
        sums: Floats = _sums(self.layout.rings, len(self.layout.radii), values)[self._allowed]
        return sums

    def coverage(self, masses: Floats) -> Floats:
        """Returns, for each site, [L], the total of the ``masses``, [W], of the windows over it."""
        table = np.zeros((len(self._allowed), len(self.layout.radii) + 1))
        table[self.rows, self.levels] = masses
        rows = np.flatnonzero(table.sum(axis=1) > 1e-12)
        beyond = table[rows, ::-1].cumsum(axis=1)[:, ::-1]
        covered = np.zeros(len(self.layout.rings))
        for row, tail in zip(rows.tolist(), beyond, strict=True):
            covered += tail.take(self.layout.rings[:, row])
        return covered

    def members(self, window: int) -> Ints:
        """Returns the indices of the sites in a window."""
        return np.flatnonzero(self.layout.rings[:, self.rows[window]] <= int(self.levels[window]))

    def clearance(self, window: int) -> Rings:
        """Returns how many of each row's radii include none of this window's sites, [C·F]."""
        clear: Rings = self.layout.rings[self.members(window)].min(axis=0)
        return clear

    def clear_of(self, placing: Ints) -> Ints:
        """Returns the indices of the windows that share no site with any window of the placing."""
        free = np.ones(len(self.rows), dtype=np.bool_)
        for window in placing:
            free &= self.levels < self.clearance(window)[self.rows]
        return np.flatnonzero(free)


def _sums(rings: Rings, radii: int, values: Floats) -> Floats:
    """Sums the sites' ``values``, [L], for every row and radius, [C·F, R]."""
    table = np.zeros((rings.shape[1], radii + 1))
    _add_to_rings(rings, values, table)
    return table[:, :-1].cumsum(axis=1)


@njit(nogil=True, cache=True)
def _add_to_rings(rings: Rings, values: Floats, table: Floats) -> None:
    """Adds each site's value to ``table``, in every row, at the radius that first includes it."""
    for site in range(len(values)):
        value = values[site]
        if value != 0:
            for row in range(rings.shape[1]):
                table[row, rings[site, row]] += value
