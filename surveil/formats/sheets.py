"""Writes rows as CSV or Excel, so that no text becomes a formula and ids keep their zeros."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from surveil.domain.errors import InputError

Cell = str | int | float | bool | date | None

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EXCEL_ROWS = 1_048_576
"""An Excel sheet holds at most this many rows."""

_EXCEL_TEXT = 32_767
"""An Excel cell holds at most this many characters."""

_MAX_COLUMN_WIDTH = 60
"""A column is sized for at most this many characters."""


_WIDTH_SAMPLE_ROWS = 200
"""Column widths are fitted to this many rows."""


_FLOAT_WIDTH = 10
"""A floating-point number is allowed this many characters of width."""


@dataclass(frozen=True)
class Sheet:
    """Holds a table to be written: the column headers and the rows."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def check_output(path: Path, endings: Sequence[str] = (".csv", ".xlsx")) -> None:
    """Refuse an output path that cannot be written, before any work is done to fill the file."""
    if path.suffix.lower() not in endings:
        choices = f"{', '.join(endings[:-1])} or {endings[-1]}"
        raise InputError(f"{path}: the name does not say which format. End it in {choices}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it first.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")


def write_sheets(path: Path, sheets: Mapping[str, Sheet]) -> None:
    """Write all the sheets to an .xlsx file, or the first sheet to a .csv file."""
    check_output(path)
    path.write_bytes(sheet_bytes(path, sheets))


def sheet_bytes(name: Path, sheets: Mapping[str, Sheet]) -> bytes:
    """Return a workbook of all the sheets if the name ends in .xlsx, or else the first as CSV."""
    if name.suffix.lower() == ".xlsx":
        return _workbook(name, sheets)
    text = csv_text(next(iter(sheets.values())))
    # Without a byte-order mark, Excel reads the file in the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def csv_text(sheet: Sheet) -> str:
    """Return the sheet as CSV, with an apostrophe before any text that looks like a formula."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_for_csv, row) for row in (sheet.columns, *sheet.rows))
    return text.getvalue()


def _for_csv(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return f"'{cell}" if _FORMULA.match(cell) else cell
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, date):
        return cell.isoformat()
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _workbook(path: Path, sheets: Mapping[str, Sheet]) -> bytes:
    """Return the bytes of an .xlsx workbook, with frozen headers and fitted column widths."""
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    if any(len(sheet.rows) >= _EXCEL_ROWS for sheet in sheets.values()):
        raise InputError(f"{path}: Excel holds {_EXCEL_ROWS:,} rows at most. Write a .csv file.")
    book = Workbook(write_only=True)
    for name, sheet in sheets.items():
        page = book.create_sheet(name)
        page.freeze_panes = "A2"
        for number, cells in enumerate(
            zip(sheet.columns, *sheet.rows[:_WIDTH_SAMPLE_ROWS], strict=True), 1
        ):
            page.column_dimensions[get_column_letter(number)].width = _width(cells)
        for row in (sheet.columns, *sheet.rows):
            page.append([_for_excel(page, cell) for cell in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _width(cells: Iterable[Cell]) -> int:
    """Returns the width of a spreadsheet column that fits these cells."""
    return 2 + min(
        _MAX_COLUMN_WIDTH, max(_FLOAT_WIDTH if isinstance(c, float) else len(str(c)) for c in cells)
    )


def _for_excel(page: Any, cell: Cell) -> Any:
    """Convert a value for openpyxl: text is marked as text, and zoned times become naive UTC."""
    from openpyxl.cell import WriteOnlyCell

    if isinstance(cell, str):
        text = _NOT_IN_XML.sub("\ufffd", cell)
        if len(text) > _EXCEL_TEXT:
            text = text[: _EXCEL_TEXT - 1] + "…"
        written = WriteOnlyCell(page, text)
        written.data_type, written.number_format = "s", "@"
        return written
    if isinstance(cell, datetime) and cell.tzinfo:
        return cell.astimezone(UTC).replace(tzinfo=None)
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
