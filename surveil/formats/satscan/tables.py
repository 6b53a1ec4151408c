"""Reads SaTScan's case and population files in place of a stream's own tables."""

from datetime import date
from pathlib import Path

import numpy as np

from surveil.domain.errors import InputError
from surveil.domain.feeds import FeedRules
from surveil.domain.geography import Geography
from surveil.domain.histories import Populations
from surveil.domain.periods import WEEKDAYS, Calendar, check_plausible
from surveil.domain.reports import NO_TIME, Reports
from surveil.formats.satscan.files import locator, population_curves, read_counts, read_people
from surveil.formats.satscan.records import Source
from surveil.formats.satscan.times import Time, calendar_time
from surveil.formats.tables import ReportTable
from surveil.formats.tables.table import listed

_MIN_DATES_TO_INFER = 4
"""A period longer than a day is inferred only from this many distinct dates."""


def has_ending(path: Path, ending: str) -> bool:
    """Return whether the file's name has this ending, ignoring case and a further ".txt"."""
    return path.name.lower().removesuffix(".txt").endswith(ending)


def read_case_table(source: Source, rules: FeedRules, today: date) -> ReportTable:
    """Read a case file as counts. Unless the rules give a period, the dates imply the period."""
    notices: list[str] = []
    columns_by_id: dict[str, int] = {}
    precisions: set[str] = set()

    def when(text: str) -> Time:
        try:
            time = calendar_time(text)
        except InputError as error:
            raise InputError(f"{error} Other times need --satscan and a parameter file.") from None
        check_plausible(date.fromordinal(time.first), today)
        precisions.add(time.precision)
        return time

    def place(location: str) -> int:
        return columns_by_id.setdefault(location, len(columns_by_id))

    geography = rules.geography
    cases = read_counts(source, locator(geography, notices) if geography else place, when, notices)
    coarsest = next(unit for unit in ("year", "month", "day") if unit in precisions)
    calendar = rules.calendar or Calendar.named(
        _infer_period(coarsest, cases.day.tolist()), rules.timezone
    )
    if calendar.days < Calendar.named(coarsest).days:
        raise InputError(
            f"{source.name} has dates that name a {coarsest}, but `period` is {calendar.name}."
        )
    notices.append(f"{source.name}: read as a SaTScan case file, by {calendar.name}.")
    if cases.categories != ((),):
        notices.append(f"{source.name}: added up its covariates. --satscan adjusts for them.")
    pairs = np.column_stack([cases.column, cases.day])
    cells, position = np.unique(pairs, axis=0, return_inverse=True)
    reports = Reports(
        geography.ids if geography else tuple(columns_by_id),
        cells[:, 0],
        cells[:, 1],
        np.zeros(len(cells), np.int64),
        np.bincount(position.ravel(), cases.amount).astype(float),
        np.full(len(cells), NO_TIME),
    )
    by_day = coarsest == "day" and rules.calendar is not None
    return ReportTable(
        reports, calendar, "day" if by_day else "start", "counts", False, tuple(notices)
    )


def read_population_table(source: Source, geography: Geography, notices: list[str]) -> Populations:
    """Read a population file, summed over its covariates."""
    people = read_people(source, locator(geography, notices), calendar_time, notices)
    if absent := [geography.ids[i] for i in np.setdiff1d(np.arange(len(geography)), people.column)]:
        raise InputError(
            f"{source.name}: there is no population for {listed(absent)}. Add a line for each."
        )
    days = np.unique(people.day)
    values = np.zeros((len(days), len(geography)))
    for column, _, own_days, own in population_curves(people):
        values[:, column] += np.interp(days, own_days, own)
    return Populations(days, values)


def _infer_period(coarsest: str, days: list[int]) -> str:
    """Return the name of the period that the dates imply.

    Days that are all the first of a year or of a month, or all one weekday, imply that period.
    Otherwise the period is ``coarsest``, the coarsest precision among the dates.
    """
    dates = [date.fromordinal(day) for day in set(days)]
    if coarsest != "day" or len(dates) < _MIN_DATES_TO_INFER:
        return coarsest
    if all(each.day == 1 for each in dates):
        return "year" if all(each.month == 1 for each in dates) else "month"
    if len({each.weekday() for each in dates}) == 1:
        return f"week-{WEEKDAYS[dates[0].weekday()]}"
    return "day"
