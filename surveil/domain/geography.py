"""The locations of a stream, and how a reported id finds one."""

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


def loose_form(location: str) -> str:
    """What is left of an id that a spreadsheet has saved, or that is in any letter case."""
    number = _NUMBER.fullmatch(location)
    return number[1] if number else folded(location)


@dataclass(frozen=True, eq=False)
class Geography:
    """A table of L locations.

    ``coordinates`` is [L, 2]: latitude and longitude in degrees if ``spherical``, else x and y.
    ``population`` is [L]. ``adjacency`` is [pairs, 2], of indices. ``aliases`` maps former ids
    to ids in the table. ``source`` names the table in messages. ``outlines`` has each location's
    rings, [vertices, 2], as in GeoJSON: longitude first. ``since`` has the day on which a location
    joined, for those where it is stated.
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
        """The position of each id and alias."""
        own = {location: i for i, location in enumerate(self.ids)}
        return {alias: own[location] for alias, location in self.aliases.items()} | own

    @cached_property
    def _by_loose_form(self) -> dict[str, list[str]]:
        forms: dict[str, list[str]] = {}
        for location in self.index:
            forms.setdefault(loose_form(location), []).append(location)
        return forms

    def renamed(self, location: str) -> str:
        """Its new id, if it has one all to itself, and otherwise this one."""
        heir = self.aliases.get(location, location)
        return heir if list(self.aliases.values()).count(heir) == 1 else location

    def match(self, location: str) -> str:
        """The id or alias that a report means, where only one fits.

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
        """The id of the location nearest to a point that is given as the coordinates are."""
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
        """The locations in a plane or on the unit sphere, where straight lines rank distances."""
        assert self.coordinates is not None
        return self._in_space(self.coordinates)

    @cached_property
    def _extent(self) -> float:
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
        given = location[:100].casefold()
        if given.isdigit():
            # Codes one digit apart are different places, not misspellings.
            return []
        close = difflib.get_close_matches(given, self._by_folded_text, n=1, cutoff=0.8)
        return [self._by_folded_text[text] for text in close]


SINGLE_SERIES = Geography((WHOLE_REGION,), ("the whole region",))
