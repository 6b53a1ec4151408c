"""Reads tables about the past: populations over time, and known outbreaks."""

from datetime import date
from pathlib import Path

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.feeds import TableOptions
from surveil.domain.geography import WHOLE_REGION, Geography
from surveil.domain.histories import Outbreak, Populations
from surveil.domain.periods import Calendar, check_plausible
from surveil.formats.tables.date_formats import in_iso
from surveil.formats.tables.date_order import date_order
from surveil.formats.tables.files import DEFAULT_OPTIONS, open_table
from surveil.formats.tables.matching import matched, positions
from surveil.formats.tables.numbers import read_numbers
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Column, listed
from surveil.formats.tables.timing import take_dates
from surveil.formats.tables.totals import without_totals

_LATEST = date(2200, 1, 1)
"""This date stands in for today in the plausibility check, so that future dates are allowed."""


def read_populations(
    path: Path | str, geography: Geography, options: TableOptions = DEFAULT_OPTIONS
) -> tuple[Populations, tuple[str, ...]]:
    """Read a table of location,date,population; return the populations and the notices.

    Rows under a location's aliases add to the location. Gaps are interpolated linearly.
    """
    table = open_table(path, options)
    table = without_totals(table, [table.find("location")], geography)
    dates = take_dates(table)
    day = days_of(in_iso(dates, date_order(dates)), Calendar("day"), last=False)
    column = matched(table.require("location"), geography)
    population = read_numbers(table.require("population"), "people")
    known = np.flatnonzero(~np.isnan(population))
    order, starts = sort_into_runs(column.keys()[known], day[known])
    rows = known[order]
    if (clash := ~starts[1:] & (np.diff(population[rows]) != 0)).any():
        raise table.origin.error(
            f"{table.origin.unit} {table.lines[rows[clash.argmax()]]} gives another population "
            "for this location and date. Keep one, or add them up.",
            table.lines[rows[clash.argmax() + 1]],
        )
    rows = rows[starts]
    location = positions(column, geography)[rows]
    if absent := [geography.ids[i] for i in np.setdiff1d(np.arange(len(geography)), location)]:
        raise table.origin.error(
            f"there is no population for {listed(absent)}. Add a row for each."
        )
    days = np.unique(day[rows])
    values = np.empty((len(days), len(geography)))
    order, starts = sort_into_runs(location)
    for position, location_rows in enumerate(np.split(rows[order], np.flatnonzero(starts)[1:])):
        location_days, which = np.unique(day[location_rows], return_inverse=True)
        values[:, position] = np.interp(
            days, location_days, np.bincount(which, population[location_rows])
        )
    table.note_spare()
    return Populations(days, values), tuple(table.origin.notices)


def read_outbreaks(
    path: Path | str,
    calendar: Calendar,
    geography: Geography | None = None,
    options: TableOptions = DEFAULT_OPTIONS,
) -> tuple[tuple[Outbreak, ...], tuple[str, ...]]:
    """Read a table of [location,]start,end; return the outbreaks and the notices.

    Each outbreak is widened to whole periods of the calendar.
    """
    table = open_table(path, options)
    columns = table.require("start").filled(), table.require("end").filled()
    order = date_order(*columns)
    starts, ends = (
        days_of(in_iso(column, order, calendar.unit), calendar, last=last)
        for column, last in zip(columns, (False, True), strict=True)
    )
    if (backwards := ends < starts).any():
        raise table.origin.error(
            "the outbreak ends before it starts. Correct its dates.",
            table.lines[backwards.argmax()],
        )

    def place(text: str) -> str:
        if geography is None or not text or (text == WHOLE_REGION and text not in geography.index):
            return "" if text == WHOLE_REGION else text
        return geography.ids[geography.index[geography.match(text)]]

    column = table.take("location")
    places = column.rewritten(place).texts[column.codes] if column else [""] * len(table)
    table.note_spare()
    outbreaks = (
        Outbreak(location or None, date.fromordinal(start), date.fromordinal(end))
        for location, start, end in zip(places, starts, ends, strict=True)
    )
    return tuple(outbreaks), tuple(table.origin.notices)


def days_of(column: Column, calendar: Calendar, *, last: bool) -> Ints:
    """Return [N] the ordinal of the first day of the first period that each cell overlaps.

    With ``last``, return the last day of the last such period. The cells are ISO dates, weeks,
    months or years.
    """

    def read(text: str) -> int:
        cell_calendar = Calendar.named({4: "year", 7: "month", 8: "week"}.get(len(text), "day"))
        cell_calendar = calendar if cell_calendar.unit == calendar.unit else cell_calendar
        day = cell_calendar.parse(text, "day")
        check_plausible(day, _LATEST)
        if last:
            return calendar.last_day(
                calendar.period_of(cell_calendar.last_day(cell_calendar.period_of(day)))
            ).toordinal()
        return calendar.first_day(calendar.period_of(day)).toordinal()

    return column.parse(read, np.int64)
