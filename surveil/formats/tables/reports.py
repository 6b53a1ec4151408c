"""Reads a file of counts or cases as ``Reports``. ``_interpret_table`` lists the steps."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain
from pathlib import Path

import numpy as np

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import DateOrder, FeedRules, ReportKind, TableOptions
from surveil.domain.geography import SINGLE_SERIES
from surveil.domain.periods import Calendar, DateMeaning
from surveil.domain.reports import Reports
from surveil.formats.tables.cases import (
    fill_in_withdrawals,
    has_only_withdrawals,
    ignore_mismatched_columns,
    read_cases,
)
from surveil.formats.tables.counts import choose_count_column, read_counts, stratum_positions
from surveil.formats.tables.files import DEFAULT_OPTIONS, open_in_parts, open_table
from surveil.formats.tables.grids import as_texts
from surveil.formats.tables.kinds import check_rows_are_cases, kind_of
from surveil.formats.tables.matching import take_locations
from surveil.formats.tables.pieces import by_location
from surveil.formats.tables.report_dates import choose_date_column
from surveil.formats.tables.table import Column, Table, listed
from surveil.formats.tables.timing import DATE_COLUMNS, Timing, read_timing, take_dates
from surveil.formats.tables.totals import (
    without_all_locations,
    without_sums_of_rows,
    without_totals,
)
from surveil.formats.tables.wide import to_long_layout, without_row_totals

_PIECE_CELLS = 750_000
"""A large file is read in pieces of about this many cells."""


class _NoRowsError(InputError):
    """Signals that no usable row is left: an error for a whole file, but not for one piece."""


@dataclass(frozen=True, eq=False)
class ReportTable:
    """Holds the reports in a file, and how the file was interpreted.

    dates: whether a date is a period's start, its end, or any day in it; always "day" for cases.
    lists_zeros: whether any count is 0, in which case an absent row probably does not mean zero.
    notices: messages about everything that was inferred, matched, skipped or ignored.
    date_order: the order of ambiguous dates such as 03/04/2026, if the file has any.
    """

    reports: Reports
    calendar: Calendar
    dates: DateMeaning
    kind: ReportKind
    lists_zeros: bool
    notices: tuple[str, ...]
    date_order: DateOrder | None = None


def read_reports(
    path: Path | str,
    rules: FeedRules,
    options: TableOptions = DEFAULT_OPTIONS,
    *,
    today: date,
    stream: str | None = None,
) -> ReportTable:
    """Read a whole file of counts or cases. Rows that name another ``stream`` are left out."""
    return _interpret_table(open_table(path, options), rules, today, stream)


def read_reports_in_pieces(
    path: Path | str, rules: FeedRules, options: TableOptions, *, today: date, stream: str
) -> Iterator[ReportTable]:
    """Read a file like ``read_reports``, but yield a large file some locations at a time.

    Only counts in the long layout are split. A later piece may raise InputError after earlier
    pieces were yielded. Each piece carries all the notices so far.
    """
    with closing(open_in_parts(path, options, _PIECE_CELLS)) as parts:
        first, second = next(parts), next(parts, None)
        if second is None:
            yield _interpret_table(first, rules, today, stream)
            return
        position = first.find("location")
        counted = choose_count_column(first, rules).find("count") is not None
        cases = rules.reports == "cases" or first.find("case_id") is not None
        if position is None or cases or not counted or not len(first) or options.layout == "wide":
            yield read_reports(path, rules, options, today=today, stream=stream)
            return
        refusal, found = None, False
        for piece in by_location(first, chain([second], parts), position):
            try:
                table = _interpret_table(piece, rules, today, stream)
            except _NoRowsError as error:
                refusal = error
            else:
                found = True
                yield table
        if refusal and not found:
            raise refusal


def _interpret_table(
    table: Table, rules: FeedRules, today: date, stream: str | None
) -> ReportTable:
    """Turn a table into reports: reshape it, drop totals, then parse dates, places and values."""
    if not len(table):
        raise table.origin.error("there are no rows under the header.", table.header_line)
    if rules.reports != "cases":
        stratum_positions(table, rules)
    table = without_row_totals(table, rules)
    table = to_long_layout(choose_count_column(table, rules), rules)
    kind = rules.reports or kind_of(table)
    table = without_totals(table, _key_columns(table, kind), rules.geography)
    table = _select_stream(table, stream)
    if kind == "counts" and len(table):
        table = without_all_locations(table, rules.geography)
    if not len(table):
        raise _NoRowsError(table.origin.error("there are no rows but totals.", table.header_line))
    has_outcomes = kind == "cases" and table.find("outcome") is not None
    if kind == "cases":
        ignore_mismatched_columns(table)
        table = fill_in_withdrawals(table)
    elif rules.duplicates == "sum":
        table = without_sums_of_rows(table)
    table = choose_date_column(table, rules, today, cases=kind == "cases")
    reports, timing = _read_locations_and_times(table, rules, kind, today)
    if kind == "counts":
        reports = read_counts(table, reports, rules)
    else:
        if rules.reports is None:
            check_rows_are_cases(table, reports, has_outcomes=has_outcomes)
        reports = read_cases(table, reports, rules.categories)
    table.note_spare()
    zeros = kind == "counts" and bool((reports.count == 0).any())
    notices = tuple(dict.fromkeys(table.origin.notices))
    return ReportTable(reports, timing.calendar, timing.dates, kind, zeros, notices, timing.order)


def streams_in(path: Path | str, options: TableOptions = DEFAULT_OPTIONS) -> tuple[str, ...]:
    """Return the sorted values of the file's stream column, or () if there is no such column."""
    table = open_table(path, options)
    if table.find("stream") is None:
        return ()
    table = without_totals(table, map(table.find, ("stream", "location", "date")))
    return table.require("stream").filled().labels()[0]


