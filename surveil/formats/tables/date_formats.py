"""Dates, weeks and months as people spell them, rewritten in ISO 8601."""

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
# 1982 in a spreadsheet, and not before 2042 in other programs.
_EARLIEST_SERIAL = "30000"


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
_THREE = _pattern(r"(\d{4}|\d\d?)[-/. 年] ?(\d\d?)[-/. 月] ?(\d{4}|\d\d?)[.日]?")
_NAME_BETWEEN = _pattern(r"(\d\d)[-/. ]*([^\W\d_]{3,})[-/. ]*(\d\d)")
_WEEKDAY = _pattern(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TOKENS = _pattern(r"\d+|[^\W\d_]+")
_FOOTNOTE = _pattern(
    r"^X(?=\d{4}\.\d\d?\.\d|\d{4}\.W\d)"
    r"| ?([*†‡§#¹²³]+|[(\[](\w|prov\w*\.?|prelim\w*\.?|partial|incomplete|vorläufig)[)\]])$"
)
_SERIAL = _pattern(r"([1-6]\d{4})(?:[.,](\d+))?")


def month_number(word: str) -> int | None:
    """The month that a name, or its first three letters or more, stands for."""
    word = fold(word)
    fits = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return fits[0] if len(fits) == 1 else None


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def _day(year: str, month: str | int, day: str) -> str | None:
    try:
        return date(_full_year(year), int(month), int(day)).isoformat() if len(year) > 1 else None
    except (ValueError, OverflowError):
        return None


def _split_time(text: str) -> tuple[str, str]:
    """The date, and the time as ISO 8601 writes it after a date."""
    text = _WEEKDAY.sub("", text.replace("\u202f", " ").replace("–", "-"))
    if ":" not in text or not (parts := _TIME.fullmatch(text)):
        return text, ""
    day, hour, minute, second, half, utc, offset = parts.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    return day, f"T{hours:02}:{minute}{second or ''}{offset or ('Z' if utc else '')}"


def in_order(parts: Sequence[str], order: DateOrder) -> str | None:
    return _day(*(parts[order.index(field)] for field in "ymd"))


def _with_month_name(text: str, order: DateOrder | None) -> str | None:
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
    return _day(numbers[not year_first], month, numbers[year_first])


def _iso_date(text: str, order: DateOrder | None, unit: Unit | None) -> str | None:
    if parts := _THREE.fullmatch(text):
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
        return f"{pair[0]}-{'W' * (unit == 'week')}{pair[1]:02}"
    if serial := _SERIAL.fullmatch(text):
        seconds = round(float(f"0.{serial[2] or 0}") * 86_400)
        moment = _SPREADSHEET_EPOCH + timedelta(int(serial[1]), seconds)
        return (moment if seconds else moment.date()).isoformat()
    if re.fullmatch(r"\d{4}(\.0)?", text):
        return text[:4]
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        return _with_month_name(text, order)


def _iso_week(first: str, last: str) -> str | None:
    """The label of a span from a Monday to its Sunday."""
    try:
        start, end = date.fromisoformat(first), date.fromisoformat(last)
    except ValueError:
        return None
    return f"{start:%G-W%V}" if not start.weekday() and end - start == timedelta(6) else None


def _numbered_period(text: str) -> tuple[str, int] | None:
    """The year and number of "2026-10", "202610" or "10/2026", which may be a week or a month."""
    if pair := _YEAR_NUMBER.fullmatch(text):
        number = int(pair[2] or pair[4])
        return (pair[1] or pair[3], number) if number else None
    pair = _NUMBER_YEAR.fullmatch(text)
    return (pair[2], int(pair[1])) if pair else None


def is_day_number(text: str) -> bool:
    """Whether the text could be a date that a spreadsheet saved as its number."""
    return _SERIAL.fullmatch(text) is not None


def without_footnote(text: str) -> str:
    """The date in a header such as 2026-W03*, 2026-W03 (provisional) or R's X2026.01.12."""
    return _FOOTNOTE.sub("", text) if len(text) <= 60 else text


def looks_like_date(text: str) -> bool:
    """Whether a header or a note could be a date. Codes such as 25021 are not taken for one."""
    if len(text) > 60 or is_day_number(text):
        return False
    day = _split_time(text)[0]
    readings = (_iso_date(day, order, None) for order in ORDERS)
    return any(iso and "1900" <= iso < "2200" for iso in readings)


def unordered_fields(text: str) -> tuple[str, ...] | None:
    """The three fields of a date such as 03/04/26 or 03-Apr-26, which does not show their order."""
    if len(text) > 60 or text[4:5] == "-" == text[7:8]:
        return None
    day = _split_time(text)[0]
    parts = _THREE.fullmatch(day) or _NAME_BETWEEN.fullmatch(day)
    return parts.groups() if parts and len(parts[1]) < 4 else None


def _with_lost_zeros(column: Column) -> Column:
    """Saved as a number, 2026.10 becomes 2026.1. A 2026.09 beside it shows that it was."""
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
    """The column as ISO 8601 dates, times, weeks, months or years. Empty cells stay empty.

    ``unit`` says whether 2026-10 is a week or a month; without it, the other cells do.
    """
    column = _with_lost_zeros(column)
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
        day, clock = _split_time(text) if len(text) <= 60 else ("", "")
        if iso := _iso_date(day, order, unit):
            return iso + clock
        ordered = f" with the {ORDERS[order]}" if order and _THREE.fullmatch(day) else ""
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
