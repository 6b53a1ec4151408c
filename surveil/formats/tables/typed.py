"""Reads rows of text from the formats whose cells have types: Excel workbooks and JSON."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from itertools import chain
from typing import IO, Any

import orjson

from surveil.domain.errors import InputError, quoted
from surveil.formats.tables import limits
from surveil.formats.tables.grids import Batch, batch_of

_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
_BATCH_CELLS = 20_000
"""A batch ends with the row that takes it over this many cells."""

_SHEET_ROWS = 1 << 20
"""An Excel sheet holds at most this many rows."""


_SHEETS_SHOWN = 20
"""A message names at most this many sheets."""


_SAMPLE_ROWS = 100
"""This many rows of a sheet are examined to see whether the sheet holds a table."""


def workbook_rows(
    file: IO[bytes], name: str, sheet: str | None, notices: list[str]
) -> Iterator[Batch]:
    """Yield batches of rows from the named sheet, or else from the only sheet with a table."""
    from openpyxl import load_workbook

    try:
        _check_unpacked_size(file, name)
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            page = _choose_sheet(book.worksheets, name, sheet, notices)
            yield from _batched(enumerate(_sheet_rows(page, name), 1))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever damaged XML makes it raise
        raise InputError(
            f"{name} is a zip archive but not a whole .xlsx workbook. "
            "Unpack it, or save the table as .xlsx or CSV."
        ) from error


def json_rows(file: IO[str], name: str, array: bool) -> Iterator[Batch]:
    """Yield batches of rows from JSON: first a header of all keys, as line 0, then the records."""
    keys: dict[str, None] = {}
    for _, record in _records(file, name, array):
        keys.update(dict.fromkeys(record))
        if len(keys) > limits.MAX_COLUMNS:
            break
    yield batch_of([0], [list(keys)])
    yield from _batched(
        (line, [_value_text(record.get(key)) for key in keys])
        for line, record in _records(file, name, array)
    )


def _records(file: IO[str], name: str, array: bool) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each object with its line number, or with its record number in a JSON array."""
    file.seek(0)
    values: Iterable[tuple[int, Any]]
    if array:
        document = file.read(limits.MAX_DOCUMENT_BYTES + 1)
        if len(document) > limits.MAX_DOCUMENT_BYTES:
            raise InputError(
                f"{name} is a JSON array of over {limits.MAX_DOCUMENT_BYTES >> 20} MB. "
                "Save it as JSON lines."
            )
        values = enumerate(_parse_json(document, name, 1), 1)
    else:
        lines = ((n, text.strip("\ufeff\x1a \t\r\n")) for n, text in enumerate(file, 1))
        values = ((n, _parse_json(text, name, n)) for n, text in lines if text)
    for line, value in values:
        if not isinstance(value, dict):
            raise InputError(
                f"{name}, {'record' if array else 'line'} {line}: this is not a JSON object. "
                'Write each record as {"location": "A", "date": "2026-03-02", "count": 7}.'
            )
        yield line, value


def _parse_json(text: str, name: str, line: int) -> Any:
    try:
        return orjson.loads(text.lstrip("\ufeff"))
    except orjson.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {line + error.lineno - 1}: this is not valid JSON ({error.msg}). "
            "Write one whole object a line, or one array of objects."
        ) from None


def _check_unpacked_size(file: IO[bytes], name: str) -> None:
    """Refuse a workbook that would be too large once unzipped."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
    in_memory = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    for size, limit in (
        (sum(part.file_size for part in parts), limits.MAX_BYTES),
        (in_memory, limits.MAX_DOCUMENT_BYTES),
    ):
        if size > limit:
            raise InputError(f"{name} is over {limit >> 20:,} MB when unpacked. Save it as CSV.")


def _choose_sheet(pages: list[Any], name: str, sheet: str | None, notices: list[str]) -> Any:
    """Return the named sheet, or else the only visible sheet with a table, or else the first."""
    titles = ", ".join(quoted(page.title) for page in pages[:_SHEETS_SHOWN])
    if sheet is not None:
        for page in pages:
            if page.title.strip().casefold() == sheet.strip().casefold():
                return page
        raise InputError(f"{name} has no sheet {quoted(sheet)}. Set `table.sheet` to {titles}.")
    shown = [page for page in pages if page.sheet_state == "visible"] or pages
    tables = [page for page in shown if _holds_table(page, name)]
    if len(tables) > 1:
        raise InputError(
            f"{name} has several sheets with a table. Set `table.sheet` to one of {titles}."
        )
    page = (tables or shown)[0]
    if len(pages) > 1:
        notices.append(
            f"{name}: read sheet {quoted(page.title)} of {titles}. `table.sheet` picks another."
        )
    return page


def _holds_table(page: Any, name: str) -> bool:
    """Return whether the top of the sheet has at least two rows of two or more filled cells."""
    rows = zip(range(_SAMPLE_ROWS), _sheet_rows(page, name), strict=False)
    return sum(sum(map(bool, row)) > 1 for _, row in rows) > 1


def _sheet_rows(page: Any, name: str) -> Iterator[list[str]]:
    """Yield a sheet's rows as texts, without their trailing empty cells."""
    page.reset_dimensions()  # Some programs write wrong ones, which would cut the table short.
    for number, cells in enumerate(page.iter_rows()):
        if number >= _SHEET_ROWS:
            raise InputError(f"{name} has more rows than a sheet can hold. Save it as CSV.")
        row = [_cell_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield row


def _cell_text(cell: Any) -> str:
    """Convert a workbook cell to text, keeping the leading zeros that its format displays."""
    value = cell.value
    if isinstance(value, datetime) and "h" not in cell.number_format.lower():
        return value.date().isoformat()
    if type(value) is int and not cell.number_format.strip("0"):
        return str(value).zfill(len(cell.number_format))
    return _value_text(value)


def _value_text(value: object) -> str:
    """Convert a JSON or workbook value to text. A flat list is joined with "|"."""
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # Write 1.234 as 1.2340, so that its point is not read as a thousands separator.
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return "|".join(map(_value_text, value))
    if isinstance(value, list | dict):
        return "{…}"
    return value.isoformat() if isinstance(value, date) else str(value)


def _batched(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Batch]:
    """Group (line, row) pairs into batches of about ``_BATCH_CELLS`` cells."""
    remaining = iter(rows)
    for first in remaining:
        lines, batch, cells = [], [], 0
        for line, row in chain([first], remaining):
            lines.append(line)
            batch.append(row)
            cells += len(row) + 1
            if cells > _BATCH_CELLS:
                break
        yield batch_of(lines, batch)
