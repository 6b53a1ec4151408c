"""Reads line lists, in which each row is one case.

For privacy, no message shows a case's id or any value measured on the case.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.categories import category_key, folded, listed_category
from surveil.domain.errors import quoted
from surveil.domain.reports import Reports, part_key
from surveil.formats.tables import limits
from surveil.formats.tables.coordinates import ignore_r_row_numbers, take_coordinates
from surveil.formats.tables.grids import EMPTY, Texts, as_texts
from surveil.formats.tables.numbers import flag_of, is_absent, is_number, read_flags, read_numbers
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Column, Table
from surveil.formats.tables.timing import DATE_COLUMNS

# Matches an id that a spreadsheet has rounded, such as 1.23E+15. Small powers with a lower-case e
# are not matched, because R writes 100000 as 1e+05 without losing any digit.
_ROUNDED_ID = re.compile(r"\d([.,]\d+)?(E\+\d+|e\+0?(1[1-9]|[2-9]\d))")


def has_only_withdrawals(table: Table) -> bool:
    """Return whether every row withdraws a case, so that no date or location is needed."""
    return bool(_withdrawn(table).all())


def _withdrawn(table: Table) -> Bools:
    """Return [N] whether each row withdraws an earlier case."""
    if (position := table.find("withdrawn")) is None:
        return np.zeros(len(table), np.bool_)
    flags: Bools = read_flags(replace(table.column(position), private=True)) == 1
    return flags


def fill_in_withdrawals(table: Table) -> Table:
    """Give withdrawals that lack a date or a location those of another row.

    A withdrawal needs only its case id. The copied values let the row be parsed like any other, and
    add to no count.
    """
    if not (withdrawn := _withdrawn(table)).any():
        return table
    keys = [i for i in map(table.find, ("location", *DATE_COLUMNS)) if i is not None]
    incomplete = withdrawn & (table.cells[:, keys] == EMPTY).any(axis=1)
    if not incomplete.any() or incomplete.all():
        return table
    cells = table.cells.copy()
    cells[np.ix_(incomplete, keys)] = cells[incomplete.argmin(), keys]
    return replace(table, cells=cells)


def ignore_mismatched_columns(table: Table) -> None:
    """Ignore optional columns that have a standard header but hold some other kind of data.

    An example is an "outcome" column with no yes or no in it. Each such column is marked as taken,
    with a notice. Columns named in ``table.columns`` are not checked.
    """
    ignore_r_row_numbers(table)
    for names in (("outcome",), ("value",), ("lat", "lon"), ("x", "y")):
        if table.origin.options.columns.keys() & set(names):
            continue
        positions = [i for i in map(table.find, names) if i is not None]
        texts = [text for i in positions for text in table.column(i).texts if not is_absent(text)]
        if names == ("x", "y") and len(positions) == 1:
            cause = "it is not one of a pair of coordinates"
        elif names == ("outcome",) and texts and all(flag_of(text) is None for text in texts):
            cause = "no entry is yes or no"
        elif names != ("outcome",) and texts and not any(map(is_number, texts)):
            cause = "no entry is a number"
        else:
            continue
        for position in positions:
            table.taken.add(position)
            table.origin.note(f"ignored column {quoted(table.headers[position])}: {cause}.")


def is_missing_category(text: str, categories: Sequence[str]) -> bool:
    """Return whether the text marks a missing category.

    "none", "x" and the configured ``categories`` are real categories, even where they look like
    marks for a missing value.
    """
    real = ("none", "x", *map(folded, categories))
    return is_absent(text) and folded(text) not in real


def read_cases(table: Table, located: Reports, allowed: Sequence[str]) -> Reports:
    """Add case ids, measures and withdrawals to reports that have locations and times.

    ``allowed`` lists the configured categories. A case has a count of 1, and a withdrawal of 0.
    """

    def take(name: str, meaning: str | None = None) -> Column | None:
        column = table.take(name, meaning)
        return column and replace(column, private=True)

    ids = take("case_id")
    if ids is None and (ids := take("id", "case_id")) and ids.numbers_the_rows():
        table.origin.note(
            f"{quoted(ids.header)} just numbers the rows. If the next file starts again, its cases "
            "will replace these: give each case a lasting id, or remove the column."
        )
    counts = table.find("count")
    if ids is None and counts is not None and set(table.column(counts).texts) != {"1"}:
        raise table.origin.error(
            f"`reports` is cases, but there are counts ({quoted(table.headers[counts])}) and no "
            "case ids. Set `reports` to counts, or list it in `table.ignore` if it is no count.",
            table.header_line,
        )
    measures = take_coordinates(table, ("lat", "lon"), private=True)
    measures |= take_coordinates(table, ("x", "y"), private=True)
    categories: tuple[str, ...] = ()
    if column := take("value"):
        measures["value"] = read_numbers(column, "real")
    if column := take("outcome"):
        measures["outcome"] = read_flags(column)
    if column := take("category"):
        categories, measures["category"] = _categories(column, allowed)
    count = np.ones(len(table))
    if column := take("withdrawn"):
        count[read_flags(column) == 1] = 0
        if ids is None and not count.all():
            raise table.origin.error(
                "a case cannot be withdrawn without its id. Add a case_id column.",
                table.lines[count.argmin()],
            )
    reports = replace(located, count=count, measures=measures, categories=categories, kind="cases")
    if ids:
        return replace(reports, part=_keys_of_case_ids(ids), labels={"case_id": ids.cells()})
    derived = _derived_ids(table, reports)
    part = np.fromiter(map(part_key, derived), np.int64, len(table))
    return replace(reports, part=part, labels={"case_id": derived})


def _categories(column: Column, allowed: Sequence[str]) -> tuple[tuple[str, ...], Floats]:
    """Return the sorted category names, and [N] each case's index among them, NaN if missing."""
    column = column.rewritten(
        lambda text: "" if is_missing_category(text, allowed) else listed_category(text, allowed)
    )
    labels, codes = _unify_spellings(column).labels()
    if len(labels) > limits.MAX_CATEGORIES:
        raise column.origin.error(
            f"{quoted(column.header)} has over {limits.MAX_CATEGORIES:,} categories. "
            "Group them, or name the column as `table.columns.value` if it is a measurement."
        )
    if labels[0]:
        return labels, codes.astype(np.float64)
    return labels[1:], np.where(codes == 0, np.nan, codes - 1)


