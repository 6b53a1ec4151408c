"""Stores the zones, which are the sets of locations that a scan tries."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import InputError
from surveil.scans.arguments import whole_number

_BYTES_PER_MEMBER = 64
"""The peak memory that building zones takes, for each entry of ``Zones.members``."""

_CHAINS_PER_TILE = 512
"""The number of chains in a tile. See ``Tiles``."""

_UNCHECKED_BYTES = 2**27
"""An allocation of up to this many bytes is allowed without looking up the memory limit."""

_ASSUMED_MEMORY = 16 * 2**30
"""The machine's memory in bytes, where the operating system does not report it."""


class Tiles(NamedTuple):
    """Splits the chains into n runs, each using so few locations that their sums stay in cache.

    chains: [n + 1], the first chain of each tile.
    locations: the locations that each tile uses, one tile after another.
    edges: [n + 1], where each tile begins in ``locations``.
    rows: [M], each chain member's index among its tile's locations.
    """

    chains: Ints
    edges: Ints
    locations: Ints
    rows: NDArray[np.uint32]


@dataclass(frozen=True, eq=False, repr=False)
class Zones:
    """Holds the sets of locations to scan. Build them once for a geography; they can be pickled.

    ``len`` counts the distinct zones, and iterating gives each once, as ascending column indices.
    ``locations`` is the number of locations. The other fields are internal.

    Zones are held as C chains of locations. A zone is a chain up to one of its members, so the
    search gets from one zone to the next by adding one location.

    members: [M], the chains end to end. starts: [C + 1], where each begins.
    closes: [M], whether the chain up to this member is a zone.
    centres: [C]. A centre's chains are consecutive, and nearby centres follow each other so that
        the search stays in the cache.
    radii: [M], the semiminor axis for ellipses.
    shapes: [C, 2], an ellipse's axis ratio and angle. penalties: [C], multiply the scores.
    """

    locations: int
    members: NDArray[np.uint32]
    starts: Ints
    closes: Bools
    penalties: Floats
    centres: Ints | None = None
    radii: Floats | None = None
    shapes: Floats | None = None

    def __len__(self) -> int:
        return len(self._distinct)

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return (self._zone(end) for end in self._distinct)

    def __repr__(self) -> str:
        return f"<{len(self):,} zones over {self.locations:,} locations>"

    def _chain(self, end: int) -> int:
        """Returns the chain that holds the entry ``members[end]``."""
        return int(self.starts.searchsorted(end, side="right")) - 1

    def _zone(self, end: int) -> tuple[int, ...]:
        """Returns the sorted locations of the zone whose last entry is ``members[end]``."""
        return tuple(sorted(self.members[self.starts[self._chain(end)] : end + 1].tolist()))

    def _outline(
        self, chain: int, size: int
    ) -> tuple[int | None, float | None, float | None, float | None]:
        """Returns the centre, radius, axis ratio and angle of a chain's first ``size`` members."""
        ratio, angle = (None, None) if self.shapes is None else self.shapes[chain].tolist()
        centre = None if self.centres is None else int(self.centres[chain])
        radius = None if self.radii is None else float(self.radii[self.starts[chain] + size - 1])
        return centre, radius, ratio, angle

    @cached_property
    def _renumbered(self) -> tuple["Zones", Ints]:
        """Returns these zones with their locations numbered in the order of the chains.

        The second result, [L], is each location's original number. The centres are not renumbered.
        """
        used = np.zeros(self.locations, np.int64)
        used[self.members] = np.arange(len(self.members), dtype=np.uint32)
        former = np.argsort(used, kind="stable")
        return replace(self, members=np.argsort(former).astype(np.uint32)[self.members]), former

    @cached_property
    def _tiles(self) -> Tiles:
        chains = np.append(np.arange(0, len(self.penalties), _CHAINS_PER_TILE), len(self.penalties))
        used, rows = [], np.empty_like(self.members)
        for first, last in pairwise(self.starts[chains]):
            touched = np.zeros(self.locations, np.bool_)
            touched[self.members[first:last]] = True
            used.append(np.flatnonzero(touched))
            rows[first:last] = (np.cumsum(touched, dtype=np.uint32) - 1)[self.members[first:last]]
        edges = np.cumsum([0, *map(len, used)])
        return Tiles(chains, edges, np.concatenate(used), rows)

    @cached_property
    def _distinct(self) -> Ints:
        """Returns, for each distinct zone, the index in ``members`` at which it first ends.

        Sets are told apart by the sums of random 128-bit keys, one key for each location.
        """
        keys = np.random.default_rng(0).integers(2**64, size=(self.locations, 2), dtype=np.uint64)
        sums = np.zeros((len(self.members) + 1, 2), np.uint64)
        np.cumsum(keys[self.members], axis=0, out=sums[1:])
        sums = sums[1:] - np.repeat(sums[self.starts[:-1]], np.diff(self.starts), axis=0)
        ends = np.flatnonzero(self.closes)
        if self.centres is not None:
            centres = np.repeat(self.centres, np.diff(self.starts))[ends]
            ends = ends[np.argsort(centres, kind="stable")]
        return ends[np.sort(np.unique(sums[ends].view("V16"), return_index=True)[1])]


