"""Rows from the formats whose cells have types: workbooks and JSON."""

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
_SHEET_ROWS = 1 << 20


def workbook_rows(
    file: IO[bytes], name: str, sheet: str | None, notices: list[str]
) -> Iterator[Batch]:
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
    """A header of every key in the file, as line 0, and then the records."""
    keys: dict[str, None] = {}
    for _, record in _records(file, name, array):
        keys.update(dict.fromkeys(record))
        if len(keys) > limits.MAX_COLUMNS:
            break
    yield batch_of([0], [list(keys)])
    yield from _batched(
        (line, [_text(record.get(key)) for key in keys])
        for line, record in _records(file, name, array)
    )


def _records(file: IO[str], name: str, array: bool) -> Iterator[tuple[int, dict[str, Any]]]:
    file.seek(0)
    values: Iterable[tuple[int, Any]]
    if array:
        document = file.read(limits.MAX_DOCUMENT_BYTES + 1)
        if len(document) > limits.MAX_DOCUMENT_BYTES:
            raise InputError(
                f"{name} is a JSON array of over {limits.MAX_DOCUMENT_BYTES >> 20} MB. "
                "Save it as JSON lines."
            )
        values = enumerate(_json(document, name, 1), 1)
    else:
        lines = ((n, text.strip("\ufeff\x1a \t\r\n")) for n, text in enumerate(file, 1))
        values = ((n, _json(text, name, n)) for n, text in lines if text)
    for line, value in values:
        if not isinstance(value, dict):
            raise InputError(
                f"{name}, {'record' if array else 'line'} {line}: this is not a JSON object. "
                'Write each record as {"location": "A", "date": "2026-03-02", "count": 7}.'
            )
        yield line, value


def _json(text: str, name: str, line: int) -> Any:
    try:
        return orjson.loads(text.lstrip("\ufeff"))
    except orjson.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {line + error.lineno - 1}: this is not valid JSON ({error.msg}). "
            "Write one whole object a line, or one array of objects."
        ) from None


def _check_unpacked_size(file: IO[bytes], name: str) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
    held = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    for size, limit in (
        (sum(part.file_size for part in parts), limits.MAX_BYTES),
        (held, limits.MAX_DOCUMENT_BYTES),
    ):
        if size > limit:
            raise InputError(f"{name} is over {limit >> 20:,} MB when unpacked. Save it as CSV.")


def _choose_sheet(pages: list[Any], name: str, sheet: str | None, notices: list[str]) -> Any:
    titles = ", ".join(quoted(page.title) for page in pages[:20])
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
    rows = zip(range(100), _sheet_rows(page, name), strict=False)
    return sum(sum(map(bool, row)) > 1 for _, row in rows) > 1


def _sheet_rows(page: Any, name: str) -> Iterator[list[str]]:
    page.reset_dimensions()  # Some programs write wrong ones, which would cut the table short.
    for number, cells in enumerate(page.iter_rows()):
        if number >= _SHEET_ROWS:
            raise InputError(f"{name} has more rows than a sheet can hold. Save it as CSV.")
        row = [_cell_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield row


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and "h" not in cell.number_format.lower():
        return value.date().isoformat()
    if type(value) is int and not cell.number_format.strip("0"):
        return str(value).zfill(len(cell.number_format))
    return _text(value)


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps the number 1.234 from being taken for a thousand and more.
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return "|".join(map(_text, value))
    if isinstance(value, list | dict):
        return "{…}"
    return value.isoformat() if isinstance(value, date) else str(value)


def _batched(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Batch]:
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