def _unify_spellings(column: Column) -> Column:
    """Give texts that differ only in letter case or a dot the commonest of their spellings."""
    rarest_first = column.texts[np.argsort(np.bincount(column.codes), stable=True)]
    usual = {category_key(text): text for text in rarest_first}
    result = column.rewritten(lambda text: usual[category_key(text)])
    if (changed := (result.texts != column.texts)[column.codes]).any():
        where = column.origin.where(column.lines[changed])
        column.origin.note(f"merged categories that differ in a dot or letter case ({where}).")
    return result


def _keys_of_case_ids(ids: Column) -> Ints:
    """Return [N] integer keys for the case ids, refusing missing or rounded ids."""
    for text in ids.filled().texts:
        if is_absent(text) and text.lower() != "x":
            raise ids.origin.error("the case has no id. Give it one.", ids.line_of(text))
        if _ROUNDED_ID.fullmatch(text):
            raise ids.origin.error(
                "a spreadsheet has rounded the case id to a power of ten, so cases cannot be told "
                "apart. Export the file again with the ids as text.",
                ids.line_of(text),
            )
    part = ids.keys()
    order, starts = sort_into_runs(part)
    if not starts.all():
        where = ids.origin.where(np.sort(ids.lines[order[~starts]]))
        ids.origin.note(
            f"some rows share an earlier row's case id, and count as one case ({where})."
        )
    return part


def _derived_ids(table: Table, reports: Reports) -> Texts:
    """Make up [N] case ids for a file that has none, stable when the file is read again.

    An id is a hash of the row's parsed content, so the spelling of a date or number does not
    matter, followed by the number of earlier rows with the same content.
    """
    table.origin.note(
        "there is no case_id column, so ids were derived from the rows. The same file read again "
        "adds nothing, but a corrected row counts as a new case, and a new case whose row equals "
        "one of an earlier file does not count."
    )
    others = sorted((table.column(i) for i in table.spare()), key=lambda c: c.header.casefold())
    numbers = [values for name, values in sorted(reports.measures.items()) if name != "category"]
    category = reports.measures.get("category", np.full(len(table), np.nan))

    def content(row: int) -> int:
        return part_key(
            reports.location_ids[reports.location[row]],
            *(str(values[row]) for values in (reports.day, reports.reported_at, *numbers)),
            "" if np.isnan(category[row]) else reports.categories[int(category[row])],
            *(column.texts[column.codes[row]] for column in others),
        )

    contents = np.fromiter(map(content, range(len(table))), np.int64, len(table))
    order, starts = sort_into_runs(contents)
    occurrence = np.empty_like(order)
    occurrence[order] = np.arange(len(order)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    return as_texts(map("{:016x}-{}".format, contents.tolist(), occurrence.tolist()))
