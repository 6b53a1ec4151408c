"""Holds the locations of a stream, and matches a reported id to one of them."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.categories import folded
from surveil.domain.errors import InputError, quoted

WHOLE_REGION = "all"
"""The id of the one location of a stream that has no geography."""

_WAY_OUT = " Add it there, as a row or among the aliases of one."
_NUMBER = re.compile(r"0*(\d+)(?:[.,]0+)?", re.ASCII)

_MAX_COMPARED_CHARACTERS = 100
"""Only this much of an unknown id is compared in the search for a suggestion."""

_MIN_SIMILARITY = 0.8
"""How alike, on difflib's scale of 0 to 1, an id or name must be to be suggested."""


def loose_form(location: str) -> str:
    """Normalises a location id, so that letter case and a spreadsheet's changes do not matter.

    A numeric id loses its leading zeros and any ".0".
    """
    number = _NUMBER.fullmatch(location)
    return number[1] if number else folded(location)


@dataclass(frozen=True, eq=False)
class Geography:
    """A table of L locations.

    coordinates: [L, 2], latitude and longitude in degrees if ``spherical``, or else x and y.
    population: [L].
    adjacency: [pairs, 2], the indices of neighbouring locations.
    aliases: maps former ids to ids in the table.
    source: the table's name in messages.
    outlines: each location's rings, [vertices, 2], with longitude first, as in GeoJSON.
    since: the day on which a location joined, for the locations where that is stated.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    coordinates: Floats | None = None
    spherical: bool = False
    population: Floats | None = None
    adjacency: Ints | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    source: str = "the locations"
    outlines: tuple[tuple[Floats, ...], ...] | None = None
    since: Mapping[str, date] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        """The position in the table of each id and each alias."""
        own = {location: i for i, location in enumerate(self.ids)}
        return {alias: own[location] for alias, location in self.aliases.items()} | own

    @cached_property
    def _by_loose_form(self) -> dict[str, list[str]]:
        forms: dict[str, list[str]] = {}
        for location in self.index:
            forms.setdefault(loose_form(location), []).append(location)
        return forms

    def renamed(self, location: str) -> str:
        """Returns a former id's new id, unless other aliases share the new id.

        In every other case ``location`` is returned unchanged.
        """
        new_id = self.aliases.get(location, location)
        return new_id if list(self.aliases.values()).count(new_id) == 1 else location

    def match(self, location: str) -> str:
        """Returns the id or alias that a reported id means. Raises InputError unless exactly one
        fits.

        "1001" and "1001.0" find "01001", and "KENT" finds "Kent".
        """
        if location in self.index:
            return location
        fits = self._by_loose_form.get(loose_form(location.strip()), [])
        if len(fits) == 1:
            return fits[0]
        fits = fits or self._resembling(location)
        hint = f" Did you mean {' or '.join(map(quoted, fits))}?" if fits else _WAY_OUT
        raise InputError(f"location {quoted(location)} is not in {self.source}.{hint}")

    def nearest(self, first: float, second: float) -> str:
        """Returns the id of the location nearest to a point, given in the order of ``coordinates``.

        Raises InputError if the point is further from every location than the map is across.
        """
        point = self._in_space(np.array([[first, second]]))
        distances = np.linalg.norm(self.points - point, axis=1)
        if distances.min() > self._extent:
            raise InputError(
                f"the case has no location, and its coordinates are far from all in {self.source}. "
                "Check that they are not swapped, or give its location."
            )
        return self.ids[int(distances.argmin())]

    @cached_property
    def points(self) -> Floats:
        """The locations in a plane, [L, 2], or on the unit sphere, [L, 3].

        Straight-line distances between these points are in the same order as the true distances.
        """
        assert self.coordinates is not None
        return self._in_space(self.coordinates)

    @cached_property
    def _extent(self) -> float:
        """The diagonal of the box around ``points``, or infinity if they all coincide."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0))) or np.inf

    def _in_space(self, points: Floats) -> Floats:
        if not self.spherical:
            return points
        lat, lon = np.radians(points).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    @cached_property
    def _by_folded_text(self) -> dict[str, str]:
        pairs = (*zip(self.names, self.ids, strict=True), *zip(self.ids, self.ids, strict=True))
        return {text.casefold(): location for text, location in pairs}

    def _resembling(self, location: str) -> list[str]:
        """Returns the id whose own spelling or name is closest to ``location``, if any is close."""
        given = location[:_MAX_COMPARED_CHARACTERS].casefold()
        if given.isdigit():
            # Codes one digit apart are different places, not misspellings.
            return []
        close = difflib.get_close_matches(given, self._by_folded_text, n=1, cutoff=_MIN_SIMILARITY)
        return [self._by_folded_text[text] for text in close]


SINGLE_SERIES = Geography((WHOLE_REGION,), ("the whole region",))
