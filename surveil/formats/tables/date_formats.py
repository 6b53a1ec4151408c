"""Rewrites dates, weeks and months from the many ways people spell them into ISO 8601."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import DateOrder
from surveil.domain.periods import Unit
from surveil.formats.tables.headers import fold
from surveil.formats.tables.table import Column

_MONTH_NAMES = (
    "january januar janvier enero janner",
    "february februar fevrier febrero",
    "march marz mars marzo mrz maerz",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SPREADSHEET_EPOCH = datetime.combine(date(1899, 12, 30), time())
# This day number is in 1982 in a spreadsheet, but in 2042 or later in Stata, SAS and R. A column
# that reaches it is therefore from a spreadsheet.
_EARLIEST_SERIAL = "30000"


_MAX_DATE_LENGTH = 60
"""A text with more characters is never parsed as a date."""


_MIN_MONTH_LETTERS = 3
"""An abbreviated month name needs at least this many letters."""


_CENTURY_PIVOT = 69
"""Two-digit years from this value on are in the 1900s, and lower ones in the 2000s."""


_FIRST_YEAR, _END_YEAR = "1900", "2200"
"""A text looks like a date only from the first of these years until before the second."""


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


_ISO = _pattern(r"\d{4}(-\d\d(-\d\d)?)?")
_TIME = _pattern(
    r"(.+?)(?:T|(?<=[a-z]\d{4}):|,? +(?:at )?)"
    r"(\d\d?):(\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(Z|UTC|GMT)?([-+]\d\d(?::?\d\d)?)?"
)
_WEEK_WORD = r"(?:W|wk|week|KW|CW|EW|SE?)"
_YEAR_WEEK = _pattern(rf"(\d{{4}})[-_/ ,.]*{_WEEK_WORD}[-. ]*(\d\d?)")
_WEEK_YEAR = _pattern(rf"{_WEEK_WORD}[-. ]*(\d\d?)(?:[-_/ ,.]+| of )(\d{{4}})")
_YEAR_MONTH = _pattern(r"(\d{4})[- ]?M(\d\d?)")
_SPAN = _pattern(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")
_YEAR_NUMBER = _pattern(r"(\d{4})[-_/. ](\d\d?)|(\d{4})(\d\d)")
_NUMBER_YEAR = _pattern(r"(\d\d?)[-/. ](\d{4})")
_THREE_NUMBERS = _pattern(r"(\d{4}|\d\d?)[-/. 年] ?(\d\d?)[-/. 月] ?(\d{4}|\d\d?)[.日]?")
_NAME_BETWEEN = _pattern(r"(\d\d)[-/. ]*([^\W\d_]{3,})[-/. ]*(\d\d)")
_WEEKDAY = _pattern(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TOKENS = _pattern(r"\d+|[^\W\d_]+")
_FOOTNOTE = _pattern(
    r"^X(?=\d{4}\.\d\d?\.\d|\d{4}\.W\d)"
    r"| ?([*†‡§#¹²³]+|[(\[](\w|prov\w*\.?|prelim\w*\.?|partial|incomplete|vorläufig)[)\]])$"
)
_SERIAL = _pattern(r"([1-6]\d{4})(?:[.,](\d+))?")


def month_number(word: str) -> int | None:
    """Return the month, 1 to 12, that a name or abbreviation stands for, or None if unclear."""
    word = fold(word)
    fits = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= _MIN_MONTH_LETTERS and any(name.startswith(word) for name in names.split())
    ]
    return fits[0] if len(fits) == 1 else None


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= _CENTURY_PIVOT else 2000)


def _iso_day(year: str, month: str | int, day: str) -> str | None:
    """Return the ISO date with these fields, or None if there is no such date."""
    try:
        return date(_full_year(year), int(month), int(day)).isoformat() if len(year) > 1 else None
    except (ValueError, OverflowError):
        return None


def _split_time(text: str) -> tuple[str, str]:
    """Split a text into its date and an ISO 8601 time suffix such as "T09:30", or ""."""
    text = _WEEKDAY.sub("", text.replace("\u202f", " ").replace("–", "-"))
    if ":" not in text or not (parts := _TIME.fullmatch(text)):
        return text, ""
    day, hour, minute, second, am_or_pm, utc, offset = parts.groups()
    hours = int(hour)
    if am_or_pm:
        hours = hours % 12 + (12 if am_or_pm.lower() == "p" else 0)
    return day, f"T{hours:02}:{minute}{second or ''}{offset or ('Z' if utc else '')}"


def in_order(parts: Sequence[str], order: DateOrder) -> str | None:
    """Read three date fields in the given order; return the ISO date, or None if impossible."""
    return _iso_day(*(parts[order.index(field)] for field in "ymd"))


def _parse_with_month_name(text: str, order: DateOrder | None) -> str | None:
    """Return the ISO form of a text such as "3rd March 2026" or "Mar 2026", or None."""
    tokens = _TOKENS.findall(text)
    words = [t for t in tokens if t.isalpha() and t.lower() not in ("st", "nd", "rd", "th", "de")]
    numbers = [token for token in tokens if token.isdecimal()]
    if len(words) != 1 or not (month := month_number(words[0])):
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return f"{numbers[0]}-{month:02}"
    if len(numbers) != 2:
        return None
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
    year, day = numbers if year_first else reversed(numbers)
    return _iso_day(year, month, day)


def _iso_date(text: str, order: DateOrder | None, unit: Unit | None) -> str | None:
    """Return the ISO form of a date, week, month or year in any known spelling, or None."""
    if parts := _THREE_NUMBERS.fullmatch(text):
        return in_order(parts.groups(), "ymd" if len(parts[1]) == 4 else order or "dmy")
    if week := _YEAR_WEEK.fullmatch(text):
        return f"{week[1]}-W{int(week[2]):02}"
    if week := _WEEK_YEAR.fullmatch(text):
        return f"{week[2]}-W{int(week[1]):02}"
    if month := _YEAR_MONTH.fullmatch(text):
        return f"{month[1]}-{int(month[2]):02}"
    if (span := _SPAN.fullmatch(text)) and (label := _iso_week(span[1], span[2])):
        return label
    if pair := _numbered_period(text):
        mark = "-W" if unit == "week" else "-"
        return f"{pair[0]}{mark}{pair[1]:02}"
    if serial := _SERIAL.fullmatch(text):
        seconds = round(float(f"0.{serial[2] or 0}") * 86_400)
        moment = _SPREADSHEET_EPOCH + timedelta(int(serial[1]), seconds)
        return (moment if seconds else moment.date()).isoformat()
    if re.fullmatch(r"\d{4}(\.0)?", text):
        return text[:4]
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        return _parse_with_month_name(text, order)


def _iso_week(first: str, last: str) -> str | None:
    """Return the ISO week label of a span from a Monday to its Sunday; None for other spans."""
    try:
        start, end = date.fromisoformat(first), date.fromisoformat(last)
    except ValueError:
        return None
    return f"{start:%G-W%V}" if not start.weekday() and end - start == timedelta(6) else None


def _numbered_period(text: str) -> tuple[str, int] | None:
    """Return the year and the week or month number in "2026-10", "202610" or "10/2026"."""
    if pair := _YEAR_NUMBER.fullmatch(text):
        number = int(pair[2] or pair[4])
        return (pair[1] or pair[3], number) if number else None
    pair = _NUMBER_YEAR.fullmatch(text)
    return (pair[2], int(pair[1])) if pair else None


def is_day_number(text: str) -> bool:
    """Return whether the text could be a date that a spreadsheet saved as a serial number."""
    return _SERIAL.fullmatch(text) is not None


def without_footnote(text: str) -> str:
    """Strip the marks around a date header: 2026-W03*, 2026-W03 (provisional), R's X2026.01.12."""
    return _FOOTNOTE.sub("", text) if len(text) <= _MAX_DATE_LENGTH else text


