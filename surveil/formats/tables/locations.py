"""Reads tables of locations, of their neighbours, and of zones made of locations."""

import re
from datetime import date
from pathlib import Path

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.errors import quoted
from surveil.domain.feeds import TableOptions
from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar
from surveil.formats.tables.coordinates import ignore_r_row_numbers, take_coordinates
from surveil.formats.tables.date_formats import in_iso
from surveil.formats.tables.date_order import date_order
from surveil.formats.tables.files import DEFAULT_OPTIONS, open_table
from surveil.formats.tables.histories import days_of
from surveil.formats.tables.matching import matched, positions
from surveil.formats.tables.numbers import is_absent, read_numbers
from surveil.formats.tables.table import Column, Table
from surveil.formats.tables.totals import without_totals


def read_geography(
    path: Path | str, options: TableOptions = DEFAULT_OPTIONS
) -> tuple[Geography, tuple[str, ...]]:
    """Read a table of locations; return the geography and the notices.

    The columns are location[,name][,lat,lon | x,y][,population][,aliases][,since].
    """
    table = open_table(path, options)
    ignore_r_row_numbers(table)
    key = _id_column(table)
    table = _without_repeats(without_totals(table, [table.find(key)]), key)
    column = table.take(key, "location")
    assert column is not None
    ids = _cells(matched(column, None))
    if not ids:
        raise table.origin.error("there are no locations under the header.", table.header_line)
    names = table.take("name") or (table.take("location", "name") if key == "id" else None)
    pair = take_coordinates(table, ("lat", "lon")) or take_coordinates(table, ("x", "y"))
    population = table.take("population")
    geography = Geography(
        ids,
        tuple(name or own for name, own in zip(_cells(names or column), ids, strict=True)),
        np.column_stack([_require_all(table, *item) for item in pair.items()]) if pair else None,
        "lat" in pair,
        _require_all(table, "population", read_numbers(population, "people"))
        if population
        else None,
        aliases=_aliases(table.take("aliases"), ids),
        source=table.origin.name,
        since=_reporting_start_dates(table.take("since"), ids),
    )
    table.note_spare()
    return geography, tuple(table.origin.notices)


def read_adjacency(
    path: Path | str, geography: Geography, options: TableOptions = DEFAULT_OPTIONS
) -> Ints:
    """Read location,neighbour as sorted [pairs, 2] positions, each pair in both directions."""
    table = open_table(path, options)
    if not len(table):
        raise table.origin.error("there are no pairs under the header.", table.header_line)
    if len(table.headers) == 2 and table.find("neighbour") is None:
        columns = [table.column(0), table.column(1)]
    else:
        columns = [table.require("location"), table.require("neighbour")]
    pairs = np.column_stack([positions(column, geography) for column in columns])
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)


def read_zone_table(
    path: Path | str, geography: Geography, options: TableOptions = DEFAULT_OPTIONS
) -> dict[str, list[int]]:
    """Read zone,location; map each zone's name to its locations' positions, in the file's order."""
    table = open_table(path, options)
    names = _cells(table.require("zone").filled())
    members = positions(table.require("location"), geography).tolist()
    if not names:
        raise table.origin.error("there are no zones under the header.", table.header_line)
    zones: dict[str, list[int]] = {}
    for name, member in dict.fromkeys(zip(names, members, strict=True)):
        zones.setdefault(name, []).append(member)
    return zones


def _id_column(table: Table) -> str:
    """Return the name of the standard column that holds the location ids."""
    if "location" in table.origin.options.columns or table.headed("location") is not None:
        return "location"
    for name in ("id", "location", "name"):
        if table.find(name) is not None:
            return name
    raise table.lacks("location")


def _cells(column: Column) -> tuple[str, ...]:
    return tuple(column.cells())


def _without_repeats(table: Table, key: str) -> Table:
    """Drop exact repeats of a location's row, and refuse repeats that differ."""
    position = table.find(key)
    assert position is not None
    first_rows: dict[str, int] = {}
    repeats = np.zeros(len(table), np.bool_)
    for row, location in enumerate(_cells(matched(table.column(position), None))):
        first = first_rows.setdefault(location, row)
        repeats[row] = first != row
        if (
            repeats[row]
            and (table.texts[table.cells[first]] != table.texts[table.cells[row]]).any()
        ):
            raise table.origin.error(
                f"location {quoted(location)} is also on {table.origin.unit} {table.lines[first]}, "
                "with other details. Keep one, or name the ids as `table.columns.location`.",
                table.lines[row],
            )
    return table.without(repeats, "rows that repeat an earlier one")


def _require_all(table: Table, name: str, values: Floats) -> Floats:
    """Return the values unchanged, or raise InputError if any is missing."""
    if (missing := np.isnan(values)).any():
        raise table.origin.error(
            f"{name} is missing. Give it for every location, or remove the column.",
            table.lines[missing.argmax()],
        )
    return values


def _reporting_start_dates(column: Column | None, ids: tuple[str, ...]) -> dict[str, date]:
    """Map each location that has a ``since`` entry to the date on which it began to report."""
    if column is None:
        return {}
    column = column.rewritten(lambda text: "" if is_absent(text) else text)
    column = in_iso(column, date_order(column))
    filled = column.rewritten(lambda text: text or "2000-01-01")
    days = days_of(filled, Calendar("day"), last=False).tolist()
    return {
        location: date.fromordinal(day)
        for location, day, text in zip(ids, days, _cells(column), strict=True)
        if text
    }


def _aliases(column: Column | None, ids: tuple[str, ...]) -> dict[str, str]:
    """Map each alias to its location's id, refusing an alias that two locations claim."""
    if column is None:
        return {}
    owners, aliases = dict(zip(ids, ids, strict=True)), {}
    for location, cell in zip(ids, _cells(column), strict=True):
        for alias in map(str.strip, re.split("[|;,]", cell)):
            if is_absent(alias):
                continue
            aliases[alias] = location
            if owners.setdefault(alias, location) != location:
                raise column.refusal(
                    cell,
                    f"{quoted(alias)} stands for both {quoted(owners[alias])} and "
                    f"{quoted(location)}. An alias can belong to one location only.",
                )
    return aliases
