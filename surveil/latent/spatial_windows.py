"""The candidate circles and ellipses: every centre, form and radius within the size limits."""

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
_MOST_PAIRS = 500_000_000
_ELLIPSES = [
    (aspect, math.pi * turn / turns, 1 / (4 * turns))
    for aspect, turns in ((1, 1), (1.5, 4), (2, 6), (3, 8))
    for turn in range(turns)
]
FORMS = {"circle": np.array([(1.0, 0.0, 1.0)]), "ellipse": np.array(_ELLIPSES)}


@dataclass(frozen=True, eq=False)
class Layout:
    """What depends on the map alone. A row is one of C centres with one of F forms.

    ``centres``, [C, 2], are in order of their first coordinate. ``forms``, [F, 3], hold the ratio
    of the axes, the angle and the prior chance. ``radii``, [R], start at 0, and are those of a
    circle of equal area. ``rings``, [L, C·F], is the first radius at which a row takes in a site.
    ``sizes``, [C·F, R], counts the sites in each window.
    """

    centres: Floats
    forms: Floats
    radii: Floats
    rings: Rings
    sizes: Floats


def lay_out(
    sites: Floats, centres: Bools, spherical: bool, shape: Shape, most_sites: int, radius: float
) -> Layout:
    """Remembered, as a stream is fitted again and again on one map."""
    return _lay_out(sites.tobytes(), centres.tobytes(), spherical, shape, most_sites, radius)


@lru_cache(maxsize=4)
def _lay_out(
    site_bytes: bytes, chosen: bytes, spherical: bool, shape: Shape, most_sites: int, radius: float
) -> Layout:
    sites, forms = np.frombuffer(site_bytes).reshape(-1, 2), FORMS[shape]
    is_centre = np.frombuffer(chosen, dtype=np.bool_)
    centres = np.unique(sites[is_centre] if is_centre.any() else sites, axis=0)
    if len(sites) * len(centres) * len(forms) > _MOST_PAIRS:
        raise CannotRunError(f"{len(sites):,} locations are too many for {shape}s; merge some")
    # The radii follow the distances that occur, closely where one more site matters most.
    sample = distances_from(sites, centres[:: len(centres) // 64 + 1], forms[:1], spherical)
    near = np.sort(sample, axis=0)[:most_sites]
    near = near[(near > 0) & (near <= radius)]
    steps = np.quantile(near, np.linspace(0, 1, _RADII - 1) ** 3) if near.size else near
    # Sites at one distance, as on a grid, must not be parted by rounding.
    radii = np.unique(np.append(0, steps) * (1 + 1e-7)).clip(max=radius)
    radii = radii[np.append(True, np.diff(radii) > 1e-6 * radii[1:])]
    blocks = np.array_split(centres, len(sites) * len(centres) * len(forms) // 500_000 + 1)
    rings = np.hstack(
        [
            radii.searchsorted(distances_from(sites, b, forms, spherical)).astype(np.uint8)
            for b in blocks
        ]
    )
    return Layout(centres, forms, radii, rings, _sums(rings, len(radii), np.ones(len(sites))))


def distances_from(sites: Floats, centres: Floats, forms: Floats, spherical: bool) -> Floats:
    """[L, C·F]. On the sphere, in km on a map that keeps distance and bearing from the centre."""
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
    """The W windows within the limits, row by row, and by radius within a row.

    The prior takes the centre evenly, and the radius as exponential, rounded to the nearest radius.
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
        """The log chance of each radius, [R]."""
        scaled = math.exp(log_rate) * self._bands
        priors: Floats = np.log(-np.expm1(-np.diff(scaled))) - scaled[:-1]
        return priors

    def log_rate_for(self, placing: Ints) -> float:
        """The rate at which the mean radius is that of these windows."""
        mean = self.layout.radii[self.levels[placing]].mean()
        spacing = self.layout.radii[:2][-1] / 4 or 1
        return float(np.clip(-math.log(max(mean, spacing)), *self.log_rate_limits))

    def null_height(self, k: int) -> float:
        """log max P(k clusters): as the radii shrink, the chance of k different centres."""
        return float(np.log1p(-np.arange(k) / self.centres).sum())

    def sums(self, values: Floats) -> Floats:
        """Of the sites' ``values``, [L], in each window, [W]."""
        sums: Floats = _sums(self.layout.rings, len(self.layout.radii), values)[self._allowed]
        return sums

    def coverage(self, masses: Floats) -> Floats:
        """The sum of the windows' ``masses``, [W], over each site, [L]."""
        table = np.zeros((len(self._allowed), len(self.layout.radii) + 1))
        table[self.rows, self.levels] = masses
        rows = np.flatnonzero(table.sum(axis=1) > 1e-12)
        beyond = table[rows, ::-1].cumsum(axis=1)[:, ::-1]
        covered = np.zeros(len(self.layout.rings))
        for row, tail in zip(rows.tolist(), beyond, strict=True):
            covered += tail.take(self.layout.rings[:, row])
        return covered

    def members(self, window: int) -> Ints:
        return np.flatnonzero(self.layout.rings[:, self.rows[window]] <= int(self.levels[window]))

    def clearance(self, window: int) -> Rings:
        """How many of each row's radii keep clear of a window's sites, [C·F]."""
        clear: Rings = self.layout.rings[self.members(window)].min(axis=0)
        return clear

    def clear_of(self, placing: Ints) -> Ints:
        """The windows that share no site with any of these."""
        free = np.ones(len(self.rows), dtype=np.bool_)
        for window in placing:
            free &= self.levels < self.clearance(window)[self.rows]
        return np.flatnonzero(free)


def _sums(rings: Rings, radii: int, values: Floats) -> Floats:
    table = np.zeros((rings.shape[1], radii + 1))
    _add_to_rings(rings, values, table)
    return table[:, :-1].cumsum(axis=1)


@njit(nogil=True, cache=True)
def _add_to_rings(rings: Rings, values: Floats, table: Floats) -> None:
    """Add each site's value to its ring of every row. A window is the rings up to its radius."""
    for site in range(len(values)):
        value = values[site]
        if value != 0:
            for row in range(rings.shape[1]):
                table[row, rings[site, row]] += value
