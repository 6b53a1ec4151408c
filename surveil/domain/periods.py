"""Groups days into periods, and says when a period is over.

A *day* is a proleptic Gregorian ordinal (``date.toordinal``). A *period* is an integer that counts
a calendar's periods without gaps, so week 53 needs no special case. An *instant* is microseconds
since 1970 in UTC.
"""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from epiweeks import Week, Year

from surveil.domain.arrays import Ints
from surveil.domain.errors import InputError, quoted

Unit = Literal["day", "week", "month", "year"]
DateMeaning = Literal["start", "end", "day"]

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
PERIOD_NAMES = ("day", "week", "mmwr-week", *(f"week-{day}" for day in WEEKDAYS), "month", "year")
DAYS_PER_YEAR = 365.25
EARLIEST_DAY = date(1950, 1, 1).toordinal()
"""A date before this day is refused as a placeholder."""
SECOND = 1_000_000
"""One second, in the microseconds that instants count."""
MOST_AHEAD = 25 * 3600 * SECOND
"""How far a sender's time may be ahead of surveil's clock.

It exceeds a day because a date without a time is read as the last moment of that day.
"""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()
_DAY = 86_400 * SECOND
_SUNDAY = 6
_DAYS_IN = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12, "year": DAYS_PER_YEAR}
_WEEK_LABEL = re.compile(r"(\d{4})-?W(\d{1,2})", re.IGNORECASE | re.ASCII)
_MONTH_OR_YEAR = re.compile(r"(\d{4})(?:-(\d{2}))?", re.ASCII)


def to_instant(moment: datetime) -> int:
    """Converts a datetime that has a time zone to an instant."""
    return (moment - _EPOCH) // timedelta(microseconds=1)


def to_datetime(instant: int) -> datetime:
    """Converts an instant to a datetime in UTC."""
    return _EPOCH + timedelta(microseconds=int(instant))


