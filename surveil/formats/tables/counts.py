"""Reads tables of counts, including their strata and their duplicate rows."""

from dataclasses import replace
from datetime import date

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import FeedRules
from surveil.domain.reports import COUNT_MEASURES, MAX_COUNT, NO_TIME, Reports, count_part
from surveil.domain.words import plural
from surveil.formats.tables.cumulative_checks import check_running_totals, check_totals
from surveil.formats.tables.headers import fold, names_running_total
from surveil.formats.tables.numbers import read_numbers
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Column, Table, listed
from surveil.formats.tables.totals import note_a_sum_of_locations

_BLANKS = ("", "-", "–", "—")


_FEW_NUMBERED_REPEATS_ONE_IN = 10
"""Rows that differ only in an id are duplicates if they are at most one row in this many."""


def read_counts(table: Table, located: Reports, rules: FeedRules) -> Reports:
    """Add counts, strata and measures to reports that have locations and times."""
    increments = rules.counts == "increment"
    count = read_numbers(_count_column(table), "increment" if increments else "count")
    measures = {
        name: read_numbers(column, "real" if increments else "amount")
        for name in COUNT_MEASURES
        if (column := table.take(name))
    }
    if increments and (untimed := located.reported_at == NO_TIME).any():
        raise table.origin.error(
            "`counts` is increment, but the row has no reported_at, without which a repeat cannot "
            "be told from a further increment. Add it, or set `counts` to total.",
            table.lines[untimed.argmax()],
        )
    strata = [table.column(position) for position in stratum_positions(table, rules)]
    part = _part_keys(strata, located.reported_at) if increments else _part_keys(strata, None)
    reports = replace(
        located,
        count=count,
        measures=measures,
        part=located.part if part is None else part,
        labels={name: column.cells() for name, column in zip(rules.strata, strata, strict=True)},
    )
    reports = _resolve_duplicates(table, reports, rules)
    if rules.counts == "total":
        check_totals(table, reports)
    elif rules.counts == "cumulative":
        check_running_totals(table, reports)
    note_a_sum_of_locations(table, reports)
    return reports


def _count_column(table: Table) -> Column:
    """Take the count column, turning blanks into zeros if ``table.blank`` says so."""
    column, origin = table.require("count"), table.origin
    blank = np.isin(column.texts, _BLANKS)
    if origin.options.blank == "zero":
        return column.rewritten(lambda text: "0" if text in _BLANKS else text)
    if origin.unit == "row" and len(table) > 1 and not any(column.texts):
        raise origin.error(
            f"{quoted(column.header)} is empty throughout. If it holds formulas, open the workbook "
            "in a spreadsheet and save it, which stores their values. If it means "
            "zeros, set `table.blank` to zero."
        )
    if blank.any() and not (column.texts == "0").any():
        origin.note(
            "there are blank counts and no zeros. If they are zeros, set `table.blank` to zero."
        )
    return column


def choose_count_column(table: Table, rules: FeedRules) -> Table:
    """Use a column of running totals as the counts if the rules say that counts accumulate.

    Otherwise a table whose only counts look like running totals is refused.
    """
    options = table.origin.options
    if "count" in options.columns or rules.reports == "cases":
        return table
    running = [header for header in table.headers if names_running_total(header)]
    if rules.counts not in ("cumulative", "year-to-date"):
        if running and table.find("count") is None:
            raise table.origin.error(
                f"{quoted(running[0])} looks like running totals. Set `counts` to cumulative, or "
                "give it as `table.columns.count` if it holds each period's own cases.",
                table.header_line,
            )
        return table
    running += [header for header in table.headers if fold(header) == "totalcases"]
    if not running:
        return table
    table.origin.note(f"read column {quoted(running[0])} as count.")
    return table.mapped("count", running[0])


def stratum_positions(table: Table, rules: FeedRules) -> list[int]:
    """Mark the columns named in ``strata`` as taken, and return their positions."""
    positions = []
    for header in rules.strata:
        position = table.headed(header)
        if position is None:
            raise table.origin.error(
                f"`strata` names {quoted(header)}, but the headers are {listed(table.headers)}.",
                table.header_line,
            )
        positions.append(position)
    table.taken.update(positions)
    return positions


