"""Detects when a "report date" column really holds the event date.

A file may have a year, month or week column, and beside it a report date that always falls in that
period. The report date may then be the more precise date of the row, and not the time of a
revision.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import FeedRules
from surveil.domain.periods import Calendar
from surveil.formats.tables.date_formats import in_iso
from surveil.formats.tables.date_order import date_order
from surveil.formats.tables.headers import fold
from surveil.formats.tables.numbers import read_numbers
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Table
from surveil.formats.tables.timing import DATE_COLUMNS, read_timing, take_dates

_VERSION_HEADERS = ("reportedat", "asof")
"""These headers always mean the time of a revision."""


_TOTALS_RISES_PER_FALL = 3
"""Totals so far seldom fall, so counts with fewer rises for each fall are separate counts."""


def choose_date_column(table: Table, rules: FeedRules, today: date, *, cases: bool) -> Table:
    """Use the report date as the event date if the only other date is a period that contains it."""
    if table.origin.options.columns.keys() & {"reported_at", *DATE_COLUMNS} - {"year"}:
        return table
    position = table.find("reported_at")
    if position is None or fold(table.headers[position]) in _VERSION_HEADERS:
        return table
    if table.find("date") is not None or not (containing := _within_periods(table, rules, today)):
        return table
    calendar, periods, days = containing
    header = table.headers[position]
    if rules.calendar and rules.calendar.days < calendar.days:
        is_event_date = True
    elif cases:
        repeats = len(np.unique(days)) > len(np.unique(periods))
        is_event_date = rules.calendar is None and (repeats or calendar.unit == "year")
    elif rules.counts != "total" or rules.dates == "day":
        is_event_date = rules.counts == "total"
    else:
        changes = _changes(table, periods, days)
        falls, rises = np.sum(changes < 0), np.sum(changes > 0)
        is_event_date = rules.calendar is None and bool(_TOTALS_RISES_PER_FALL * falls > rises)
        if len(changes) and not is_event_date:
            raise table.origin.error(
                f"a {calendar.unit} has several rows, and {quoted(header)} always lies within it. "
                "Give that header as `table.columns.date` if each row has its own cases, or as "
                f"`table.columns.reported_at` if each is the {calendar.unit}'s total so far.",
                table.header_line,
            )
    if not is_event_date:
        return table
    table.origin.note(
        f"read column {quoted(header)} as date, since it always lies within the row's "
        f"{calendar.unit}. If it tells versions apart, give it as `table.columns.reported_at`."
    )
    return table.mapped("date", header)


def _within_periods(
    table: Table, rules: FeedRules, today: date
) -> tuple[Calendar, Ints, Ints] | None:
    """Return the rows' calendar, [N] periods and [N] report days, if each day is in its period.

    Otherwise, or if the periods are single days, return None.
    """
    if all(table.find(name) is None for name in DATE_COLUMNS):
        return None
    # Week numbers may be of either kind, whatever the stream's period.
    for calendar in (None, rules.calendar, Calendar.named("mmwr-week")):
        trial = table.scratch()
        try:
            dates, reported = take_dates(trial), trial.require("reported_at")
            trial_rules = replace(rules, calendar=calendar, absent="missing")
            timing = read_timing(dates, None, trial_rules, today, cases=False)
            days = in_iso(reported, date_order(reported)).parse(_ordinal, np.int64)
        except InputError:
            continue
        row_calendar = timing.calendar
        if row_calendar.unit == "day":
            return None
        periods = row_calendar.periods_of(timing.day)
        inside = row_calendar.periods_of(days) == periods
        if row_calendar.unit == "year":
            # An ISO week belongs to the year of its Thursday.
            inside |= row_calendar.periods_of(days + 3 - (days - 1) % 7) == periods
        if inside.all():
            return row_calendar, periods, days
    return None


def _ordinal(text: str) -> int:
    """Returns the day number of the date with which the text begins."""
    return Calendar("day").parse(text[:10], "day").toordinal()


def _changes(table: Table, periods: Ints, days: Ints) -> Ints:
    """Return the sign of each change between counts of the same location, strata and period."""
    counts = np.nan_to_num(read_numbers(table.scratch().require("count"), "count"))
    series = [
        table.column(i).keys() for i in (table.find("location"), *table.taken) if i is not None
    ]
    order, new_day = sort_into_runs(*series, periods, days)
    new_period = sort_into_runs(*series, periods)[1]
    sums = np.add.reduceat(counts[order], np.flatnonzero(new_day))
    return np.sign(np.diff(sums)[~new_period[new_day][1:]]).astype(np.int64)
