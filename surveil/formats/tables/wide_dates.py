"""Recognises the headers of a wide table that name dates, or months or weeks of a year."""

import re
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from surveil.domain.errors import quoted
from surveil.domain.geography import Geography
from surveil.formats.tables.date_formats import (
    is_day_number,
    looks_like_date,
    month_number,
    without_footnote,
)
from surveil.formats.tables.headers import names_all_strata
from surveil.formats.tables.matching import is_in
from surveil.formats.tables.numbers import is_absent
from surveil.formats.tables.table import Table, listed

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEK = re.compile(r"(?:W|wk|week|KW) ?\d\d?", re.IGNORECASE)
_QUARTER = re.compile(r"(?:Q|quarter) ?[1-4]", re.IGNORECASE)


_ENOUGH_PERIOD_COLUMNS = 12
"""This many month or week headers make a table wide, even if they are not the majority."""


_TYPO_SIMILARITY = 0.8
"""A header this similar to a date, by difflib's ratio, is taken to be a mistyped date."""


_MAX_SHAPE_LENGTH = 60
"""Only this many characters of a header are compared with the date headers."""


def dates_across(table: Table) -> list[int]:
    """Return the positions of the columns whose header is a date."""
    headers = {i: without_footnote(table.headers[i]) for i in table.spare()}
    across = [i for i, header in headers.items() if looks_like_date(header)]
    if across or table.find("location") is not None:
        across += [i for i, header in headers.items() if is_day_number(header)]
    return sorted(across)


def parts_of_year_across(table: Table, geography: Geography | None) -> tuple[str, list[int]]:
    """Return "month" or "week" and the positions of the columns so headed, or ("", []).

    The table has a year column. Columns of quarters are refused.
    """
    keys = set(map(table.find, ("year", "location", "stream")))
    headers = {
        i: without_footnote(table.headers[i])
        for i in table.spare()
        if i not in keys and not names_all_strata(table.headers[i])
    }
    free = {
        i: header
        for i, header in headers.items()
        if (month_number(header) or _WEEK.fullmatch(header) or _QUARTER.fullmatch(header))
        and not is_in(geography, header)
    }
    quarters = [header for header in free.values() if _QUARTER.fullmatch(header)]
    for name, fits in (("month", month_number), ("week", _WEEK.fullmatch)):
        across = [i for i, header in free.items() if fits(header)]
        if 2 * len(across) > len(headers) or len(across) >= _ENOUGH_PERIOD_COLUMNS:
            return name, across
    if 2 * len(quarters) > len(headers):
        raise table.origin.error(
            f"the columns are quarters ({listed(quarters)}), and no period is that long. Give "
            "months or years, or list them in `locations` if they are places.",
            table.header_line,
        )
    return "", []


def with_plain_dates(table: Table, across: list[int]) -> Table:
    """Strip footnote marks from the date headers, and refuse any header that is a mistyped date."""
    shapes = list({_shape(without_footnote(table.headers[i])) for i in across})
    for i in sorted(set(table.spare()) - {*across, table.find("location")}):
        header = table.headers[i]
        if "%" in header or names_all_strata(header) or _QUARTER.fullmatch(header):
            continue
        if _is_mistyped(header, shapes, between=across[0] < i < across[-1]):
            raise table.origin.error(
                f"{quoted(header)} stands among dates, but is not one. Correct it, or remove "
                "the column.",
                table.header_line,
            )
    headers = list(table.headers)
    for i in across:
        headers[i] = without_footnote(headers[i])
    if marked := [old for old, new in zip(table.headers, headers, strict=True) if old != new]:
        table.origin.note(f"read {listed(marked, 3)} without the footnote mark.")
    return replace(table, headers=tuple(headers))


def _is_mistyped(header: str, shapes: list[str], *, between: bool) -> bool:
    """Return whether a header that is not a date was probably meant to be a date.

    ``shapes`` are the patterns of the date headers, and ``between`` says whether the header has
    date headers on both sides.
    """
    shape = _shape(header)
    if all(map(month_number, shapes)):
        swapped = any(sorted(shape) == sorted(name[:3]) for name in _MONTHS)
        return between or swapped or bool(get_close_matches(shape, _MONTHS, 1, _TYPO_SIMILARITY))
    wordless = not re.search(r"[^\W\d_]{4}", shape)
    return "9" in shape and bool(
        (between and wordless) or get_close_matches(shape, shapes, 1, _TYPO_SIMILARITY)
    )


def _shape(header: str) -> str:
    """Reduce a header to its pattern, in lower case and with every digit replaced by 9."""
    return re.sub(r"\d", "9", header[:_MAX_SHAPE_LENGTH].removesuffix("T00:00:00").casefold())


def without_unused_cells(table: Table) -> Table:
    """Drop empty cells in week 53 or after the last count, from a melted table of years."""
    years = table.scratch().require("year").labels()[1]
    parts, counts = table.column(-2), table.column(-1)
    numbers = parts.parse(lambda text: month_number(text) or int(re.sub(r"\D", "", text)), np.int64)
    empty = counts.parse(is_absent, np.bool_)
    times = 100 * years + numbers
    unused = empty & ((numbers == 53) | (times > times[~empty].max(initial=0)))
    if unused.any():
        table.origin.note("skipped empty cells in week 53 or after the last count.")
    return replace(table, cells=table.cells[~unused], lines=table.lines[~unused])