def memory_limit() -> int:
    """Returns half of the machine's memory, or of the container's if that is less, in bytes."""
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        limit = _ASSUMED_MEMORY
    try:
        with open("/sys/fs/cgroup/memory.max", encoding="ascii") as container:  # noqa: PTH123
            limit = min(limit, int(container.read()))
    except (OSError, ValueError):
        pass
    return limit // 2


def refuse_if_too_large(amount: str, size: float, remedy: str) -> None:
    """Raises InputError if ``size`` bytes would not fit. ``amount`` reads like "12,000 zones"."""
    if size > _UNCHECKED_BYTES and size > (limit := memory_limit()):
        raise InputError(
            f"these settings give {amount}, which need {size / 2**30:,.1f} GB of memory where "
            f"{limit / 2**30:,.1f} GB can be used. {remedy}"
        )


def refuse_if_too_many(zones: float, remedy: str, members_each: float = 1) -> None:
    """Raises InputError if this many zones, of ``members_each`` entries each, would not fit."""
    size = zones * members_each * _BYTES_PER_MEMBER
    refuse_if_too_large(f"about {zones:,.0f} zones", size, remedy)


def chained(locations: int, members: ArrayLike, lengths: ArrayLike, closes: ArrayLike) -> Zones:
    """Builds zones without geometry from chains of the given lengths. See ``Zones``."""
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
    return Zones(
        locations,
        np.array(members, np.uint32),
        starts,
        np.array(closes, np.bool_),
        np.ones(len(starts) - 1),
    )


def zones_from_sets(sets: Iterable[Iterable[int]], locations: int) -> Zones:
    """Builds zones from your own sets of locations, such as health regions.

    >>> zones = zones_from_sets([[0], [0, 1], [2, 3], [1, 0]], locations=4)
    >>> list(zones)
    [(0,), (0, 1), (2, 3)]

    sets: the column indices of each zone's locations. A repeated zone counts once. For a purely
        temporal scan, give the single zone ``range(locations)``. The scan is fastest when each zone
        contains the zone before it.
    locations: the number of columns in the counts.

    Returns ``Zones``, to pass to a scan. Raises InputError if there is no zone, if a zone is empty,
    or if an index is out of range.
    """
    locations = whole_number("locations", locations, 1)
    members: list[int] = []
    closes: list[bool] = []
    lengths: list[int] = []
    previous: frozenset[int] = frozenset()
    for zone in dict.fromkeys(_checked(sets, locations)):
        if not (previous and previous < zone):
            previous = frozenset()
            lengths.append(0)
        added = sorted(zone - previous)
        members += added
        closes += [False] * (len(added) - 1) + [True]
        lengths[-1] += len(added)
        previous = zone
    if not lengths:
        raise InputError("zones is empty. Give at least one list of column indices.")
    return chained(locations, members, lengths, closes)


def zones_over(zones: Zones | Iterable[Iterable[int]], locations: int) -> Zones:
    """Converts a scan's ``zones`` argument to ``Zones`` that match the counts' columns."""
    if not isinstance(zones, Zones):
        return zones_from_sets(zones, locations)
    if zones.locations != locations:
        raise InputError(
            f"the zones are for {zones.locations} locations, and counts has {locations} columns. "
            "Give counts a row for each period and a column for each location."
        )
    return zones


def _checked(sets: Iterable[Iterable[int]], locations: int) -> Iterator[frozenset[int]]:
    """Yields each zone as a set of valid indices, and refuses a table of ones and zeros."""
    looks_binary = []
    try:
        for i, given in enumerate(sets):
            name = f"a location of zones[{i}]"
            members = [whole_number(name, index, 0, locations - 1) for index in given]
            looks_binary.append(len(members) == locations > 2 and max(members) <= 1)
            zone = frozenset(members)
            if not zone:
                raise InputError(f"zones[{i}] is empty. Give it a location, or leave it out.")
            yield zone
    except TypeError:
        raise InputError(
            "zones is not a list of lists. Give each zone's column indices, as in [[0], [0, 1]]."
        ) from None
    if looks_binary and all(looks_binary):
        raise InputError("zones looks like a table of ones and zeros. Give column indices.")
