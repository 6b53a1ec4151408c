"""Lists the windows of the prospective spatial model, with their prior probabilities.

Large windows are tried around fewer centres, so the number of windows grows only about as fast as
the number of sites.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.latent.spatial_sites import unit_vectors
from surveil.latent.spatial_windows import FORMS, Shape, distances_from

_AROUND_EVERY_SITE = 16
"""Windows of up to this many sites are tried around every site."""
_SIZES_PER_DOUBLING = 3
"""The number of window sizes that are tried for each doubling of the size."""
_SEARCHED = {"circle": 1, "ellipse": 4}
"""How many nearest sites are searched for each site of a window.

The longest ellipse lies within a circle of three times its area.
"""


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """The candidate windows, stored as rows of sites in order of distance from a centre.

    A window consists of the first few sites of a row.

    offsets: [rows + 1], where each row begins in ``members``.
    members: [E], the sites of all rows, one row after another.
    priors: [E], the prior probability of the window that ends with each member, or 0 if no window
        ends there.
    """

    offsets: Ints
    members: Ints
    priors: Floats

    def window(self, last: int) -> Ints:
        """Returns the sites of the window that ends at position ``last`` of ``members``."""
        first = self.offsets[self.offsets.searchsorted(last, side="right") - 1]
        return self.members[first : last + 1]

    def within(self, background: Floats, share: float) -> Floats:
        """Returns ``priors`` with the oversized windows set to 0 and the rest scaled to sum to 1.

        A window is kept if it is a single site, or holds at most ``share`` of the ``background``,
        [L].
        """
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
    """Builds the windows that hold up to half of the ``sites``, [L, 2]. The result is cached.

    The prior probability that a window has at least s sites is 1/s, which gives about the same
    probability to every window in any tiling of the map. Each size is about a quarter larger than
    the one before. Windows of up to 16 sites are centred on every site, those of up to 32 on every
    second site, and so on.
    """
    most = max(1, min(max_locations or len(sites), len(sites) // 2))
    site_bytes = np.ascontiguousarray(sites, dtype=np.float64).tobytes()
    return _neighbourhoods(site_bytes, spherical, shape, most, max_radius)


@lru_cache(maxsize=32)
def _neighbourhoods(
    site_bytes: bytes, spherical: bool, shape: Shape, most: int, radius: float
) -> Neighbourhoods:
    """Does the work of ``neighbourhoods``. The sites come as bytes, which can be a cache key."""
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
    """Returns the prior probability of each window size from 1 to ``most`` sites, [most]."""
    steps = np.arange(math.ceil(_SIZES_PER_DOUBLING * math.log2(most)) + 1) / _SIZES_PER_DOUBLING
    sizes = np.unique(np.minimum(np.round(2**steps), most)).astype(np.int64)
    chances = np.zeros(most)
    chances[sizes - 1] = 1 / sizes - 1 / np.append(sizes[1:], most + 1)
    return chances
