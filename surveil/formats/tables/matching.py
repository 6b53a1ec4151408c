"""Matches the location ids in a table to the ids of a geography."""

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import WHOLE_REGION, Geography, loose_form
from surveil.formats.tables import limits
from surveil.formats.tables.coordinates import take_coordinates
from surveil.formats.tables.grids import as_texts
from surveil.formats.tables.table import Column, Table


def matched(column: Column, geography: Geography | None) -> Column:
    """Rewrite each id or alias in the geography's spelling, refusing blank and unknown ids."""
    texts = column.filled().texts
    if len(texts) > limits.MAX_LOCATIONS and len(set(texts)) > limits.MAX_LOCATIONS:
        raise column.origin.error(
            f"{quoted(column.header)} has over {limits.MAX_LOCATIONS:,} locations. Use larger "
            "areas, or name the right column as `table.columns.location`."
        )
    if geography is None:
        return column
    result = column.rewritten(geography.match)
    if change := _describe_matches(column, result):
        column.origin.note(f"{change}.")
    return result


def _describe_matches(column: Column, result: Column) -> str | None:
    """Describe for a notice which ids were respelled, or return None if none was."""
    changed = np.flatnonzero(result.texts != column.texts)
    if not len(changed):
        return None
    more = f", and {len(changed) - 1:,} more likewise" if len(changed) > 1 else ""
    old, new = column.texts[changed[0]], result.texts[changed[0]]
    return f"matched location {quoted(old)} to {quoted(new)}{more}"


def is_in(geography: Geography | None, location: str) -> bool:
    """Return whether there is a geography and the location matches one of its ids or aliases."""
    try:
        return geography is not None and bool(geography.match(location))
    except InputError:
        return False


def positions(column: Column, geography: Geography) -> Ints:
    """Return [N] the position of each cell's location in the geography."""
    return matched(column, geography).parse(geography.index.get, np.int64)


def take_locations(
    table: Table, geography: Geography | None, *, cases: bool
) -> tuple[tuple[str, ...], Ints]:
    """Return the location ids of a table of reports, and [N] each row's position among them."""
    column = table.take("location")
    if cases and geography and geography.coordinates is not None:
        column = _fill_in_nearest(table, column, geography)
    if column:
        column = matched(column, geography)
        return (_unify_spellings(column) if geography is None else column).labels()
    if geography is not None and len(geography) > 1:
        raise table.lacks("location")
    table.origin.note("there is no location column, so the rows are one series.")
    return geography.ids if geography else (WHOLE_REGION,), np.zeros(len(table), np.int64)


def _unify_spellings(column: Column) -> Column:
    """Merge ids that a geography would treat as equal, such as "01001" and "1001".

    The longest numeric spelling is kept, as it has lost no leading zeros; otherwise the commonest.
    """
    uses = dict(zip(column.texts, np.bincount(column.codes).tolist(), strict=True))

    def score(text: str) -> tuple[int, int]:
        return len(text) if text.isdecimal() else 0, uses[text]

    best: dict[str, str] = {}
    for text in sorted(uses, key=score, reverse=True):
        best.setdefault(loose_form(text), text)
    if len(best) == len(uses):
        return column
    result = column.rewritten(lambda text: best[loose_form(text)])
    if change := _describe_matches(column, result):
        column.origin.note(f"{change}. If they are different places, list both in `locations`.")
    return result


def _fill_in_nearest(table: Table, column: Column | None, geography: Geography) -> Column | None:
    """Assign each case that has coordinates but no location to the nearest location."""
    if column and all(column.texts):
        return column
    # Use a copy of the table, since the coordinates are read again as the cases' own.
    copy = table.scratch()
    names = ("lat", "lon") if geography.spherical else ("x", "y")
    if not (pair := take_coordinates(copy, names, private=True)):
        return column
    first, second = pair.values()
    cells = column.cells() if column else as_texts([""] * len(table))
    rows = np.flatnonzero((cells == "") & ~np.isnan(first))
    for row in rows:
        try:
            cells[row] = geography.nearest(first[row], second[row])
        except InputError as error:
            raise table.origin.error(error, table.lines[row]) from None
    if len(rows):
        where = table.origin.where(table.lines[rows])
        table.origin.note(f"put cases without a location in the nearest one ({where}).")
    texts, codes = np.unique(cells, return_inverse=True)
    header = column.header if column else "location"
    return Column(table.origin, header, texts, codes.astype(np.int32), table.lines)
