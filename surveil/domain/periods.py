"""Calendars: how days are grouped into periods, and when a period is over.

A *day* is a proleptic Gregorian ordinal (``date.toordinal``). A *period* is an integer that
counts a calendar's periods without gaps, so week 53 needs no special case. An *instant* is
microseconds since 1970 in UTC.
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
SECOND = 1_000_000
MOST_AHEAD = 25 * 3600 * SECOND
"""How far a sender's time may be ahead of ours: a bare date is its last moment."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()
_DAY = 86_400 * SECOND
_SUNDAY = 6
_DAYS_IN = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12, "year": DAYS_PER_YEAR}
_WEEK_LABEL = re.compile(r"(\d{4})-?W(\d{1,2})", re.IGNORECASE | re.ASCII)
_MONTH_OR_YEAR = re.compile(r"(\d{4})(?:-(\d{2}))?", re.ASCII)


def to_instant(moment: datetime) -> int:
    """The instant of an aware datetime."""
    return (moment - _EPOCH) // timedelta(microseconds=1)


def to_datetime(instant: int) -> datetime:
    """The instant as a datetime in UTC."""
    return _EPOCH + timedelta(microseconds=int(instant))


@dataclass(frozen=True)
class Calendar:
    """One period length in one time zone. ``first_weekday`` is 0 for Monday."""

    unit: Unit
    first_weekday: int = 0
    timezone: str = "UTC"

    @classmethod
    def named(cls, name: str, timezone: str = "UTC") -> "Calendar":
        """The calendar for one of ``PERIOD_NAMES``."""
        if name not in PERIOD_NAMES:
            raise InputError(f"{quoted(name)} is not a period. Use {', '.join(PERIOD_NAMES)}.")
        if name == "mmwr-week":
            return cls("week", _SUNDAY, timezone)
        if name.startswith("week-"):
            return cls("week", WEEKDAYS.index(name.removeprefix("week-")), timezone)
        return cls(name, 0, timezone)  # type: ignore[arg-type]

    @property
    def name(self) -> str:
        if self.unit != "week" or self.first_weekday == 0:
            return self.unit
        if self.first_weekday == _SUNDAY:
            return "mmwr-week"
        return f"week-{WEEKDAYS[self.first_weekday]}"

    @property
    def days(self) -> float:
        """The mean length of a period."""
        return _DAYS_IN[self.unit]

    @property
    def per_year(self) -> float:
        return DAYS_PER_YEAR / self.days

    def periods_of(self, days: Ints) -> Ints:
        """The period that holds each day."""
        if self.unit == "day":
            return days
        if self.unit == "week":
            return (days - 1 - self.first_weekday) // 7
        dates = (days - _EPOCH_DAY).astype("datetime64[D]")
        return dates.astype(f"datetime64[{self.unit[0].upper()}]").astype(np.int64)

    def first_days(self, periods: Ints) -> Ints:
        """The first day of each period."""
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
        """The instant at which the day begins."""
        return to_instant(datetime.combine(day, time(), ZoneInfo(self.timezone)))

    def end(self, period: int) -> int:
        """The instant at which the period is complete."""
        return self.midnight(self.first_day(period + 1))

    def date_at(self, instant: int) -> date:
        return to_datetime(instant).astimezone(ZoneInfo(self.timezone)).date()

    def last_complete(self, instant: int) -> int:
        return self.period_of(self.date_at(instant)) - 1

    def span(self, periods: int) -> str:
        """A number of periods in words: "26 weeks"."""
        return f"{periods} {self.unit}{'' if periods == 1 else 's'}"

    def week_start(self, year: int, week: int) -> date:
        """The first day of a numbered week.

        Weeks that start on Sunday are numbered as MMWR weeks. Any other week takes the number of
        the ISO week that it shares most days with.
        """
        mmwr = self.first_weekday == _SUNDAY
        system: Literal["cdc", "iso"] = "cdc" if mmwr else "iso"
        if not 1 < year < 9999:
            raise InputError(f"{year} is not a year.")
        weeks = Year(year, system).totalweeks()
        if not 1 <= week <= weeks:
            other = not mmwr and week == Year(year, "cdc").totalweeks()
            raise InputError(
                f"{year}-W{week:02} does not exist: "
                f"{year} has {weeks} {'MMWR' if mmwr else 'ISO'} weeks."
                + " For MMWR weeks, set `period` to mmwr-week."
                * other
            )
        middle = Week(year, week, system).startdate() + timedelta(days=3)
        return self.first_day(self.period_of(middle))

    def place(self, day: date, meaning: DateMeaning) -> date:
        """The day under which a report dated ``day`` is kept.

        That is its period's first day, except that reports for single days keep their own, so
        that they add up within the period.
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
        """The day under which a report is kept, from an ISO 8601 date, week, month or year."""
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
        """An ISO 8601 time. With no offset it is local; a bare date is its last moment."""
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
        if self.unit != unit:
            raise InputError(f"{quoted(text)} names a {unit}, but the period is {self.name}.")


def names_a_period(text: str) -> bool:
    """Whether it is a week, a month or a year, rather than a day."""
    return bool(_WEEK_LABEL.fullmatch(text) or _MONTH_OR_YEAR.fullmatch(text))


def check_report_time(name: str, instant: int, now: int) -> None:
    """Refuse a time that would outrank every correction, or none. It may be a day ahead."""
    if instant > now + MOST_AHEAD:
        raise InputError(f"{name} is in the future. Check the sender's clock.")
    if instant < (EARLIEST_DAY - _EPOCH_DAY) * _DAY:
        raise InputError(f"{name} is before 1950, and looks like a placeholder. Leave it out.")


def check_plausible(day: date, today: date) -> None:
    """Refuse a date that can only be a mistake."""
    if day > today:
        raise InputError(f"{day} is in the future: today is {today}.")
    if day.toordinal() < EARLIEST_DAY:
        raise InputError(
            f"{day} is before {date.fromordinal(EARLIEST_DAY)}, and looks like a placeholder."
        )
