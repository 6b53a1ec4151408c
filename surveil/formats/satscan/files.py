"""Reads SaTScan's coordinates, neighbours, case, control and population files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import Geography
from surveil.domain.reports import MAX_COUNT
from surveil.formats.satscan.records import Source, number_in, read_records
from surveil.formats.satscan.times import Time, is_month_first

Locate = Callable[[str], int | None]
"""Maps a location id to its column, or to None to leave the location's records out."""


ReadTime = Callable[[str], Time | None]
"""Parses a record's time, or returns None to leave the record out."""


@dataclass(frozen=True)
class Entries:
    """Holds N records of cases, controls or population. Every array is [N].

    column: the position of the record's location.
    day: the record's day ordinal, or 0 if the file has no times.
    amount: the number of cases, controls or people.
    category: a position in ``categories``, the distinct tuples of fields after the required ones.
    whole_day: whether the record's time names a single day.
    """

    column: Ints
    day: Ints
    amount: Floats
    category: Ints
    categories: tuple[tuple[str, ...], ...]
    whole_day: Bools


def read_coordinates(source: Source, degrees: bool | None, notices: list[str]) -> Geography:
    """Read a coordinates file as a geography.

    If ``degrees`` is None, the numbers are latitudes and longitudes provided that all are in range.
    """
    places: dict[str, tuple[float, float]] = {}

    def read(fields: list[str]) -> None:
        if len(fields) > 3:
            raise InputError(
                f"there are {len(fields)} fields, where an id and two coordinates are expected. "
                "A third dimension is not supported."
            )
        location, first, second = fields
        if degrees:
            place = number_in(first, "latitude", -90, 90), number_in(second, "longitude", -180, 180)
        else:
            place = number_in(first, "coordinate"), number_in(second, "coordinate")
        if places.setdefault(location, place) != place:
            raise InputError(f"{quoted(location)} was given another position before. Keep one.")

    read_records(source, "id, first coordinate, second coordinate", read, notices)
    coordinates = np.array(list(places.values()))
    if degrees is None:
        degrees = bool((np.abs(coordinates) <= [90, 180]).all())
        notices.append(
            f"{source.name}: read as latitude, longitude. For x, y set `coordinates` to plane."
            if degrees
            else f"{source.name}: read as x and y, since not all of its numbers can be degrees."
        )
    return Geography(tuple(places), tuple(places), coordinates, degrees, source=source.name)


def read_neighbours(source: Source, notices: list[str]) -> tuple[Geography, list[list[int]]]:
    """Read a neighbours file; return the locations and each line's location columns.

    A line lists a centre and then the centre's neighbours, in order.
    """
    columns: dict[str, int] = {}

    def read(fields: list[str]) -> list[int]:
        if len(set(fields)) < len(fields):
            raise InputError("a location is named twice. Keep the first.")
        return [columns.setdefault(location, len(columns)) for location in fields]

    chains = read_records(source, "id", read, notices)
    return Geography(tuple(columns), tuple(columns), source=source.name), chains


def locator(geography: Geography, notices: list[str], *, strict: bool = True) -> Locate:
    """Build a function that maps a location id to its column in the geography.

    If ``strict``, an id is matched loosely, the first inexact match is noted, and an unknown id is
    refused. Otherwise any id without an exact match is left out.
    """
    noted = False

    @cache
    def locate(text: str) -> int | None:
        nonlocal noted
        if text in geography.index or not strict:
            return geography.index.get(text)
        location = geography.match(text)
        if not noted:
            notices.append(f"Matched location {quoted(text)} to {quoted(location)}, and the like.")
            noted = True
        return geography.index[location]

    return locate


def read_counts(
    source: Source, locate: Locate, when: ReadTime | None, notices: list[str]
) -> Entries:
    """Read a case or control file. Without ``when`` the file has no times, and each day is 0."""

    def count(text: str) -> float:
        value = number_in(text, "count", 0, MAX_COUNT)
        # In much of the world, 2.000 is two thousand.
        if not value.is_integer() or (value and text.endswith(".000")):
            raise InputError(f"the count {quoted(text)} is not a whole number. Use digits only.")
        return value

    form = ("id", "count", "time") if when else ("id", "count")
    return _read_entries(source, form, locate, count, when, notices)


def read_people(
    source: Source, locate: Locate, when: ReadTime | None, notices: list[str]
) -> Entries:
    """Read a population file or, without ``when``, the populations that limit circle sizes."""
    form = ("id", "time", "population") if when else ("id", "population")
    return _read_entries(
        source, form, locate, lambda t: number_in(t, "population", 0), when, notices
    )


def population_curves(people: Entries) -> list[tuple[int, int, Ints, Floats]]:
    """Return (column, category, days, people) for each location and category.

    The days and people are the knots of a piecewise linear curve. Repeated records add up. A figure
    for a single day holds until the end of that day.
    """
    order = np.lexsort((people.column, people.category))
    changes = np.diff(people.column[order]) | np.diff(people.category[order])
    curves = []
    for rows in np.split(order, np.flatnonzero(changes) + 1):
        days, first, position = np.unique(people.day[rows], return_index=True, return_inverse=True)
        days = np.column_stack([days, days + people.whole_day[rows[first]]]).ravel()
        values = np.bincount(position, people.amount[rows]).astype(float).repeat(2)
        curves.append((int(people.column[rows[0]]), int(people.category[rows[0]]), days, values))
    return curves


def _read_entries(
    source: Source,
    form: tuple[str, ...],
    locate: Locate,
    amount_in: Callable[[str], float],
    when: ReadTime | None,
    notices: list[str],
) -> Entries:
    """Read a file whose required fields are named in ``form``; further fields are the category.

    A count is dated to the first day of its year or month, and a population to the middle.
    """
    categories: dict[tuple[str, ...], int] = {}
    amount_at = form.index("count" if "count" in form else "population")
    month_first: list[str] = []

    def read(fields: list[str]) -> tuple[int, int, float, int, bool] | None:
        amount = amount_in(fields[amount_at])
        day, whole_day = 0, False
        if when:
            text = fields[form.index("time")]
            if (time := when(text)) is None:
                return None
            if not month_first and is_month_first(text):
                month_first.append(text)
            day = time.first if "count" in form else time.middle
            whole_day = time.first == time.last
        if (column := locate(fields[0])) is None:
            return None
        category = categories.setdefault(tuple(fields[len(form) :]), len(categories))
        return column, day, amount, category, whole_day

    records = read_records(source, ", ".join(form), read, notices)
    kept = [record for record in records if record]
    if not kept:
        raise InputError(f"{source.name}: no record is within the study's period and locations.")
    if len(kept) < len(records):
        notices.append(
            f"{source.name}: left out {len(records) - len(kept):,} of {len(records):,} records, "
            "outside the study's period or locations."
        )
    if month_first:
        notices.append(f"{source.name}: in dates such as {month_first[0]}, the month comes first.")
    column, day, amount, category, whole_day = map(np.array, zip(*kept, strict=True))
    return Entries(column, day, amount, category, tuple(categories), whole_day)