@dataclass(frozen=True)
class Calendar:
    """A division of time into days, weeks, months or years, in one time zone.

    ``first_weekday`` is the day on which a week starts, with 0 for Monday.
    """

    unit: Unit
    first_weekday: int = 0
    timezone: str = "UTC"

    @classmethod
    def named(cls, name: str, timezone: str = "UTC") -> "Calendar":
        """Returns the calendar for one of ``PERIOD_NAMES``."""
        if name not in PERIOD_NAMES:
            raise InputError(f"{quoted(name)} is not a period. Use {', '.join(PERIOD_NAMES)}.")
        if name == "mmwr-week":
            return cls("week", _SUNDAY, timezone)
        if name.startswith("week-"):
            return cls("week", WEEKDAYS.index(name.removeprefix("week-")), timezone)
        return cls(name, 0, timezone)  # type: ignore[arg-type]

    @property
    def name(self) -> str:
        """The calendar's name among ``PERIOD_NAMES``."""
        if self.unit != "week" or self.first_weekday == 0:
            return self.unit
        if self.first_weekday == _SUNDAY:
            return "mmwr-week"
        return f"week-{WEEKDAYS[self.first_weekday]}"

    @property
    def days(self) -> float:
        """The mean length of a period, in days."""
        return _DAYS_IN[self.unit]

    @property
    def per_year(self) -> float:
        """The mean number of periods in a year."""
        return DAYS_PER_YEAR / self.days

    def periods_of(self, days: Ints) -> Ints:
        """Returns the period that holds each day."""
        if self.unit == "day":
            return days
        if self.unit == "week":
            return (days - 1 - self.first_weekday) // 7
        dates = (days - _EPOCH_DAY).astype("datetime64[D]")
        return dates.astype(f"datetime64[{self.unit[0].upper()}]").astype(np.int64)

    def first_days(self, periods: Ints) -> Ints:
        """Returns the first day of each period, as an ordinal."""
        if self.unit == "day":
            return periods
        if self.unit == "week":
            return periods * 7 + 1 + self.first_weekday
        starts = periods.astype(f"datetime64[{self.unit[0].upper()}]")
        return starts.astype("datetime64[D]").astype(np.int64) + _EPOCH_DAY

    def period_of(self, day: date) -> int:
        return int(self.periods_of(np.array([day.toordinal()]))[0])

    def first_day(self, period: int) -> date:
        return date.fromordinal(int(self.first_days(np.array([period]))[0]))

    def last_day(self, period: int) -> date:
        return self.first_day(period + 1) - timedelta(days=1)

    def midnight(self, day: date) -> int:
        """Returns the instant at which the day begins in the calendar's time zone."""
        return to_instant(datetime.combine(day, time(), ZoneInfo(self.timezone)))

    def end(self, period: int) -> int:
        """Returns the instant at which the period is complete and the next period begins."""
        return self.midnight(self.first_day(period + 1))

    def date_at(self, instant: int) -> date:
        """Returns the date at this instant in the calendar's time zone."""
        return to_datetime(instant).astimezone(ZoneInfo(self.timezone)).date()

    def last_complete(self, instant: int) -> int:
        """Returns the latest period that has ended by this instant."""
        return self.period_of(self.date_at(instant)) - 1

    def span(self, periods: int) -> str:
        """Puts a number of periods in words, such as "26 weeks"."""
        return f"{periods} {self.unit}{'' if periods == 1 else 's'}"

    def week_start(self, year: int, week: int) -> date:
        """Returns the first day of a numbered week.

        Weeks that start on Sunday are numbered as MMWR weeks. Any other week takes the number of
        the ISO week with which it shares most days.
        """
        mmwr = self.first_weekday == _SUNDAY
        system: Literal["cdc", "iso"] = "cdc" if mmwr else "iso"
        if not 1 < year < 9999:
            raise InputError(f"{year} is not a year.")
        weeks = Year(year, system).totalweeks()
        if not 1 <= week <= weeks:
            exists_in_mmwr = not mmwr and week == Year(year, "cdc").totalweeks()
            hint = " For MMWR weeks, set `period` to mmwr-week." if exists_in_mmwr else ""
            raise InputError(
                f"{year}-W{week:02} does not exist: "
                f"{year} has {weeks} {'MMWR' if mmwr else 'ISO'} weeks.{hint}"
            )
        middle = Week(year, week, system).startdate() + timedelta(days=3)
        return self.first_day(self.period_of(middle))

    def place(self, day: date, meaning: DateMeaning) -> date:
        """Returns the day under which a report dated ``day`` is stored.

        That is its period's first day, except that reports for single days keep their own day, so
        that they add up within the period. Raises InputError if ``meaning`` says that the date
        starts or ends a period, and it does not.
        """
        if meaning == "day":
            return day
        period = self.period_of(day)
        if day == (self.first_day(period) if meaning == "start" else self.last_day(period)):
            return self.first_day(period)
        raise InputError(
            f"{day} ({WEEKDAYS[day.weekday()].title()}) is not the "
            f"{'first' if meaning == 'start' else 'last'} day of its {self.unit}, which runs from "
            f"{self.first_day(period)} to {self.last_day(period)}. Set `period` if the "
            f"{self.unit}s are wrong, `dates` to start or end to say which day names one, or "
            "`dates` to day if the counts are for single days."
        )

    def parse(self, text: str, meaning: DateMeaning) -> date:
        """Reads an ISO 8601 date, week, month or year as the day under which a report is stored."""
        try:
            if label := _WEEK_LABEL.fullmatch(text):
                self._require("week", text)
                return self.week_start(int(label[1]), int(label[2]))
            if label := _MONTH_OR_YEAR.fullmatch(text):
                self._require("month" if label[2] else "year", text)
                return date(int(label[1]), int(label[2] or 1), 1)
            moment = datetime.fromisoformat(text)
            if moment.tzinfo is not None and moment.time() != time():
                moment = moment.astimezone(ZoneInfo(self.timezone))
            return self.place(moment.date(), meaning)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(
                f"{quoted(text)} is not a date. Write it as 2026-03-02, or a week as 2026-W10."
            ) from None

    def parse_instant(self, text: str) -> int:
        """Reads an ISO 8601 time as an instant.

        A time with no offset is in the calendar's time zone. A date alone means its last moment.
        """
        try:
            moment = datetime.fromisoformat(text)
            if len(text) <= len("2026-03-02"):
                return self.midnight(moment.date() + timedelta(days=1)) - 1
            return to_instant(moment.replace(tzinfo=moment.tzinfo or ZoneInfo(self.timezone)))
        except (ValueError, OverflowError):
            raise InputError(
                f"{quoted(text)} is not a time. Write it as 2026-03-10T06:00:00Z or 2026-03-10."
            ) from None

    def _require(self, unit: Unit, text: str) -> None:
        """Raises InputError unless the ``unit`` that ``text`` names is the calendar's own."""
        if self.unit != unit:
            raise InputError(f"{quoted(text)} names a {unit}, but the period is {self.name}.")


def names_a_period(text: str) -> bool:
    """Returns whether the text names a week, a month or a year, rather than a day."""
    return bool(_WEEK_LABEL.fullmatch(text) or _MONTH_OR_YEAR.fullmatch(text))


def check_report_time(name: str, instant: int, now: int) -> None:
    """Raises InputError for a report time that is before 1950, or over 25 hours after ``now``.

    The newest report time wins, so a future time would override every correction, and a placeholder
    would override nothing.
    """
    if instant > now + MOST_AHEAD:
        raise InputError(f"{name} is in the future. Check the sender's clock.")
    if instant < (EARLIEST_DAY - _EPOCH_DAY) * _DAY:
        raise InputError(f"{name} is before 1950, and looks like a placeholder. Leave it out.")


def check_plausible(day: date, today: date) -> None:
    """Raises InputError for a date that can only be a mistake: in the future, or before 1950."""
    if day > today:
        raise InputError(f"{day} is in the future: today is {today}.")
    if day.toordinal() < EARLIEST_DAY:
        raise InputError(
            f"{day} is before {date.fromordinal(EARLIEST_DAY)}, and looks like a placeholder."
        )
