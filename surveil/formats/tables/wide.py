"""Reshapes wide tables, with a column for each date or location, into one row per count.

Throughout, ``across`` lists the positions of the columns that hold the counts.
"""

import re
from dataclasses import replace

import numpy as np

from surveil.domain.errors import quoted
from surveil.domain.feeds import FeedRules
from surveil.domain.geography import Geography
from surveil.formats.tables.date_formats import looks_like_date
from surveil.formats.tables.grids import as_texts
from surveil.formats.tables.headers import (
    HEADERS,
    fold,
    names_all_strata,
    names_running_total,
    names_total,
)
from surveil.formats.tables.matching import is_in
from surveil.formats.tables.numbers import is_number
from surveil.formats.tables.table import Column, Table, listed
from surveil.formats.tables.timing import DATE_COLUMNS
from surveil.formats.tables.wide_dates import (
    dates_across,
    parts_of_year_across,
    with_plain_dates,
    without_unused_cells,
)

_NEVER_LOCATIONS = (*DATE_COLUMNS, "stream", "reported_at", "denominator", "expected", "id")
_STANDARD_HEADERS = {header for headers in HEADERS.values() for header in headers}
_CASE_COLUMNS = ("case_id", "value", "category", "outcome", "lat", "x")


_MIN_NUMBERED_ROWS = 4
"""A column of 1, 2, 3... counts as row numbers only if the table has this many rows."""


_SAMPLE_HEADERS = 20
"""This many headers are looked up in the geography to see whether they are locations."""


def without_row_totals(table: Table, rules: FeedRules) -> Table:
    """Drop a wide table's "Total cases" column, which could be mistaken for a count column."""
    options = table.origin.options
    totals = [i for i in table.spare() if fold(table.headers[i]) == "totalcases"]
    if not totals or options.layout == "long" or "count" in options.columns:
        return table
    trial = table.scratch()
    trial.taken.update(totals)
    if _is_clearly_long(trial, rules) or any(map(names_running_total, table.headers)):
        return table
    long = to_long_layout(trial, rules)
    if long.headers[-1] != "count":
        return table
    guessed = long.headers[-2] == "location" and not (options.layout or rules.geography)
    if guessed and not _adds_up(long, table.column(totals[0])):
        return table
    table.origin.note(f"ignored column {quoted(table.headers[totals[0]])}.")
    return table.only([i for i in range(len(table.headers)) if i not in totals])


def _adds_up(melted: Table, totals: Column) -> bool:
    """Return whether each row's counts sum to its total, in the rows of plain numbers."""

    def number(text: str) -> float:
        return float(text) if text.isdecimal() else np.nan

    given = totals.parse(number, np.float64)
    differences = melted.column(-1).parse(number, np.float64).reshape(len(given), -1).sum(1) - given
    return bool((differences == 0).any() and not (np.abs(differences) > 0).any())


def to_long_layout(table: Table, rules: FeedRules) -> Table:
    """Return the table in the long layout, reshaping the table if it is wide.

    Three wide layouts are recognised: a column for each date, a column for each month or week
    beside a year column, and a column for each location beside a date column.
    """
    layout = table.origin.options.layout
    if layout == "long":
        return table
    places = _locations_with_standard_headers(table, rules)
    rest = replace(table, taken=table.taken | places)
    if layout is None and _is_clearly_long(rest, rules):
        return table
    date_names = [name for name in DATE_COLUMNS if rest.find(name) is not None]
    dated = bool(date_names)
    if not dated and (across := dates_across(table)) and not _all_dates(table, 0):
        table = with_plain_dates(_name_first_column(table, "location", across), across)
        return _melt(table, across, "date")
    if date_names == ["year"]:
        name, across = parts_of_year_across(table, rules.geography)
        if across:
            return without_unused_cells(_melt(with_plain_dates(table, across), across, name))
    if not dated and _all_dates(table, 0):
        table = _name_first_column(table, "date", [])
        dated = True
    indexes = _row_number_columns(table, date_names, rules.geography)
    long = table
    table = replace(table, taken=table.taken | indexes)
    reserved = {header for name in _NEVER_LOCATIONS for header in HEADERS[name]}
    reserved.update(map(fold, (*rules.strata, *table.origin.options.columns.values())))
    across = [
        i
        for i in table.spare()
        if (i in places or fold(table.headers[i]) not in reserved)
        and not _is_total_header(table.headers[i], rules.geography)
    ]
    if dated and across and (layout or places or _are_locations(table, across, rules.geography)):
        across = [i for i in across if not _holds_remarks(table, i, rules.geography)] or across
        kept = [i for i in range(len(table.headers)) if i not in indexes]
        if indexes:
            headers = listed([table.headers[i] for i in sorted(indexes)])
            table.origin.note(f"ignored {headers}, which numbers the rows.")
        return _melt(table.only(kept), [kept.index(i) for i in across], "location")
    if layout:
        raise table.origin.error(
            "`table.layout` is wide, but there are neither dates in the header nor a date column "
            "beside a column for each location.",
            table.header_line,
        )
    return long


