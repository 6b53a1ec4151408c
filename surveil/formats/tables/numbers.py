"""Parses numbers and yes/no flags as people write them, including marks for missing values."""

import math
import re
from typing import Literal

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError, quoted
from surveil.domain.reports import MAX_COUNT, MAX_MEASURE
from surveil.formats.tables.table import Column, listed

Kind = Literal["count", "increment", "people", "amount", "real", "degrees"]
"""The kind of a number decides which values are valid.

Counts and increments must be whole. Counts, people and amounts must not be negative.
"""


_ABSENT = re.compile(
    r"[-–—.*?/:x]*|#?n[/.]?a\.?|\\n|nan|null|none|missing|unknown|suppressed|masked|redacted"
    r"|not available|not reported|no data|k\.a\.|n\.?d\.?|\[[cxz]\]",
    re.IGNORECASE,
)
_RANGE = re.compile(r"(<=?|≤) ?\d+|[01] ?(-|–|to) ?\d{1,2}")
_SENTINELS = {
    "count": r"-99+",
    "amount": r"-99+",
    "people": r"-99+",
    "increment": r"-9{5,}",
    "real": r"-9{4,}",
}
"""These patterns match the codes, such as -99, that mark a missing number of each kind."""

_GROUPING = str.maketrans({"\u202f": " ", "\u2009": " ", "'": " ", "’": " ", "−": "-"})
_NUMBER_PATTERNS = {
    decimal: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{group} ]\d{{2,3}})*[{group} ]\d{{3}}|(?=[{decimal}]\d))"
        rf"([{decimal}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
"""Maps each decimal sign to the pattern of a number written with that sign."""

_YES = dict.fromkeys(["1", "1.0", "yes", "y", "true", "t", "positive", "pos", "ja", "wahr"], 1.0)
_NO = dict.fromkeys(["0", "0.0", "no", "n", "false", "f", "negative", "neg", "nein", "falsch"], 0.0)
_FLAGS = _YES | _NO


_LENGTH_LIMIT = 100
"""A text of this many characters or more is never a number."""


def is_absent(text: str) -> bool:
    """Return whether the text is empty or marks a missing value, as "NA" and "-" do."""
    return _ABSENT.fullmatch(text) is not None


def is_missing_number(text: str, kind: Kind) -> bool:
    """Return whether the text marks a missing or suppressed number of this kind."""
    if is_absent(text) or re.fullmatch(_SENTINELS.get(kind, r"-9{3,}") + r"([.,]0+)?", text):
        return True
    return kind in ("count", "increment") and _RANGE.fullmatch(text) is not None


def flag_of(text: str) -> float | None:
    """Return 1 for yes, 0 for no, NaN for a missing value, and None for any other text."""
    text = text.casefold()
    return _FLAGS.get(text, math.nan if is_absent(text) and text != "x" else None)


def is_number(text: str) -> bool:
    """Return whether the text is a number, a missing value, or a suppressed count such as "<5"."""
    return bool(_values_by_decimal_sign(text) or is_absent(text) or _RANGE.fullmatch(text))


def _values_by_decimal_sign(text: str) -> dict[str, float]:
    """Map each decimal sign under which the text is a number to that number."""
    text = text.translate(_GROUPING)
    return {
        decimal: float(re.sub(f"[ {group}]", "", text).replace(",", "."))
        for decimal, group in (".,", ",.")
        if len(text) < _LENGTH_LIMIT and _NUMBER_PATTERNS[decimal].fullmatch(text)
    }


def _decimal_sign(column: Column, kind: Kind) -> str:
    """Return the column's decimal sign, as configured or as inferred from the entries.

    An entry that only one sign can read decides. If all are ambiguous, as 1,234 is, the kind of
    number and the file's delimiter decide, or else InputError is raised.
    """
    origin = column.origin
    if origin.options.decimal is not None:
        if origin.options.decimal not in _NUMBER_PATTERNS:
            raise origin.error('`table.decimal` must be "." or ",".')
        return origin.options.decimal
    ambiguous = None
    for text in column.texts:
        if "." in text or "," in text:
            readings = _values_by_decimal_sign(text)
            if len(readings) == 1:
                return next(iter(readings))
            if readings and ambiguous is None:
                ambiguous = text
    if ambiguous is None:
        return "."
    mark, other = (".", ",") if "." in ambiguous else (",", ".")
    whole = kind in ("count", "increment", "people")
    usual_point = mark == "." and origin.delimiter == ","
    if kind == "degrees" or (usual_point and not whole):
        return mark
    if (whole or kind == "amount") and not usual_point:
        # Were the mark a decimal sign, the column would not be of whole numbers; unless all are
        # written with three zeros.
        padded = all(text.endswith(f"{mark}000") or is_absent(text) for text in column.texts)
        if not padded and (whole or origin.delimiter == mark):
            origin.note(
                f"took {quoted(mark)} in {quoted(column.header)} to separate thousands. "
                "If it marks decimals, set `table.decimal`."
            )
            return other
    raise column.refusal(
        ambiguous,
        f"in {quoted(column.header)}, {quoted(ambiguous)} may have decimals or thousands. "
        'Set `table.decimal` to the decimal sign, "." or ",".',
    )


def read_numbers(column: Column, kind: Kind) -> Floats:
    """Parse a column as [N] numbers of this kind, NaN where missing or suppressed."""
    decimal = _decimal_sign(column, kind)
    whole = kind in ("count", "increment")
    header = quoted(column.header)
    marks: dict[str, None] = {}

    def read(text: str) -> float:
        value = _values_by_decimal_sign(text).get(decimal)
        if (value is None or value < 0) and is_missing_number(text, kind):
            marks[text] = None
            return math.nan
        if value is None:
            raise InputError(
                f"in {header}, {quoted(text)} is not a number with {quoted(decimal)} as its "
                "decimal sign. Correct it, leave it empty if it is unknown, or set `table.decimal`."
            )
        most = MAX_COUNT if whole else MAX_MEASURE
        if abs(value) > most:
            raise InputError(
                f"in {header}, {quoted(text)} is too large. The most is {most:,.0f}. Correct it."
            )
        if value < 0 and kind in ("count", "people", "amount"):
            way_out = (
                "Give the corrected total, or set `counts` to increment if rows are changes, "
                "each with its reported_at."
            )
            raise InputError(
                f"in {header}, {quoted(text)} is negative. {way_out if whole else 'Correct it.'}"
            )
        if whole and not value.is_integer():
            raise InputError(
                f"in {header}, {quoted(text)} is not a whole number. Give counts, not rates; "
                "or set `table.decimal` if the sign separates thousands."
            )
        return value + 0.0

    values = column.parse(read, np.float64)
    if marks:
        shown = "entries" if column.private else listed(list(marks))
        where = column.origin.where(np.unique(column.lines[np.isnan(values)]))
        column.origin.note(f"took {shown} in {header} as missing, not zero ({where}).")
    return values


def read_flags(column: Column) -> Floats:
    """Parse a yes/no column as [N] ones and zeros, NaN where missing."""

    def read(text: str) -> float:
        if (flag := flag_of(text)) is not None:
            return flag
        raise InputError(
            f"in {quoted(column.header)}, {quoted(text)} is neither yes nor no. "
            "Write 1 or 0, yes or no, true or false, or positive or negative; "
            "or list the column in `table.ignore`."
        )

    return column.parse(read, np.float64)
