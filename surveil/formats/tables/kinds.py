"""Infers whether a table's rows are counts or single cases, when no setting says."""

import numpy as np

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import ReportKind
from surveil.domain.reports import Reports
from surveil.formats.tables.grids import Codes
from surveil.formats.tables.headers import names_a_time, suggests_counts
from surveil.formats.tables.numbers import is_absent, is_number
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Column, Table

_MIN_EXPECTED_PAIRS = 5
"""A lack of matching rows is evidence only if chance would give this many matching pairs."""

_HEADERS_SHOWN = 5
"""An error names at most this many possible count columns."""


_MIN_ROWS_PER_SERIES = 3
"""Rows look like series of counts only if the series average this many rows."""


def kind_of(table: Table) -> ReportKind:
    """Return "counts" if the table has a count column and no case ids, and otherwise "cases"."""
    if table.find("case_id") is None and table.find("count") is not None:
        return "counts"
    table.origin.note("took each row as one case. Set `reports` to counts if they are counts.")
    return "cases"


def check_rows_are_cases(table: Table, located: Reports, *, has_outcomes: bool) -> None:
    """Refuse to read each row as one case if some column may hold counts.

    A numeric column is suspect if its header suggests counts, or if the rows are spread over
    locations and dates more evenly than cases would be.
    """
    counts = table.find("count")
    if counts is not None and set(table.column(counts).texts) != {"1"}:
        raise table.origin.error(
            f"there are both case ids and counts ({quoted(table.headers[counts])}). "
            "Set `reports` to cases or counts.",
            table.header_line,
        )
    if table.find("case_id") is not None:
        return
    spare = {i: table.column(i) for i in table.spare() if i != table.find("id")}
    if named := [i for i, c in spare.items() if suggests_counts(c.header) and _holds_counts(c)]:
        raise _possible_counts_error(table, named)
    numeric = [i for i, c in spare.items() if any(c.texts) and all(map(is_number, c.texts))]
    coordinates = set(map(table.find, ("lat", "lon", "x", "y")))
    candidates = [i for i in numeric if i not in coordinates and not names_a_time(spare[i].header)]
    if has_outcomes or not candidates:
        return
    cells = np.count_nonzero(sort_into_runs(located.location, located.day)[1])
    whole_grid = cells == len(located.location_ids) * len(np.unique(located.day)) > 1
    even = cells == len(located) or (whole_grid and len(located) % cells == 0)
    labelled = any(table.find(name) is not None for name in ("id", "category"))
    words = [c.codes for i, c in spare.items() if i not in numeric]
    if (even and not labelled) or _rows_are_implausibly_distinct(located, words):
        raise _possible_counts_error(table, candidates)


def _rows_are_implausibly_distinct(located: Reports, labels: list[Codes]) -> bool:
    """Return whether no two rows share location, date and labels, though so many cases would."""
    series = np.count_nonzero(sort_into_runs(located.location, *labels)[1])
    gaps = np.diff(np.unique(located.day))
    dates = 1 + gaps.sum() / gaps.min(initial=gaps.sum() or 1)
    expected_pairs = len(located) ** 2 / (2 * series * dates)
    all_distinct = sort_into_runs(located.location, located.day, *labels)[1].all()
    return bool(
        all_distinct
        and expected_pairs >= _MIN_EXPECTED_PAIRS
        and _MIN_ROWS_PER_SERIES * series <= len(located)
    )


def _holds_counts(column: Column) -> bool:
    """Return whether at least half of the entries are numbers, and not just ones and zeros."""
    given = ~column.parse(is_absent, np.bool_)
    numbers = given & column.parse(lambda text: is_number(text.rstrip("*†‡+")), np.bool_)
    flags = column.parse(lambda text: text in ("0", "1"), np.bool_)
    return bool(2 * numbers.sum() >= given.sum() and (numbers & ~flags).any())


def _possible_counts_error(table: Table, positions: list[int]) -> InputError:
    headers = " or ".join(quoted(table.headers[i]) for i in positions[:_HEADERS_SHOWN])
    return table.origin.error(
        f"there is no count column, but {headers} may be one. Give it as "
        "`table.columns.count`, or set `reports` to cases if each row is one case.",
        table.header_line,
    )
