"""From a column of locations to the ids that it means."""

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import WHOLE_REGION, Geography, loose_form
from surveil.formats.tables import limits
from surveil.formats.tables.coordinates import take_coordinates
from surveil.formats.tables.grids import as_texts
from surveil.formats.tables.table import Column, Table


def matched(column: Column, geography: Geography | None) -> Column:
    """The column with the geography's spelling of each id or alias."""
    if len(column.filled().texts) > limits.MAX_LOCATIONS < len(set(column.texts)):
        raise column.origin.error(
            f"{quoted(column.header)} has over {limits.MAX_LOCATIONS:,} locations. Use larger "
            "areas, or name the right column as `table.columns.location`."
        )
    if geography is None:
        return column
    result = column.rewritten(geography.match)
    if change := _change(column, result):
        column.origin.note(f"{change}.")
    return result


def _change(column: Column, result: Column) -> str | None:
    changed = np.flatnonzero(result.texts != column.texts)
    if not len(changed):
        return None
    more = f", and {len(changed) - 1:,} more likewise" if len(changed) > 1 else ""
    old, new = column.texts[changed[0]], result.texts[changed[0]]
    return f"matched location {quoted(old)} to {quoted(new)}{more}"


def is_in(geography: Geography | None, location: str) -> bool:
    try:
        return geography is not None and bool(geography.match(location))
    except InputError:
        return False


def positions(column: Column, geography: Geography) -> Ints:
    """[N] positions in the geography."""
    return matched(column, geography).parse(geography.index.get, np.int64)


def take_locations(
    table: Table, geography: Geography | None, *, cases: bool
) -> tuple[tuple[str, ...], Ints]:
    """The ids in a table of reports, and each row's position among them."""
    column = table.take("location")
    if cases and geography and geography.coordinates is not None:
        column = _or_nearest(table, column, geography)
    if column:
        column = matched(column, geography)
        return (_in_one_spelling(column) if geography is None else column).labels()
    if geography is not None and len(geography) > 1:
        raise table.lacks("location")
    table.origin.note("there is no location column, so the rows are one series.")
    return geography.ids if geography else (WHOLE_REGION,), np.zeros(len(table), np.int64)


def _in_one_spelling(column: Column) -> Column:
    """Merge ids as a geography would match them, under the least damaged or commonest spelling."""
    uses = dict(zip(column.texts, np.bincount(column.codes).tolist(), strict=True))

    def merit(text: str) -> tuple[int, int]:
        return len(text) if text.isdecimal() else 0, uses[text]

    best: dict[str, str] = {}
    for text in sorted(uses, key=merit, reverse=True):
        best.setdefault(loose_form(text), text)
    if len(best) == len(uses):
        return column
    result = column.rewritten(lambda text: best[loose_form(text)])
    if change := _change(column, result):
        column.origin.note(f"{change}. If they are different places, list both in `locations`.")
    return result


def _or_nearest(table: Table, column: Column | None, geography: Geography) -> Column | None:
    """Gives each case that has coordinates but no location the nearest one."""
    if column and all(column.texts):
        return column
    # On a copy, since the coordinates are read again as the cases' own.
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