def _key_columns(table: Table, kind: ReportKind) -> set[int | None]:
    """Return the positions of the columns in which "Total" marks a row of totals."""
    keys = set(map(table.find, ("stream", "location")))
    keys.add(next((i for i in map(table.find, DATE_COLUMNS) if i is not None), None))
    if kind == "counts":
        keys.update(table.taken, map(table.find, DATE_COLUMNS))
    return keys


def _select_stream(table: Table, stream: str | None) -> Table:
    """Keep the rows of one stream. Without ``stream``, the table must not hold several."""
    column = table.take("stream")
    if column is None or not len(table):
        return table
    names, codes = column.filled().labels()
    if stream is None and len(names) > 1:
        raise table.origin.error(
            f"the rows are of several streams: {listed(names)}. Say which to read: "
            "with --stream, or as `name` where there is no configuration."
        )
    if stream is None:
        return table
    if stream not in names:
        cause = f"no row is of stream {quoted(stream)}, only of {listed(names)}."
        raise _NoRowsError(table.origin.error(cause))
    others = [name for name in names if name != stream]
    return table.without(codes != names.index(stream), f"the rows of {listed(others)}")


def _read_locations_and_times(
    table: Table, rules: FeedRules, kind: ReportKind, today: date
) -> tuple[Reports, Timing]:
    """Return reports that have only their locations and times filled in, and the timing."""
    # Withdrawals alone are filed under today and any location.
    only_withdrawals = (
        kind == "cases" and rules.calendar is not None and has_only_withdrawals(table)
    )
    if only_withdrawals:
        first = np.zeros(len(table), np.int32)
        dates = Column(table.origin, "date", as_texts([str(today)]), first, table.lines)
    else:
        dates = take_dates(table)
    reported = table.take("reported_at")
    # Keep these private, or a case's value in the wrong column would be quoted as a bad date.
    dates = replace(dates, private=kind == "cases")
    reported = reported and replace(reported, private=kind == "cases")
    timing = read_timing(dates, reported, rules, today, cases=kind == "cases")
    if only_withdrawals:
        ids, location = (rules.geography or SINGLE_SERIES).ids[:1], first.astype(np.int64)
    else:
        ids, location = take_locations(table, rules.geography, cases=kind == "cases")
    part, count = np.zeros(len(table), np.int64), np.zeros(len(table))
    reports = Reports(ids, location, timing.day, part, count, timing.reported_at)
    return reports, timing