def _part_keys(strata: list[Column], times: Ints | None) -> Ints | None:
    """Return [N] keys that tell apart the rows which add up within a location and date.

    A key stands for the row's strata and, for increments, its report time. The result is None if
    there are neither strata nor ``times``.
    """
    keys = [column.codes for column in strata] + ([] if times is None else [times])
    if not keys:
        return None
    order, starts = sort_into_runs(*keys)
    distinct = [
        count_part(
            (column.texts[column.codes[row]] for column in strata),
            None if times is None else int(times[row]),
        )
        for row in order[starts]
    ]
    part = np.empty(len(order), np.int64)
    part[order] = np.array(distinct, np.int64)[np.cumsum(starts) - 1]
    return part


def _resolve_duplicates(table: Table, reports: Reports, rules: FeedRules) -> Reports:
    """Leave one row for each location, date, part and report time.

    Exact duplicates are dropped. Rows that still collide are refused or summed, as the
    ``duplicates`` setting says.
    """
    cell = (reports.location, reports.day, reports.part, reports.reported_at)
    if sort_into_runs(*cell)[1].all():
        return reports
    id_positions = [
        i for i, header in enumerate(table.headers) if not header or i == table.find("id")
    ]
    others = [table.column(i) for i in table.spare() if i not in id_positions]
    values = [reports.count, *reports.measures.values()]
    content = [*(v.view(np.int64) for v in values), *(column.keys() for column in others)]
    order, starts = sort_into_runs(*cell, *content)
    if id_positions and not starts.all():
        columns = [table.column(i) for i in id_positions]
        runs_with_ids = sort_into_runs(*cell, *content, *(column.keys() for column in columns))
        differing_only_in_id = int(runs_with_ids[1].sum() - starts.sum())
        # A few rows that differ only in their id are duplicates. Many are separate reports.
        if rules.duplicates == "sum" or differing_only_in_id > max(
            1, len(table) / _FEW_NUMBERED_REPEATS_ONE_IN
        ):
            others = others + columns
            order, starts = runs_with_ids
        elif differing_only_in_id:
            table.origin.note(
                f"took rows that differ only in {_header_list(columns)} as repeats. "
                "If they add up, set `duplicates` to sum."
            )
    if not starts.all():
        where = table.origin.where(np.unique(table.lines[order[~starts]]))
        table.origin.note(f"skipped rows that repeat an earlier one ({where}).")
    rows = np.sort(order[starts])
    order, starts = sort_into_runs(*(key[rows] for key in cell))
    rows = rows[order]
    if not starts.all():
        if rules.duplicates == "refuse":
            clashes = np.flatnonzero(~starts)
            clash = clashes[rows[clashes].argmin()]
            raise _conflict_error(table, reports, others, rows[clash - 1], rows[clash])
        table.origin.note(
            f"summed {plural(int(np.count_nonzero(~starts)), 'row')} into others of the same "
            "location and date. A sum with a missing or suppressed part is missing."
        )
    firsts = rows[starts]
    file_order = np.argsort(firsts)
    count, *sums = (np.add.reduceat(v[rows], np.flatnonzero(starts))[file_order] for v in values)
    kept = firsts[file_order]
    if (excess := np.abs(count) > MAX_COUNT).any():
        raise table.origin.error(
            f"the rows of this location and date sum to over {MAX_COUNT:,}. Correct them.",
            table.lines[kept[excess.argmax()]],
        )
    measures = dict(zip(reports.measures, sums, strict=True))
    return replace(reports.take(kept), count=count, measures=measures)


def _header_list(columns: list[Column]) -> str:
    return listed([c.header for c in columns if c.header]) or "a column without a header"


def _conflict_error(
    table: Table, reports: Reports, others: list[Column], first: int, second: int
) -> InputError:
    """Build the error for two rows that give separate counts for one location and date."""
    differing = [c for c in others if c.texts[c.codes[first]] != c.texts[c.codes[second]]]
    counts = ["missing" if np.isnan(n) else f"{n:.0f}" for n in reports.count[[first, second]]]
    way_out = (
        f"The rows differ in {_header_list(differing)}: "
        "name that in `strata` or `table.columns`, or"
        if differing
        else "Remove one, add reported_at if one revises the other, or"
    )
    if table.melted:
        way_out = (
            f"It was read as a wide table: set `reports` to cases if each row is one. {way_out}"
        )
    return table.origin.error(
        f"location {quoted(reports.location_ids[reports.location[first]])} has a second count for "
        f"{date.fromordinal(reports.day[first])}: {counts[1]} here, and {counts[0]} on "
        f"{table.origin.unit} {table.lines[first]}. {way_out} set `duplicates` to sum.",
        table.lines[second],
    )
