"""Finds the header among a file's first rows."""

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
_DATE_HEADERS = {header for name in _DATES for header in HEADERS[name]}


_SAMPLE_COLUMNS = 100
"""This many cells of each row are examined."""


_DIGIT_WITHIN = 60
"""A cell can be a number or a date only if it has a digit within this many characters."""


def header_position(origin: Origin, grid: Grid, rows: Codes) -> int:
    """Return the index in ``rows`` of the header row.

    The row with the most known headers wins if it has two, or has one and is at least half as wide
    as the widest row. Otherwise the first row of nearly full width wins if it can head a wide
    table. Failing that, one known header is enough. The keys of JSON, at line 0, are always the
    header.
    """
    if grid.lines[rows[0]] == 0:
        return 0
    cells: list[list[str]] = [
        grid.texts[grid.cells[row, :_SAMPLE_COLUMNS]].tolist() for row in rows
    ]
    non_blank = [[text for text in row if text] for row in cells]
    widest = max(map(len, non_blank))
    known_counts = [known_headers(row, origin.options) for row in non_blank]
    date_headers = _DATE_HEADERS | {
        fold(h) for name, h in origin.options.columns.items() if name in _DATES
    }
    scores = [
        (
            0 if known and _is_data_row(cells, known_counts, i, date_headers) else known,
            len(non_blank[i]),
        )
        for i, known in enumerate(known_counts)
    ]
    best = max(scores)
    known, size = best
    if known > 1 or (known and 2 * size >= widest):
        return scores.index(best)
    for position, row in enumerate(non_blank):
        if len(row) >= max(widest - 1, min(widest, 2)):
            if (
                not cells[position][0]
                or origin.options.layout == "wide"
                or _heads_a_wide_table(row)
            ):
                return position
            break
    if known:
        return scores.index(best)
    # The first row may be a case, so its cells are not shown.
    raise origin.error(
        "no row has a header that is known, such as location, date or count. Add a header row, "
        "or give yours in `table.columns`; `table.delimiter` sets what separates them.",
        grid.lines[rows[0]],
    )


def _heads_a_wide_table(row: Sequence[str]) -> bool:
    """Return whether a row ends in "Total", or has dates in all cells after the first."""
    if len(row) > 2 and names_total(row[-1]) and not looks_like_date(row[0]):
        return True
    across = [text for text in row[1:] if not names_all_strata(text)]
    return len(row) > 3 and len(across) > 1 and all(map(_is_date_header, across))


def _is_date_header(text: str) -> bool:
    return looks_like_date(without_footnote(text))


def _is_data_row(
    cells: Sequence[Sequence[str]], known: Sequence[int], position: int, date_headers: set[str]
) -> bool:
    """Return whether a row is data, although it holds words such as "City", "confirmed" or "N".

    A row is data if a neighbouring row has dates in the same columns, or if the row's numbers and
    dates stand under an earlier header row that names a date. ``known`` counts each row's known
    headers.
    """
    row = cells[position]
    dates = [i for i, text in enumerate(row) if not is_number(text) and looks_like_date(text)]
    if len(dates) > 1 and dates == [i for i, text in enumerate(row) if text][1:]:
        return False
    for other in (*cells[position - 1 : position], *cells[position + 1 : position + 2]):
        alike = sum(map(bool, other)) > len(dates) + 1 and set(dates) <= set(
            _value_positions(other)
        )
        if dates and alike and not any(is_number(other[i]) for i in dates):
            return True
    values = _value_positions(row)
    return any(
        known[above] > 1
        and any(fold(cells[above][i]) in date_headers for i in values)
        and all(cells[above][i] for i in values)
        and not _value_positions(cells[above])
        for above in range(position if values else 0)
    )


def _value_positions(row: Sequence[str]) -> list[int]:
    """Return the positions of the row's numbers and dates."""
    return [
        i
        for i, text in enumerate(row)
        if any(map(str.isdigit, text[:_DIGIT_WITHIN]))
        and (is_number(text) or looks_like_date(text))
    ]
