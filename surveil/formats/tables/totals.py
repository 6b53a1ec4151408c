"""Finds and drops rows of totals, which would count cases twice."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from surveil.domain.arrays import Bools
from surveil.domain.errors import quoted
from surveil.domain.geography import Geography
from surveil.domain.reports import Reports
from surveil.formats.tables.grids import EMPTY
from surveil.formats.tables.headers import fold, names_all_strata, names_total
from surveil.formats.tables.matching import is_in
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Column, Table
from surveil.formats.tables.timing import DATE_COLUMNS

_MIN_LOCATIONS = 3
"""A sum of locations is sought only if this many have cases: the sum and two parts."""


def without_totals(
    table: Table, keys: Iterable[int | None], geography: Geography | None = None
) -> Table:
    """Drop rows that say "Total" in a key column, or in any column while a key is empty.

    Columns that are already taken are strata, in which "all" marks a total too.
    """
    positions = [position for position in keys if position is not None]
    known = geography.index if geography else {}
    totals = np.zeros(len(table), np.bool_)
    keyless = np.zeros(len(table), np.bool_)
    for position in positions:
        column = table.column(position)
        is_total = column.parse(lambda text: names_total(text) and text not in known, np.bool_)
        if position in table.taken:
            is_total = _total_mask(column)
        # If every row says "Total", that is the name of the file's only series.
        if position in table.varying or not is_total.all():
            totals |= is_total
        keyless |= table.cells[:, position] == EMPTY
    if keyless.any():
        cells = table.cells[keyless]
        codes = [code for code in np.unique(cells) if names_total(table.texts[code])]
        totals[keyless] |= np.isin(cells, codes).any(axis=1)
    return table.without(totals, "totals")


def without_all_locations(table: Table, geography: Geography | None) -> Table:
    """Drop the rows of a location such as "All", unless it is a known or the only location."""
    position = table.find("location")
    if position is None:
        return table
    column = table.column(position)
    totals = column.parse(
        lambda text: names_all_strata(text, column.header) and not is_in(geography, text), np.bool_
    )
    # The other pieces' locations may be those of other streams.
    streams = replace(table, taken=set()).find("stream") in table.varying
    elsewhere = position in table.varying and not streams
    return table.without(totals, "totals") if elsewhere or not totals.all() else table


def without_sums_of_rows(table: Table) -> Table:
    """Drop rows such as "All ages" whose parts are also listed, before duplicates are summed."""
    keys = {table.find(name) for name in ("location", "reported_at", *DATE_COLUMNS)}
    cell = [i for i in range(len(table.headers)) if i in keys or i in table.taken]
    totals = np.zeros(len(table), np.bool_)
    for position in (i for i in table.spare() if i not in keys):
        column = table.column(position)
        # Outside a column of sexes, "both" is usually a third kind.
        if not re.search("sex|gender|geschlecht", fold(column.header)):
            column = column.rewritten(lambda text: "" if fold(text) == "both" else text)
        if cell and (is_total := _total_mask(column)).any():
            order, starts = sort_into_runs(*(table.column(i).keys() for i in cell))
            has_parts = np.logical_or.reduceat(~(is_total | totals)[order], np.flatnonzero(starts))
            totals[order] |= is_total[order] & has_parts[np.cumsum(starts) - 1]
    return table.without(totals, "totals")


def note_a_sum_of_locations(table: Table, reports: Reports) -> None:
    """Add a notice if one location equals the sum of all the others on every date.

    A country listed beside its regions has an ordinary name, so only its counts reveal it.
    """
    counts = np.nan_to_num(reports.count)
    sums = np.bincount(reports.location, counts)
    if np.count_nonzero(sums) < _MIN_LOCATIONS or 2 * sums.max() != sums.sum():
        return
    signs = np.where(reports.location == sums.argmax(), 1, -1)
    _, days = np.unique(reports.day, return_inverse=True)
    if days.max() > 1 and not np.bincount(days, signs * counts).any():
        table.origin.note(
            f"location {quoted(reports.location_ids[sums.argmax()])} always equals the sum of the "
            "others. Remove its rows, or each case counts twice."
        )


def _total_mask(column: Column) -> Bools:
    """Return [N] whether each cell is a label such as "All ages" or "Total"."""
    return column.parse(lambda text: names_all_strata(text, column.header), np.bool_)
