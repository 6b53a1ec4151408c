"""SaTScan's files in the place of a stream's own tables, known by their endings."""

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

_LEAST_WEEKS = 4


def has_ending(path: Path, ending: str) -> bool:
    return path.name.lower().removesuffix(".txt").endswith(ending)


def read_case_table(source: Source, rules: FeedRules, today: date) -> ReportTable:
    """A case file as counts. Its dates are days, months or years, whichever are the coarsest."""
    notices: list[str] = []
    own: dict[str, int] = {}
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
        return own.setdefault(location, len(own))

    geography = rules.geography
    cases = read_counts(source, locator(geography, notices) if geography else place, when, notices)
    coarsest = next(unit for unit in ("year", "month", "day") if unit in precisions)
    calendar = rules.calendar or Calendar.named(
        _period(coarsest, cases.day.tolist()), rules.timezone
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
        geography.ids if geography else tuple(own),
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
    """A population file, added up over its covariates."""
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


def _period(coarsest: str, days: list[int]) -> str:
    """Days that are all the first of a year or a month, or all one weekday, name those periods."""
    dates = [date.fromordinal(day) for day in set(days)]
    if coarsest != "day" or len(dates) < _LEAST_WEEKS:
        return coarsest
    if all(each.day == 1 for each in dates):
        return "year" if all(each.month == 1 for each in dates) else "month"
    if len({each.weekday() for each in dates}) == 1:
        return f"week-{WEEKDAYS[dates[0].weekday()]}"
    return "day"
