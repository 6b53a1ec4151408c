"""Case reports: one row a case. No message shows a case's id or what was measured of it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.categories import category_key, folded, listed_category
from surveil.domain.errors import quoted
from surveil.domain.reports import Reports, part_key
from surveil.formats.tables import limits
from surveil.formats.tables.coordinates import set_row_numbers_aside, take_coordinates
from surveil.formats.tables.grids import EMPTY, Texts, as_texts
from surveil.formats.tables.numbers import flag_of, is_absent, is_number, read_flags, read_numbers
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Column, Table
from surveil.formats.tables.timing import DATE_COLUMNS

# R writes 100000 as 1e+05, which loses nothing.
_ROUNDED = re.compile(r"\d([.,]\d+)?(E\+\d+|e\+0?(1[1-9]|[2-9]\d))")


def only_withdraws(table: Table) -> bool:
    """Whether every row is a withdrawal, so that no date or location is needed."""
    return bool(_withdrawn(table).all())


def _withdrawn(table: Table) -> Bools:
    if (position := table.find("withdrawn")) is None:
        return np.zeros(len(table), np.bool_)
    flags: Bools = read_flags(replace(table.column(position), private=True)) == 1
    return flags


def with_withdrawals_placed(table: Table) -> Table:
    """A withdrawal needs only its id. It borrows a date and a location, which count for nothing."""
    if not (withdrawn := _withdrawn(table)).any():
        return table
    keys = [i for i in map(table.find, ("location", *DATE_COLUMNS)) if i is not None]
    bare = withdrawn & (table.cells[:, keys] == EMPTY).any(axis=1)
    if not bare.any() or bare.all():
        return table
    cells = table.cells.copy()
    cells[np.ix_(bare, keys)] = cells[bare.argmin(), keys]
    return replace(table, cells=cells)


def set_misfits_aside(table: Table) -> None:
    """Take, unread, the optional columns that have one of our headers and some other meaning."""
    set_row_numbers_aside(table)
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


def names_no_category(text: str, categories: Sequence[str]) -> bool:
    real = ("none", "x", *map(folded, categories))
    return is_absent(text) and folded(text) not in real


def read_cases(table: Table, placed: Reports, allowed: Sequence[str]) -> Reports:
    """Fill in the ids and measures of rows whose locations and times are known."""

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
    reports = replace(placed, count=count, measures=measures, categories=categories, kind="cases")
    if ids:
        return replace(reports, part=_given_ids(ids), labels={"case_id": ids.cells()})
    derived = _derived_ids(table, reports)
    part = np.fromiter(map(part_key, derived), np.int64, len(table))
    return replace(reports, part=part, labels={"case_id": derived})


def _categories(column: Column, allowed: Sequence[str]) -> tuple[tuple[str, ...], Floats]:
    column = column.rewritten(
        lambda text: "" if names_no_category(text, allowed) else listed_category(text, allowed)
    )
    labels, codes = _in_one_spelling(column).labels()
    if len(labels) > limits.MAX_CATEGORIES:
        raise column.origin.error(
            f"{quoted(column.header)} has over {limits.MAX_CATEGORIES:,} categories. "
            "Group them, or name the column as `table.columns.value` if it is a measurement."
        )
    if labels[0]:
        return labels, codes.astype(np.float64)
    return labels[1:], np.where(codes == 0, np.nan, codes - 1)


def _in_one_spelling(column: Column) -> Column:
    """Give texts that differ only in letter case or a dot the commonest of their spellings."""
    rarest_first = column.texts[np.argsort(np.bincount(column.codes), stable=True)]
    usual = {category_key(text): text for text in rarest_first}
    result = column.rewritten(lambda text: usual[category_key(text)])
    if (changed := (result.texts != column.texts)[column.codes]).any():
        where = column.origin.where(column.lines[changed])
        column.origin.note(f"merged categories that differ in a dot or letter case ({where}).")
    return result


def _given_ids(ids: Column) -> Ints:
    for text in ids.filled().texts:
        if is_absent(text) and text.lower() != "x":
            raise ids.origin.error("the case has no id. Give it one.", ids.line_of(text))
        if _ROUNDED.fullmatch(text):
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
    """Ids from what a row says, however it is spelled, and how often that has been said before."""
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
