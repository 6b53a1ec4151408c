"""Rows that sum up the others."""

from collections.abc import Iterable

import numpy as np

from surveil.domain.geography import Geography
from surveil.ingest.tables.grids import EMPTY
from surveil.ingest.tables.headers import names_all_strata, names_total
from surveil.ingest.tables.table import Table


def without_totals(
    table: Table, keys: Iterable[int | None], geography: Geography | None = None
) -> Table:
    """Drop the rows that say "Total" in a key column, or elsewhere with a key left empty.

    The columns that are already taken are strata, in which "all" is a total too.
    """
    positions = [position for position in keys if position is not None]
    known = geography.index if geography else {}
    totals = np.zeros(len(table), np.bool_)
    keyless = np.zeros(len(table), np.bool_)
    for position in positions:
        column = table.column(position)
        says_so = column.parse(lambda text: names_total(text) and text not in known, np.bool_)
        if position in table.taken:
            says_so = column.parse(names_all_strata, np.bool_)
        # A column that says nothing else names the one series that there is.
        if position in table.varying or not says_so.all():
            totals |= says_so
        keyless |= table.cells[:, position] == EMPTY
    if keyless.any():
        cells = table.cells[keyless]
        codes = [code for code in np.unique(cells) if names_total(table.texts[code])]
        totals[keyless] |= np.isin(cells, codes).any(axis=1)
    return table.without(totals, "totals")
