"""Schedules: cron lines that mean what they mean in cron, and fixed intervals."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.combining import OrTrigger
from apscheduler.triggers.cron import CronTrigger
from apscheduler.triggers.interval import IntervalTrigger

from surveil.config.base import parse_seconds
from surveil.domain.errors import InputError, quoted
from surveil.domain.periods import SECOND, to_datetime, to_instant

_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
}
_A_MONDAY = datetime(1949, 1, 3, tzinfo=UTC)
# The trigger knows no year before 1970, and the calendar repeats after these 400 years.
_CYCLE = timedelta(days=146_097)


def next_due(schedule: str, timezone: str, after: int) -> int:
    """The first instant of the schedule that is later than ``after``."""
    trigger = _trigger(schedule, timezone)
    start = to_datetime((after // SECOND + 1) * SECOND)
    if isinstance(trigger, IntervalTrigger):
        return to_instant(trigger.get_next_fire_time(None, start))
    # Cron runs by the wall clock: a time that the clocks skip comes just after the change, and
    # one that they repeat comes once. So the trigger is given wall times, as if they were UTC.
    zone = ZoneInfo(timezone)
    wall = start.astimezone(zone).replace(tzinfo=UTC) - timedelta(hours=1) + _CYCLE
    while wall := trigger.get_next_fire_time(None, wall):
        if (due := to_instant((wall - _CYCLE).replace(tzinfo=zone, fold=0))) > after:
            return due
        wall += timedelta(seconds=1)
    raise InputError(f"{quoted(schedule)} never comes.")


def check_schedule(schedule: str) -> str:
    try:
        next_due(schedule, "UTC", 0)
    except ValueError as error:
        raise ValueError(
            f"{quoted(schedule)} is not a schedule ({str(error).rstrip('.')}). "
            'Write a cron line such as "0 7 * * *", or an interval such as "every 10m".'
        ) from None
    return schedule


@lru_cache(maxsize=1024)
def _trigger(schedule: str, timezone: str) -> BaseTrigger:
    """Parses a cron line or an "every 10m" schedule into an object that gives its times."""
    text = schedule.strip().lower()
    if text.startswith("every "):
        seconds = parse_seconds(text.removeprefix("every "))
        if not 1 <= seconds <= 366 * 86400:
            raise ValueError("an interval is from one second to one year")
        start = _A_MONDAY.replace(tzinfo=ZoneInfo(timezone))
        return IntervalTrigger(seconds=seconds, start_date=start, timezone=UTC)
    parts = _NICKNAMES.get(text, text).split()
    if len(parts) != 5:
        raise ValueError(f"cron has 5 fields, not {len(parts)}")
    minute, hour, day, month, weekday = parts
    times = {"minute": minute, "hour": hour, "month": month, "timezone": UTC}
    weekdays = _weekday_names(weekday)
    if day.startswith("*") or weekday.startswith("*"):
        return CronTrigger(day=day, day_of_week=weekdays, **times)
    # Cron runs when either restricted day field matches; APScheduler would ask for both.
    return OrTrigger([CronTrigger(day=day, **times), CronTrigger(day_of_week=weekdays, **times)])


def _weekday_names(field: str) -> str:
    """Cron's weekday field (0 and 7 are Sunday) as names, since APScheduler's 0 is Monday."""
    names = []
    for item in field.split(","):
        span, _, step = item.partition("/")
        ends = [0, 6] if span == "*" else [_weekday_number(end) for end in span.split("-", 1)]
        first, last = ends[0], 7 if step and len(ends) == 1 else ends[-1]
        names += [_DAYS[d % 7] for d in range(first, last + 7 * (last < first) + 1, int(step or 1))]
    return ",".join(names)


def _weekday_number(text: str) -> int:
    if text in _DAYS:
        return _DAYS.index(text)
    if not text.isdigit() or int(text) > 7:
        raise ValueError(f"{quoted(text)} is not a weekday")
    return int(text)