def looks_like_date(text: str) -> bool:
    """Return whether a header or note could be a date. Codes such as 25021 do not count."""
    if len(text) > _MAX_DATE_LENGTH or is_day_number(text):
        return False
    day = _split_time(text)[0]
    readings = (_iso_date(day, order, None) for order in ORDERS)
    return any(iso and _FIRST_YEAR <= iso < _END_YEAR for iso in readings)


def unordered_fields(text: str) -> tuple[str, ...] | None:
    """Return the fields of a date of ambiguous order, such as 03/04/26 or 03-Apr-26, or None."""
    if len(text) > _MAX_DATE_LENGTH or text[4:5] == "-" == text[7:8]:
        return None
    day = _split_time(text)[0]
    parts = _THREE_NUMBERS.fullmatch(day) or _NAME_BETWEEN.fullmatch(day)
    return parts.groups() if parts and len(parts[1]) < 4 else None


def _restore_trailing_zeros(column: Column) -> Column:
    """Restore periods such as 2026.10 that became 2026.1 when saved as numbers.

    A 2026.09 in the same column shows that the zero was lost, and a 2026.10 that it was not.
    Without either, 2026.1 is refused if a neighbour of period 10 is present, and else is period 1.
    """
    decimals = {text for text in column.texts if re.fullmatch(r"\d{4}\.\d\d?", text)}
    short = sorted(text for text in decimals if len(text) == 6 and "1" <= text[5] <= "5")
    if not short:
        return column
    if any(len(text) == 7 and text[5] == "0" for text in decimals):
        column.origin.note(f"took {quoted(short[0])} as {short[0]}0 that has lost its last zero.")
        return column.rewritten(lambda text: f"{text}0" if text in short else text)
    if any(len(text) == 7 and text[6] == "0" for text in decimals):
        return column
    for text in short:
        if {f"{text}1", f"{text[:5]}{int(text[5]) - 1}9"} & decimals:
            raise column.refusal(
                text,
                f"{quoted(text)} may be number {text[5]} of its year, or {text[5]}0 without its "
                "last zero. Write weeks as 2026-W10, and months as 2026-10.",
            )
    column.origin.note(
        f"took {quoted(short[0])} as number {short[0][5]} of its year, not {short[0][5]}0."
    )
    return column


