"""Which of a file's first rows is its header."""

from collections.abc import Sequence

from surveil.formats.tables.date_formats import looks_like_date, without_footnote
from surveil.formats.tables.grids import Codes, Grid
from surveil.formats.tables.headers import (
    HEADERS,
    fold,
    known_headers,
    names_all_strata,
    names_total,
)
from surveil.formats.tables.numbers import is_number
from surveil.formats.tables.table import Origin

_DATES = ("date", "week", "month", "year", "reported_at")
_OF_DATES = {header for name in _DATES for header in HEADERS[name]}


def header_position(origin: Origin, grid: Grid, rows: Codes) -> int:
    """Of the first rows, the one with most of our headers, or else that of a wide table."""
    if grid.lines[rows[0]] == 0:
        return 0
    cells: list[list[str]] = [grid.texts[grid.cells[row, :100]].tolist() for row in rows]
    top = [[text for text in row if text] for row in cells]
    widest = max(map(len, top))
    counted = [known_headers(row, origin.options) for row in top]
    dating = _OF_DATES | {fold(h) for name, h in origin.options.columns.items() if name in _DATES}
    merits = [
        (0 if known and _is_record(cells, counted, i, dating) else known, len(top[i]))
        for i, known in enumerate(counted)
    ]
    known, size = best = max(merits)
    if known > 1 or (known and 2 * size >= widest):
        return merits.index(best)
    for position, row in enumerate(top):
        if len(row) >= max(widest - 1, min(widest, 2)):
            if (
                not cells[position][0]
                or origin.options.layout == "wide"
                or _heads_a_wide_table(row)
            ):
                return position
            break
    if known:
        return merits.index(best)
    # The first row may be a case, so its cells are not shown.
    raise origin.error(
        "no row has a header that is known, such as location, date or count. Add a header row, "
        "or give yours in `table.columns`; `table.delimiter` sets what separates them.",
        grid.lines[rows[0]],
    )


def _heads_a_wide_table(row: Sequence[str]) -> bool:
    if len(row) > 2 and names_total(row[-1]) and not looks_like_date(row[0]):
        return True
    across = [text for text in row[1:] if not names_all_strata(text)]
    return len(row) > 3 and len(across) > 1 and all(map(_is_dated, across))


def _is_dated(text: str) -> bool:
    return looks_like_date(without_footnote(text))


def _is_record(
    cells: Sequence[Sequence[str]], known: Sequence[int], position: int, dating: set[str]
) -> bool:
    """Whether a row is data, although it holds words such as "City", "confirmed" or "N"."""
    row = cells[position]
    dates = [i for i, text in enumerate(row) if not is_number(text) and looks_like_date(text)]
    if len(dates) > 1 and dates == [i for i, text in enumerate(row) if text][1:]:
        return False
    for other in (*cells[position - 1 : position], *cells[position + 1 : position + 2]):
        alike = sum(map(bool, other)) > len(dates) + 1 and set(dates) <= set(_values(other))
        if dates and alike and not any(is_number(other[i]) for i in dates):
            return True
    values = _values(row)
    return any(
        known[above] > 1
        and any(fold(cells[above][i]) in dating for i in values)
        and all(cells[above][i] for i in values)
        and not _values(cells[above])
        for above in range(position if values else 0)
    )


def _values(row: Sequence[str]) -> list[int]:
    """The positions of the numbers and dates."""
    return [
        i
        for i, text in enumerate(row)
        if any(map(str.isdigit, text[:60])) and (is_number(text) or looks_like_date(text))
    ]
