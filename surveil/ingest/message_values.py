"""Validates and converts the values of a message's fields.

Each function takes the field's name as ``key``, for its error message. No error shows a case's id
or what was measured.
"""

import logging
import math
import re
import unicodedata
from functools import lru_cache
from typing import Any

from surveil.config.streams import Stream
from surveil.domain.categories import listed_category
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import SINGLE_SERIES, WHOLE_REGION
from surveil.domain.periods import SECOND, check_plausible, check_report_time, names_a_period
from surveil.domain.reports import MAX_COUNT, MAX_MEASURE, NO_TIME
from surveil.formats.tables.cases import is_missing_category
from surveil.formats.tables.numbers import Kind, flag_of, is_missing_number

# The most characters in a text field, such as an id or a category.
MAX_TEXT_LENGTH = 200
# Dates and times, and numbers and flags given as text, are cut to these lengths before parsing.
_MAX_DATE_LENGTH = 64
_MAX_NUMBER_LENGTH = 100

_log = logging.getLogger(__name__)
_MINUTE = 60 * SECOND
_PLAIN_NUMBER = re.compile(r"-?\d{1,20}(\.(\d{1,2}|\d{4,20}))?", re.ASCII)
_RANGES = {
    "count": (0, MAX_COUNT),
    "increment": (-MAX_COUNT, MAX_COUNT),
    "amount": (0, MAX_MEASURE),
    "real": (-MAX_MEASURE, MAX_MEASURE),
}


def text(key: str, value: Any) -> str:
    """Returns a text or a number as the trimmed, normalised text that a table's cell would hold."""
    if type(value) is float:
        value = repr(value).removesuffix(".0")
    if type(value) not in (str, int) or len(result := str(value).strip()) > MAX_TEXT_LENGTH:
        need = "is missing" if value is None else "is not a short text"
        raise InputError(f"{key} {need}. Give a text of at most {MAX_TEXT_LENGTH} characters.")
    if "\0" in result:
        raise InputError(f"{key} holds a zero byte. Take it out.")
    return result if result.isascii() else unicodedata.normalize("NFC", result)


def location(stream: Stream, key: str, value: Any) -> str:
    """Returns the id of the named location. A stream with one location needs no name."""
    geography = stream.geography
    if type(value) is str and value in geography.index:
        return value
    if value is None and len(geography) == 1:
        return geography.ids[0]
    if geography is SINGLE_SERIES:
        return text(key, value) or WHOLE_REGION
    match = _match(stream, text(key, value))
    if isinstance(match, InputError):
        raise InputError(str(match))
    return match


@lru_cache(maxsize=8192)
def _match(stream: Stream, given: str) -> str | InputError:
    """Returns the matching location id, or the error to raise.

    The result is cached, so that each inexact match is logged once and each hint is sought once.
    """
    try:
        match = stream.geography.match(given)
    except InputError as refusal:
        return InputError(str(refusal))
    if match != given:
        fields = {"fields": {"stream": stream.name}}
        _log.warning("matched location %s to %s", quoted(given), quoted(match), extra=fields)
    return match


def day(stream: Stream, key: str, value: Any, now: int, *, case: bool = False) -> int:
    """Returns the date as a day ordinal. A ``case`` has a single day, which parse errors do not
    show.
    """
    if type(value) is not str:
        raise InputError(f'{key} is missing or not text. Write it as "2026-03-02".')
    return _day(stream, key, value[:_MAX_DATE_LENGTH], now // _MINUTE, case)


@lru_cache(maxsize=16_384)
def _day(stream: Stream, key: str, given: str, minute: int, case: bool) -> int:
    """Parses and checks a date. The time is only the ``minute``, so that results can be cached."""
    given = given.strip()
    try:
        placed = stream.calendar.parse(given, "day" if case else stream.settings.dates)
    except InputError as error:
        raise _hide_value(error, given, key) if case else error from None
    if not case and stream.settings.dates == "day" and names_a_period(given):
        raise InputError(
            f"{key} {quoted(given)} names a whole {stream.calendar.unit}, but `dates` is day, so "
            "its count would be added to those of its days. Name the day."
        )
    check_plausible(placed, stream.calendar.date_at(minute * _MINUTE))
    return placed.toordinal()


def report_time(stream: Stream, key: str, value: Any, now: int) -> int:
    """Returns the report time in microseconds, or NO_TIME if the message gives none."""
    if value is None or value == "":
        return NO_TIME
    if isinstance(value, list | dict):
        raise InputError(f'{key} is not text. Write it as "2026-03-10T06:00:00Z".')
    instant = _instant(stream, key, str(value)[:_MAX_DATE_LENGTH])
    check_report_time(key, instant, now)
    return instant


@lru_cache(maxsize=4096)
def _instant(stream: Stream, key: str, given: str) -> int:
    """Parses a message's timestamp. An error does not quote the value."""
    try:
        return stream.calendar.parse_instant(given.strip())
    except InputError as error:
        raise _hide_value(error, given.strip(), key) from None


def _hide_value(error: InputError, given: str, key: str) -> InputError:
    """Returns the error with the field's name in place of the quoted value."""
    return InputError(str(error).replace(quoted(given), key))


def number(key: str, value: Any, kind: Kind) -> float:
    """Returns the value as a number within the range that its ``kind`` allows.

    The result is NaN for null, and for the marks that tables use for missing or suppressed numbers.
    """
    if value is None:
        return math.nan
    if type(value) is int and 0 <= value <= MAX_COUNT:
        return float(value)
    low, high = _RANGES[kind]
    whole, given = kind in ("count", "increment"), value
    if type(value) is str or (type(value) in (int, float) and value < 0):
        spelled = str(value).strip()[:_MAX_NUMBER_LENGTH]
        if is_missing_number(spelled, kind):
            return math.nan
        if _PLAIN_NUMBER.fullmatch(spelled):
            value = float(spelled)
    if type(value) in (int, float) and low <= value <= high and not (whole and value % 1):
        return value + 0.0  # type: ignore[no-any-return]
    noun = "whole number" if whole else "number"
    shown = f", not {quoted(given)}" if whole else ""
    raise InputError(
        f"{key} must be a {noun} from {low:,.0f} to {high:,.0f}, or null if it "
        f"is missing or suppressed{shown}."
    )


def flag(key: str, value: Any) -> float:
    """Returns 1 for yes, 0 for no, and NaN for a missing value."""
    result = math.nan if value is None else flag_of(str(value)[:_MAX_NUMBER_LENGTH].strip())
    if result is None:
        raise InputError(f"{key} is neither yes nor no. Write true or false, or 1 or 0.")
    return result


def category(stream: Stream, key: str, value: Any) -> str:
    """Returns the case's category, or an empty text if the case has none."""
    if value is None:
        return ""
    given, categories = text(key, value), stream.settings.categories
    return "" if is_missing_category(given, categories) else listed_category(given, categories)


def point(keys: tuple[str, str], values: tuple[Any, Any], *, degrees: bool) -> tuple[float, float]:
    """Returns a pair of coordinates, or two NaNs. With ``degrees``, they are latitude and
    longitude.
    """
    if values == (None, None):
        return math.nan, math.nan
    first, second = (number(key, value, "real") for key, value in zip(keys, values, strict=True))
    if math.isnan(first) != math.isnan(second):
        raise InputError(f"only one of {' and '.join(keys)} is given. Give both, or neither.")
    if degrees and (abs(first) > 90 or second < -180 or second > 360):
        raise InputError(f"{' and '.join(keys)} are not degrees. Check that they are not swapped.")
    return first, second
