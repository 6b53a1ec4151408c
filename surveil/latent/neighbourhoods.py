"""The windows of the prospective spatial model, whose number grows only as the map does."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.latent.spatial_sites import unit_vectors
from surveil.latent.spatial_windows import FORMS, Shape, distances_from

_AROUND_EVERY_SITE = 16
_SIZES_AN_OCTAVE = 3
# The longest ellipse lies in a circle of three times its area.
_SEARCHED = {"circle": 1, "ellipse": 4}


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Rows of sites, each in order of distance from its centre. A window is the start of a row.

    ``offsets``, [rows + 1], point into ``members``, [E]. ``priors``, [E], is the chance of the
    window that ends with each member, and 0 where none does.
    """

    offsets: Ints
    members: Ints
    priors: Floats

    def window(self, last: int) -> Ints:
        """The sites of the window that ends at this position of ``members``."""
        first = self.offsets[self.offsets.searchsorted(last, side="right") - 1]
        return self.members[first : last + 1]

    def within(self, background: Floats, share: float) -> Floats:
        """``priors`` for the windows of one site or at most this share of the background, [L]."""
        running = np.append(0, background[self.members].cumsum())
        held = running[1:] - running[self.offsets[:-1]].repeat(np.diff(self.offsets))
        allowed = held <= share * background.sum() * (1 + 1e-6)
        allowed[self.offsets[:-1]] = True
        priors: Floats = self.priors * allowed / (self.priors * allowed).sum()
        return priors


def neighbourhoods(
    sites: Floats,
    spherical: bool = False,
    shape: Shape = "circle",
    max_locations: int | None = None,
    max_radius: float = math.inf,
) -> Neighbourhoods:
    """The windows of up to half the ``sites``, [L, 2]. They are remembered for each map.

    A window has at least s sites with a prior chance of 1/s, which gives about the same to every
    window in any tiling of the map. Sizes rise by a quarter. Those up to 16 lie around every site,
    those up to 32 around every second one, and so on.
    """
    most = max(1, min(max_locations or len(sites), len(sites) // 2))
    site_bytes = np.ascontiguousarray(sites, dtype=np.float64).tobytes()
    return _neighbourhoods(site_bytes, spherical, shape, most, max_radius)


@lru_cache(maxsize=32)
def _neighbourhoods(
    site_bytes: bytes, spherical: bool, shape: Shape, most: int, radius: float
) -> Neighbourhoods:
    from scipy.spatial import KDTree

    sites, forms = np.frombuffer(site_bytes).reshape(-1, 2), FORMS[shape]
    points = unit_vectors(sites) if spherical else sites
    tree = KDTree(points, leafsize=1)
    # The tree's order keeps neighbours together, so every n-th site is an even sample of the map.
    ranks = np.arange(len(sites))
    reaches = np.where(ranks, np.minimum(_AROUND_EVERY_SITE * (ranks & -ranks), most), most)
    chances = _size_chances(most) / (len(sites) - np.sort(reaches).searchsorted(ranks[:most] + 1))
    members, priors = [], []
    for centre, reach in zip(tree.indices.tolist(), reaches.tolist(), strict=True):
        near = np.atleast_1d(
            tree.query(points[centre], min(_SEARCHED[shape] * reach, len(sites)))[1]
        )
        near = np.append(centre, near[near != centre])
        distances = distances_from(sites[near], sites[[centre]], forms, spherical)
        distances[0] = 0
        for distance, form_chance in zip(distances.T, forms[:, 2], strict=True):
            order = distance.argsort(stable=True)[:reach]
            order = order[distance[order] <= radius]
            members.append(near[order])
            priors.append(form_chance * chances[: len(order)])
    offsets = np.cumsum([0, *map(len, members)])
    return Neighbourhoods(offsets, np.concatenate(members), np.concatenate(priors))


def _size_chances(most: int) -> Floats:
    """The prior chance of a window of 1 to ``most`` sites, [most]."""
    steps = np.arange(math.ceil(_SIZES_AN_OCTAVE * math.log2(most)) + 1) / _SIZES_AN_OCTAVE
    sizes = np.unique(np.minimum(np.round(2**steps), most)).astype(np.int64)
    chances = np.zeros(most)
    chances[sizes - 1] = 1 / sizes - 1 / np.append(sizes[1:], most + 1)
    return chances
