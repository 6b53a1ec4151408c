"""Whether a table's rows are counts or cases, where no setting says."""

import numpy as np

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import ReportKind
from surveil.domain.reports import Reports
from surveil.formats.tables.grids import Codes
from surveil.formats.tables.headers import names_a_time, suggests_counts
from surveil.formats.tables.numbers import is_absent, is_number
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Column, Table

_LEAST_PAIRS = 5
_NAMED = 5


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
    spare = {i: table.column(i) for i in table.spare() if i != table.find("id")}
    if named := [i for i, c in spare.items() if suggests_counts(c.header) and _holds_counts(c)]:
        raise _may_be_counts(table, named)
    numeric = [i for i, c in spare.items() if any(c.texts) and all(map(is_number, c.texts))]
    coordinates = set(map(table.find, ("lat", "lon", "x", "y")))
    candidates = [i for i in numeric if i not in coordinates and not names_a_time(spare[i].header)]
    if has_outcomes or not candidates:
        return
    cells = np.count_nonzero(sort_into_runs(placed.location, placed.day)[1])
    whole_grid = cells == len(placed.location_ids) * len(np.unique(placed.day)) > 1
    even = cells == len(placed) or (whole_grid and len(placed) % cells == 0)
    labelled = any(table.find(name) is not None for name in ("id", "category"))
    words = [c.codes for i, c in spare.items() if i not in numeric]
    if (even and not labelled) or _never_coincide(placed, words):
        raise _may_be_counts(table, candidates)


def _never_coincide(placed: Reports, labels: list[Codes]) -> bool:
    """Whether no two rows share their place, date and labels, as some of so many cases would."""
    kinds = np.count_nonzero(sort_into_runs(placed.location, *labels)[1])
    gaps = np.diff(np.unique(placed.day))
    dates = 1 + gaps.sum() / gaps.min(initial=gaps.sum() or 1)
    pairs = len(placed) ** 2 / (2 * kinds * dates)
    apart = sort_into_runs(placed.location, placed.day, *labels)[1].all()
    return bool(apart and pairs >= _LEAST_PAIRS and 3 * kinds <= len(placed))


def _holds_counts(column: Column) -> bool:
    """Whether most entries are numbers, and not just ones and zeros."""
    given = ~column.parse(is_absent, np.bool_)
    numbers = given & column.parse(lambda text: is_number(text.rstrip("*†‡+")), np.bool_)
    flags = column.parse(lambda text: text in ("0", "1"), np.bool_)
    return bool(2 * numbers.sum() >= given.sum() and (numbers & ~flags).any())


def _may_be_counts(table: Table, positions: list[int]) -> InputError:
    headers = " or ".join(quoted(table.headers[i]) for i in positions[:_NAMED])
    return table.origin.error(
        f"there is no count column, but {headers} may be one. Give it as "
        "`table.columns.count`, or set `reports` to cases if each row is one case.",
        table.header_line,
    )
