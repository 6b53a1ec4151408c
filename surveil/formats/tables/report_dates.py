"""A report date that is the rows' own date, beside the year, month or week that it falls in."""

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


def with_dates_chosen(table: Table, rules: FeedRules, today: date, *, cases: bool) -> Table:
    """Take the report date as the date if the only other is a period that merely holds it."""
    if table.origin.options.columns.keys() & {"reported_at", *DATE_COLUMNS} - {"year"}:
        return table
    position = table.find("reported_at")
    if position is None or fold(table.headers[position]) in _VERSION_HEADERS:
        return table
    if table.find("date") is not None or not (own := _within_periods(table, rules, today)):
        return table
    calendar, periods, days = own
    header = table.headers[position]
    if rules.calendar and rules.calendar.days < calendar.days:
        dated = True
    elif cases:
        repeats = len(np.unique(days)) > len(np.unique(periods))
        dated = rules.calendar is None and (repeats or calendar.unit == "year")
    elif rules.counts != "total" or rules.dates == "day":
        dated = rules.counts == "total"
    else:
        changes = _changes(table, periods, days)
        # Totals so far would seldom fall.
        dated = rules.calendar is None and bool(3 * np.sum(changes < 0) > np.sum(changes > 0))
        if len(changes) and not dated:
            raise table.origin.error(
                f"a {calendar.unit} has several rows, and {quoted(header)} always lies within it. "
                "Give that header as `table.columns.date` if each row has its own cases, or as "
                f"`table.columns.reported_at` if each is the {calendar.unit}'s total so far.",
                table.header_line,
            )
    if not dated:
        return table
    table.origin.note(
        f"read column {quoted(header)} as date, since it always lies within the row's "
        f"{calendar.unit}. If it tells versions apart, give it as `table.columns.reported_at`."
    )
    return table.mapped("date", header)


def _within_periods(
    table: Table, rules: FeedRules, today: date
) -> tuple[Calendar, Ints, Ints] | None:
    """The rows' calendar, their periods [N] and report days [N], if each day is in its period."""
    if all(table.find(name) is None for name in DATE_COLUMNS):
        return None
    # Week numbers may be of either kind, whatever the stream's period.
    for calendar in (None, rules.calendar, Calendar.named("mmwr-week")):
        trial = table.scratch()
        try:
            dates, reported = take_dates(trial), trial.require("reported_at")
            trying = replace(rules, calendar=calendar, absent="missing")
            timing = read_timing(dates, None, trying, today, cases=False)
            days = in_iso(reported, date_order(reported)).parse(_ordinal, np.int64)
        except InputError:
            continue
        own = timing.calendar
        if own.unit == "day":
            return None
        periods = own.periods_of(timing.day)
        inside = own.periods_of(days) == periods
        if own.unit == "year":
            # An ISO week belongs to the year of its Thursday.
            inside |= own.periods_of(days + 3 - (days - 1) % 7) == periods
        if inside.all():
            return own, periods, days
    return None


def _ordinal(text: str) -> int:
    return Calendar("day").parse(text[:10], "day").toordinal()


def _changes(table: Table, periods: Ints, days: Ints) -> Ints:
    """The sign of the change from each count to the next of its location, strata and period."""
    counts = np.nan_to_num(read_numbers(table.scratch().require("count"), "count"))
    series = [
        table.column(i).keys() for i in (table.find("location"), *table.taken) if i is not None
    ]
    order, new_day = sort_into_runs(*series, periods, days)
    new_period = sort_into_runs(*series, periods)[1]
    sums = np.add.reduceat(counts[order], np.flatnonzero(new_day))
    return np.sign(np.diff(sums)[~new_period[new_day][1:]]).astype(np.int64)
