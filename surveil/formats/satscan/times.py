"""Parses SaTScan's formats for times. Every time is represented by day ordinals."""

import re
from dataclasses import dataclass
from datetime import MAXYEAR, date
from functools import lru_cache
from typing import Literal

from surveil.domain.errors import InputError, quoted

Precision = Literal["year", "month", "day", "generic"]

GENERIC_ZERO = 200_001
"""This day ordinal stands for the generic time 0."""


_PARTS = re.compile(r"(\d{1,4})(?:[/.*-](\d{1,4}))?(?:[/.*-](\d{1,4}))?", re.ASCII)
_GENERIC = re.compile(r"-?\d{1,7}", re.ASCII)
PRECISIONS: tuple[Precision, ...] = ("year", "month", "day", "generic")


_MIN_GENERIC, _MAX_GENERIC = -200_000, 2_900_000
"""A generic time must lie in this range, inclusive."""


@dataclass(frozen=True)
class Time:
    """Represents a year, month or day by its first, middle and last day ordinals.

    ``middle`` is the day that SaTScan dates the period to: 1 July, or the 15th of the month.
    """

    precision: Precision
    first: int
    middle: int
    last: int


def generic_time(text: str) -> Time:
    """Parse a generic time, which is an integer without a unit, as a single day."""
    if not _GENERIC.fullmatch(text) or not _MIN_GENERIC <= int(text) <= _MAX_GENERIC:
        raise InputError(f"{quoted(text)} is not a generic time, from -200000 to 2900000.")
    day = GENERIC_ZERO + int(text)
    return Time("generic", day, day, day)


@lru_cache(maxsize=2**16)
def calendar_time(text: str, near: int | None = None) -> Time:
    """Parse a year, month or day, such as 2010, 2010/6, 2010/6/26 or 6/26/2010.

    A two-digit year takes the century that brings it closest to the year ``near``, and is refused
    without ``near``.
    """
    way_out = "Write it as 2010, 2010/6, 2010/6/26 or 6/26/2010."
    written = _PARTS.fullmatch(text)
    parts = [part for part in written.groups() if part] if written else [""]
    if len(parts[-1]) == 4:
        parts = [parts[-1], *parts[:-1]]
    try:
        year, *rest = map(int, parts)
        if len(parts[0]) <= 2 and near is not None:
            year += 100 * round((near - year) / 100)
        elif len(parts[0]) != 4 or year == MAXYEAR:
            raise ValueError
        if len(rest) == 2:
            day = date(year, rest[0], rest[1]).toordinal()
            return Time("day", day, day, day)
        if rest:
            first = date(year, rest[0], 1).toordinal()
            following = date(year + rest[0] // 12, rest[0] % 12 + 1, 1).toordinal()
            return Time("month", first, first + 14, following - 1)
        return Time("year", *(date(year, *at).toordinal() for at in ((1, 1), (7, 1), (12, 31))))
    except ValueError:
        raise InputError(f"{quoted(text)} is not a date. {way_out}") from None


def is_month_first(text: str) -> bool:
    """Return whether a full date ends in its year, as 6/26/2010 does."""
    written = _PARTS.fullmatch(text)
    return written is not None and len(written[3] or "") == 4