def _row_number_columns(
    table: Table, date_names: list[str], geography: Geography | None
) -> set[int]:
    """Return the columns of row numbers that R, pandas or SAS put before the dates."""
    dates = min((table.find(name) or 0 for name in date_names), default=0)
    return {
        i
        for i in table.spare()
        if i < dates and len(table) >= _MIN_NUMBERED_ROWS and table.column(i).numbers_the_rows()
        if i != table.find("id") and not is_in(geography, table.headers[i])
    }


def _locations_with_standard_headers(table: Table, rules: FeedRules) -> set[int]:
    """Return the columns that are locations although their headers look like standard ones.

    Examples are ID (Idaho) among US states, and N (north) beside S.
    """
    mapped = table.origin.options.columns.values()
    headers = {i: table.headers[i] for i in table.spare() if table.headers[i] not in mapped}
    standard = {i for i, header in headers.items() if fold(header) in _STANDARD_HEADERS}
    if geography := rules.geography:
        places = {i for i in standard if headers[i] in geography.index}
        others = (header for i, header in headers.items() if i not in standard)
        among_locations = places and (len(places) > 1 or any(is_in(geography, h) for h in others))
    else:
        places = {i for i in standard if i and headers[i] == "ID"}
        places -= {
            i
            for i in places
            if len(table) >= _MIN_NUMBERED_ROWS and table.column(i).numbers_the_rows()
        }
        codes = [h for i, h in headers.items() if i not in standard and not names_all_strata(h)]
        among_locations = bool(codes) and all(re.fullmatch("[A-Z]{2}", code) for code in codes)
    if not among_locations or rules.reports == "cases":
        return set()
    long = replace(table, taken=table.taken | places).find("location") is not None
    return set() if long or any(_holds_remarks(table, i, None) for i in places) else places


def _is_clearly_long(table: Table, rules: FeedRules) -> bool:
    """Return whether the rows are declared to be cases, or have a count or case id column."""
    return rules.reports == "cases" or any(table.find(n) is not None for n in ("count", "case_id"))


def _is_total_header(header: str, geography: Geography | None) -> bool:
    return names_all_strata(header) and not is_in(geography, header)


def _all_dates(table: Table, position: int) -> bool:
    """Return whether a column, neither taken nor the locations, holds only dates and totals."""
    texts = table.column(position).texts
    known = position in table.taken or position == table.find("location")
    return not known and all(looks_like_date(text) or names_total(text) for text in texts)


def _are_locations(table: Table, across: list[int], geography: Geography | None) -> bool:
    """Return whether the ``across`` columns seem to hold the counts of one location each."""
    if table.find("location") is not None:
        return False
    if geography is not None:
        return any(is_in(geography, table.headers[i]) for i in across[:_SAMPLE_HEADERS])
    if len(across) < 2 or any(table.find(name) is not None for name in ("id", *_CASE_COLUMNS)):
        return False
    numeric = [i for i in across if not _holds_remarks(table, i, None)]
    codes = np.unique(table.cells[:, numeric])
    # With a column of words, the rows may be cases or unnamed locations, unless no date repeats.
    dates = [i for i in map(table.find, DATE_COLUMNS) if i is not None]
    plain = numeric == across or len(np.unique(table.cells[:, dates], axis=0)) == len(table)
    return len(numeric) > 1 and plain and all(map(is_number, table.texts[codes]))


def _holds_remarks(table: Table, position: int, geography: Geography | None) -> bool:
    """Return whether a column has words but no number, and is not headed by a known location."""
    texts = [text for text in table.texts[np.unique(table.cells[:, position])] if text]
    if not texts or any(map(is_number, texts)):
        return False
    return not is_in(geography, table.headers[position])


def _name_first_column(table: Table, name: str, across: list[int]) -> Table:
    """Give the first column the header ``name``, unless that column or name is already in use."""
    if table.find(name) is not None or 0 in across or 0 in table.taken:
        return table
    if table.headers[0] and table.find("stream") == 0:
        return table
    table.origin.note(f"read the first column as {name}.")
    return replace(table, headers=(name, *table.headers[1:]))


def _melt(table: Table, across: list[int], name: str) -> Table:
    """Turn each cell of the ``across`` columns into a row.

    The result has the other columns, then a column ``name`` of the former headers, then "count".
    """
    headers = [table.headers[i] for i in across]
    table.origin.note(
        f"read as a wide table, with a column for each {name} ({listed(headers, 3)}). "
        "Set `table.layout` to long if it is not."
    )
    kept = sorted(set(range(len(table.headers))) - set(across))
    cells = np.empty((len(table), len(across), len(kept) + 2), np.int32)
    cells[:, :, :-2] = table.cells[:, None, kept]
    cells[:, :, -2] = len(table.texts) + np.arange(len(across))
    cells[:, :, -1] = table.cells[:, across]
    return Table(
        table.origin,
        (*(table.headers[i] for i in kept), name, "count"),
        table.header_line,
        np.concatenate([table.texts, as_texts(headers)]),
        cells.reshape(-1, len(kept) + 2),
        np.repeat(table.lines, len(across)),
        {kept.index(i) for i in table.taken},
        melted=True,
    )