def in_iso(column: Column, order: DateOrder | None, unit: Unit | None = None) -> Column:
    """Rewrite a column as ISO 8601 dates, times, weeks, months or years; blanks stay blank.

    ``unit`` says whether 2026-10 is a week or a month. Without ``unit``, such texts are weeks if
    any of their numbers is over 12.
    """
    column = _restore_trailing_zeros(column)
    numbered = {text: pair[1] for text in column.texts if (pair := _numbered_period(text))}
    if numbered and unit not in ("week", "month"):
        unit = "week" if max(numbered.values()) > 12 else "month"
        doubtful = next((text for text in numbered if text.isdigit()), None)
        if doubtful and unit == "month":
            raise column.refusal(
                doubtful, f"{quoted(doubtful)} may be a week or a month. Set `period` to say which."
            )

    def rewrite(text: str) -> str:
        if not text or (len(text) == 10 and _ISO.fullmatch(text)):
            return text
        day, clock = _split_time(text) if len(text) <= _MAX_DATE_LENGTH else ("", "")
        if iso := _iso_date(day, order, unit):
            return iso + clock
        ordered = f" with the {ORDERS[order]}" if order and _THREE_NUMBERS.fullmatch(day) else ""
        raise InputError(
            f"in {quoted(column.header)}, {quoted(text)} is not a date{ordered}. "
            "Write it as 2026-03-02, or a week as 2026-W10."
        )

    if numbers := list(filter(is_day_number, column.texts)):
        if max(numbers) < _EARLIEST_SERIAL:
            raise column.refusal(
                numbers[0],
                f"{quoted(numbers[0])} may count days from 1960, as Stata and SAS do, from 1970, "
                "as R does, or from 1900. Write the dates as 2026-03-02.",
            )
        column.origin.note(
            f"took the numbers in {quoted(column.header)} as a spreadsheet's days since 1900."
        )
    return column.rewritten(rewrite)
