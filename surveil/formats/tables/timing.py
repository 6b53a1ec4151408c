"""Reads when each row happened and was reported, and infers the calendar from the dates."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import DateOrder, FeedRules
from surveil.domain.periods import SECOND, WEEKDAYS, Calendar, DateMeaning, Unit, check_plausible
from surveil.domain.reports import NO_TIME
from surveil.formats.tables.date_formats import in_iso, month_number
from surveil.formats.tables.date_order import date_order
from surveil.formats.tables.headers import fold, names_period_end
from surveil.formats.tables.numbers import is_absent
from surveil.formats.tables.table import Column, Table

DATE_COLUMNS = ("date", "week", "month", "day", "year")
_MMWR = re.compile("mmwr|epiweek|epiyear")
_SMALL_NUMBER = re.compile(r"(?:W|wk|week|KW)? ?(\d\d?)(?:\.0)?", re.IGNORECASE)
_DAY = 86_400 * SECOND
_LONG_HISTORY_DAYS = 180
"""Rows that span more days than this, but were all reported within one day, get a notice."""


_IN_ORDER_SHARE = 0.75
"""Rows are in order if over this share of their week changes go to the next week."""


_LATE_WEEK, _EARLY_WEEK = 50, 3
"""Weeks after the first of these numbers, or before the second, are close to New Year."""


_MIN_GAPS = 3
"""Even spacing of the dates is evidence only with this many gaps."""


_WEEKLY_SHARE = 0.8
"""Dates look weekly if this share of them falls on one weekday."""


_SHORTEST_MONTH_DAYS = 28
"""Dates that are all this many days apart or more are not daily data."""


@dataclass(frozen=True, eq=False)
class Timing:
    """Holds the times of N rows, and how their dates were interpreted.

    dates: whether a date is a period's start, its end, or any day in it.
    day, reported_at: [N], as in ``Reports``.
    order: the order of ambiguous dates such as 03/04/2026, if there are any.
    """

    calendar: Calendar
    dates: DateMeaning
    day: Ints
    reported_at: Ints
    order: DateOrder | None


def take_dates(table: Table) -> Column:
    """Take the date column, or build one from a year and week, or a year, month and day.

    If a file's only date is its report date, that column is used as the event date.
    """
    mapping = table.origin.options.columns
    names = sorted(DATE_COLUMNS, key=lambda name: name not in mapping or name == "year")
    name = next((name for name in names if table.find(name) is not None), None)
    if name is None:
        if table.find("reported_at") is None:
            raise table.lacks("date")
        name = "reported_at"
    column = table.take(name, "date" if name == "reported_at" else None)
    assert column is not None
    column.filled()
    if name not in ("week", "month") or not all(map(_number_in_year, column.texts)):
        return column
    year = table.take("year")
    if year is None:
        raise table.origin.error(
            f"{quoted(column.header)} gives {name}s without their year. Add a year column, "
            "or give its header as `table.columns.year`.",
            table.header_line,
        )
    if _MMWR.search(fold(year.header)) and "iso" not in fold(column.header):
        column = replace(column, header=f"{year.header}, {column.header}")
    mark = "-W" if name == "week" else "-"
    column = column.joined(
        year.filled(), lambda n, y: f"{y.removesuffix('.0')}{mark}{_number_in_year(n)}"
    )
    if name == "week":
        _check_week_years(column)
    if name == "month" and (day := table.take("day")):
        column = column.joined(day.filled(), lambda month, d: f"{month}-{d.removesuffix('.0')}")
    return column


def _check_week_years(weeks: Column) -> None:
    """Refuse ISO weeks paired with the calendar year, which puts days near New Year a year out."""
    if not all(re.fullmatch(r"\d{4}-W\d\d", text) for text in weeks.texts):
        return
    numbers = weeks.parse(lambda text: int(text.replace("-W", "")), np.int64)
    rows = np.flatnonzero(np.diff(numbers, prepend=0))
    years, week = np.divmod(numbers[rows], 100)
    before, current, after = slice(-2), slice(1, -1), slice(2, None)
    at_new_year = (
        (years[after] == years[before] + 1)
        & (week[before] > _LATE_WEEK)
        & (week[after] < _EARLY_WEEK)
    )
    early = (week[current] == 1) & (years[current] == years[before])
    late = (week[current] > 51) & (years[current] == years[after])
    in_order = np.sum(np.diff(numbers[rows]) == 1) > _IN_ORDER_SHARE * len(rows)
    if in_order and (wrong := at_new_year & (early | late)).any():
        row = rows[current][wrong.argmax()]
        raise weeks.origin.error(
            f"{weeks.texts[weeks.codes[row]]} stands a year away from the weeks around it. "
            "Give the week's own year, as R's isoyear() does, and not the calendar year.",
            weeks.lines[row],
        )


def _number_in_year(text: str) -> str | None:
    """Return the two-digit week or month number in a text such as "W3" or "March", or None."""
    if number := _SMALL_NUMBER.fullmatch(text):
        return number[1].zfill(2)
    month = month_number(text)
    return f"{month:02}" if month else None


def read_timing(
    dates: Column, reported: Column | None, rules: FeedRules, today: date, *, cases: bool
) -> Timing:
    """Parse the event dates and report times, inferring the calendar if the rules have none."""
    if reported:
        reported = reported.rewritten(lambda text: "" if is_absent(text) else text)
    order = date_order(dates, *([reported] if reported else []))
    unit = rules.calendar.unit if rules.calendar else _unit_in_header(dates.header)
    dates = in_iso(dates, order, unit)
    meaning = "day" if cases else rules.dates
    if meaning is None and names_period_end(dates.header):
        meaning = "end"
        dates.origin.note(f"took {quoted(dates.header)} as each period's last day.")
    elif meaning == "start" and names_period_end(dates.header):
        dates.origin.note(
            f"took {quoted(dates.header)} as each period's first day, as `dates` says."
        )
    calendar = rules.calendar
    if calendar is None:
        calendar, meaning = _infer_calendar(dates, meaning, rules.timezone)
    placing = meaning or "start"

    def place(text: str) -> int:
        day = calendar.parse(text, placing)
        check_plausible(day, today)
        return day.toordinal()

    def instant(text: str) -> int:
        if not text:
            return NO_TIME
        if "W" in text:
            text = str(calendar.last_day(calendar.period_of(calendar.parse(text, "day"))))
        moment = calendar.parse_instant(text)
        # Where the report was made, it may be tomorrow already.
        day = date.fromisoformat(text[:10])
        check_plausible(today if (day - today).days == 1 else day, today)
        return moment

    day = dates.parse(place, np.int64)
    if rules.calendar is None and placing != "day" and rules.absent == "zero":
        _check_spacing(dates, calendar, day)
    if reported is None:
        return Timing(calendar, placing, day, np.full(len(day), NO_TIME), order)
    reported_at = in_iso(reported, order).parse(instant, np.int64)
    reported_at_once = len(day) and NO_TIME < reported_at.min() > reported_at.max() - _DAY
    if reported_at_once and np.ptp(day) > _LONG_HISTORY_DAYS:
        reported.origin.note(
            f"{quoted(reported.header)} is about the same in every row, so nothing counts as known "
            "before then, and backtests and --as-of have no past. If it is only the time of the "
            "export, leave the column out."
        )
    return Timing(calendar, placing, day, reported_at, order)


def _check_spacing(dates: Column, calendar: Calendar, day: Ints) -> None:
    """Refuse or note dates that are all the same multiple of the inferred period apart.

    Quarters read as months, or fortnights read as weeks, would get false zeros between them.
    """
    gaps = np.diff(calendar.periods_of(np.unique(day)))
    if len(gaps) < _MIN_GAPS or not 1 < gaps.min() == gaps.max():
        return
    cause = f"the dates are all {calendar.span(int(gaps[0]))} apart"
    way_out = f"`absent` to zero if the {calendar.unit}s between had no cases, or else to missing."
    if any(len(text) >= len("2026-03-02") for text in dates.texts):
        raise dates.origin.error(
            f"{cause}, and no period is that long. Set `period` to {calendar.name}, and {way_out}"
        )
    dates.origin.note(f"{cause}. Set {way_out}")


def _unit_in_header(header: str) -> Unit | None:
    """Return "week" or "month" if the header mentions that unit, and otherwise None."""
    if re.search("week|woche|semaine|semana|^wk$|^kw$", fold(header)):
        return "week"
    return "month" if re.search("month|monat", fold(header)) else None


def _infer_calendar(
    dates: Column, meaning: DateMeaning | None, timezone: str
) -> tuple[Calendar, DateMeaning | None]:
    """Infer the calendar, and which day of a period the dates name, from ISO dates or labels."""
    label = next((text for text in dates.texts if len(text) < len("2026-03-02")), None)
    advice = "Set `period` if that is wrong."
    if label is None:
        calendar, meaning = _infer_from_days(dates, meaning, timezone)
        if calendar.unit == "week" and meaning is None:
            advice = "Set `dates` to end if they are the weeks' last days."
    elif "W" in label:
        mmwr = _MMWR.search(fold(dates.header))
        calendar = Calendar.named("mmwr-week" if mmwr else "week", timezone)
    else:
        calendar = Calendar("month" if "-" in label else "year", 0, timezone)
    weekday = WEEKDAYS[calendar.first_weekday].title()
    detail = f" (weeks from {weekday})" if calendar.unit == "week" else ""
    dates.origin.note(f"inferred the period {calendar.name}{detail} from the dates. {advice}")
    return calendar, meaning


def _infer_from_days(
    dates: Column, meaning: DateMeaning | None, timezone: str
) -> tuple[Calendar, DateMeaning | None]:
    """Infer from full dates whether the periods are years, months, weeks or days."""
    daily = Calendar("day", 0, timezone)
    plain = dates.rewritten(lambda text: str(daily.parse(text, "day")))
    days = sorted(map(date.fromisoformat, set(plain.texts)))
    hint = _unit_in_header(dates.header)
    if meaning == "day" or (len(days) < 2 and hint is None):
        return daily, meaning
    units: tuple[Unit, ...] = (hint,) if hint else ("year", "month")
    sides: tuple[DateMeaning, ...] = (meaning,) if meaning else ("start", "end")
    for unit in units:
        for side in sides:
            calendar = replace(daily, unit=unit)
            if unit != "week" and all(_is_period_boundary(calendar, day, side) for day in days):
                if side != (meaning or "start"):
                    dates.origin.note(f"took the dates as each {unit}'s last day.")
                return calendar, side
    weekday, on_weekday = Counter(day.weekday() for day in days).most_common(1)[0]
    if on_weekday == len(days):
        first_weekday = (weekday + 1) % 7 if meaning == "end" else weekday
        return Calendar("week", first_weekday, timezone), meaning
    if on_weekday >= _WEEKLY_SHARE * len(days) or hint == "week":
        stray = next(day for day in days if day.weekday() != weekday)
        raise plain.refusal(
            str(stray),
            f"{stray} is a {WEEKDAYS[stray.weekday()].title()}, but the other dates look weekly, "
            f"on {WEEKDAYS[weekday].title()}s. Correct it, or set `period` to day.",
        )
    if (
        len(days) > _MIN_GAPS
        and min(np.diff([day.toordinal() for day in days])) >= _SHORTEST_MONTH_DAYS
    ):
        raise dates.origin.error(
            "the dates are a month or more apart, but are not months' first or last days. "
            "Set `period`, and `dates` to day to count each row in the period that holds it."
        )
    return daily, meaning


def _is_period_boundary(calendar: Calendar, day: date, side: DateMeaning) -> bool:
    """Return whether the day is the first or last day of a period, as ``side`` asks."""
    try:
        calendar.place(day, side)
    except (InputError, ValueError):
        return False
    return True
