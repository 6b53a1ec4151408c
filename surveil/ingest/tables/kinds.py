"""Whether a table's rows are counts or cases, where no setting says."""

import numpy as np

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import ReportKind
from surveil.domain.reports import Reports
from surveil.ingest.tables.headers import suggests_counts
from surveil.ingest.tables.numbers import is_absent, is_number
from surveil.ingest.tables.runs import sort_into_runs
from surveil.ingest.tables.table import Column, Table


def kind_of(table: Table) -> ReportKind:
    if table.find("case_id") is None and table.find("count") is not None:
        return "counts"
    table.origin.note("took each row as one case. Set `reports` to counts if they are counts.")
    return "cases"


def check_rows_are_cases(table: Table, placed: Reports, *, has_outcomes: bool) -> None:
    """Refuse to count as one case a row that may well stand for many."""
    counts = table.find("count")
    if counts is not None and set(table.column(counts).texts) != {"1"}:
        raise table.origin.error(
            f"there are both case ids and counts ({quoted(table.headers[counts])}). "
            "Set `reports` to cases or counts.",
            table.header_line,
        )
    if table.find("case_id") is not None:
        return
    for position in table.spare():
        if suggests_counts(table.headers[position]) and _holds_counts(table.column(position)):
            raise _may_be_counts(table, position)
    if has_outcomes or any(table.find(name) is not None for name in ("id", "category")):
        return
    cells = np.count_nonzero(sort_into_runs(placed.location, placed.day)[1])
    whole_grid = cells == len(placed.location_ids) * len(np.unique(placed.day)) > 1
    if cells < len(placed) and not (whole_grid and len(placed) % cells == 0):
        return
    coordinates = set(map(table.find, ("lat", "lon", "x", "y")))
    for position in table.spare():
        column = table.column(position)
        if position not in coordinates and any(column.texts) and all(map(is_number, column.texts)):
            raise _may_be_counts(table, position)


def _holds_counts(column: Column) -> bool:
    """Whether most entries are numbers, and not just ones and zeros."""
    given = ~column.parse(is_absent, np.bool_)
    numbers = given & column.parse(lambda text: is_number(text.rstrip("*†‡+")), np.bool_)
    flags = column.parse(lambda text: text in ("0", "1"), np.bool_)
    return bool(2 * numbers.sum() >= given.sum() and (numbers & ~flags).any())


def _may_be_counts(table: Table, position: int) -> InputError:
    return table.origin.error(
        f"there is no count column, but {quoted(table.headers[position])} may be one. Give it as "
        "`table.columns.count`, or set `reports` to cases if each row is one case.",
        table.header_line,
    )
