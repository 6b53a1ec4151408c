"""The locations of a stream, and how a reported id finds one."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from surveil.domain.arrays import Floats, Ints
from surveil.domain.errors import InputError, quoted

WHOLE_REGION = "all"
"""The id of the one location of a stream that has no geography."""

_NUMBER = re.compile(r"0*(\d+)(?:[.,]0+)?", re.ASCII)


def _as_a_spreadsheet_saves(location: str) -> str:
    number = _NUMBER.fullmatch(location)
    return number[1] if number else location


@dataclass(frozen=True, eq=False)
class Geography:
    """A table of L locations.

    ``coordinates`` is [L, 2]: latitude and longitude in degrees if ``spherical``, else x and y.
    ``population`` is [L]. ``adjacency`` is [pairs, 2], of indices. ``aliases`` maps former ids
    to ids in the table. ``source`` names the table in messages. ``outlines`` has each location's
    rings, [vertices, 2], as in GeoJSON: longitude first.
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

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each id and alias."""
        own = {location: i for i, location in enumerate(self.ids)}
        return {alias: own[location] for alias, location in self.aliases.items()} | own

    @cached_property
    def _by_spreadsheet_form(self) -> dict[str, list[str]]:
        forms: dict[str, list[str]] = {}
        for location in self.index:
            forms.setdefault(_as_a_spreadsheet_saves(location), []).append(location)
        return forms

    def match(self, location: str) -> str:
        """The id or alias that a report means: "1001" and "1001.0" find "01001" if only it fits."""
        if location in self.index:
            return location
        fits = self._by_spreadsheet_form.get(_as_a_spreadsheet_saves(location.strip()), [])
        if len(fits) == 1:
            return fits[0]
        fits = fits or self._resembling(location)
        hint = f" Did you mean {' or '.join(map(quoted, fits))}?" if fits else ""
        raise InputError(f"location {quoted(location)} is not in {self.source}.{hint}")

    @cached_property
    def _by_folded_text(self) -> dict[str, str]:
        pairs = (*zip(self.names, self.ids, strict=True), *zip(self.ids, self.ids, strict=True))
        return {text.casefold(): location for text, location in pairs}

    def _resembling(self, location: str) -> list[str]:
        folded = location[:100].casefold()
        if folded.isdigit():
            # Codes one digit apart are different places, not misspellings.
            return []
        close = difflib.get_close_matches(folded, self._by_folded_text, n=1, cutoff=0.8)
        return [self._by_folded_text[text] for text in close]


SINGLE_SERIES = Geography((WHOLE_REGION,), ("the whole region",))
