"""From a path to a table: unpack it, tell its format, and find the header and the rows."""

import gzip
import io
import math
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, cast

import numpy as np

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import TableOptions
from surveil.formats.tables.date_formats import looks_like_date
from surveil.formats.tables.delimited import delimited_rows, delimiter_of
from surveil.formats.tables.encodings import encoding_of
from surveil.formats.tables.grids import EMPTY, Batch, Codes, Grid, batch_of, gather
from surveil.formats.tables.header_row import header_position
from surveil.formats.tables.headers import HEADERS, names_total
from surveil.formats.tables.table import Origin, Table
from surveil.formats.tables.typed import json_rows, workbook_rows

DEFAULT_OPTIONS = TableOptions()

_HEADER_WITHIN = 50
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"\xfd7zXZ": "packed with xz",
    b"BZh9": "packed with bzip2",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
}


def open_table(path: Path | str, options: TableOptions) -> Table:
    """The rows under a file's header, without titles, blank rows and closing notes."""
    (table,) = open_in_parts(path, options, math.inf)
    return table


def open_in_parts(
    path: Path | str, options: TableOptions, cells: float
) -> Generator[Table, None, None]:
    """The same rows, about this many cells at a time. The parts share their notices."""
    path = Path(path)
    for name in options.columns:
        if name not in HEADERS:
            raise InputError(
                f"{path.name}: `{options.key}.columns` has the key {quoted(name)}. Its keys are "
                f"our names ({', '.join(HEADERS)}), and its values the file's headers."
            )
    with ExitStack() as stack, _explained(path, options):
        origin, batches = _read(path, Origin(path.name, options), stack)
        table = _under_header(origin, gather(_up_to(cells, batches), path.name))
        origin.notices[:] = map(options.advice, origin.notices)
        yield _without_ignored(table)
        for batch in batches:
            header = batch_of([table.header_line], [list(table.headers)])
            grid = gather(chain([header, batch], _up_to(cells, batches)), path.name)
            yield _without_ignored(_under_header(origin, grid, titles=0))


def _without_ignored(table: Table) -> Table:
    ignored = {table.headed(header) for header in table.origin.options.ignore}
    kept = [i for i in range(len(table.headers)) if i not in ignored]
    if len(kept) in (0, len(table.headers)):
        return table
    return table.only(kept)


def _up_to(cells: float, batches: Iterator[Batch]) -> Iterator[Batch]:
    for batch in batches:
        yield batch
        cells -= int(batch[1].sum())
        if cells <= 0:
            return


@contextmanager
def _explained(path: Path, options: TableOptions) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(options.advice(str(error))) from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(
            f"{path.name} is a damaged or unfinished gzip file. Copy it again."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    except UnicodeError:
        raise InputError(f"{path.name} is not valid text. Save it as UTF-8.") from None


def _read(path: Path, origin: Origin, stack: ExitStack) -> tuple[Origin, Iterator[Batch]]:
    name, options = origin.name, origin.options
    file: IO[bytes] = stack.enter_context(path.open("rb"))
    if not file.seekable():
        raise InputError(f"{path} is a pipe. Save its content to a file first.")
    head = file.read(8)
    file.seek(0)
    for mark, kind in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"{name} is {kind}. Save it as CSV, .csv.gz or plain .xlsx.")
    if head.startswith(b"PK\x03\x04"):
        rows = workbook_rows(file, name, options.sheet, origin.notices)
        return replace(origin, unit="row"), rows
    if head.startswith(b"\x1f\x8b"):
        file = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
    encoding = encoding_of(file, name, options.encoding, origin.notices)
    file.seek(0)
    text = stack.enter_context(io.TextIOWrapper(file, encoding, newline=""))
    sample = text.read(1 << 16)
    text.seek(0)
    start = "".join(sample[:1000].lstrip("\ufeff").split())
    if start.startswith(("{", "[{")):
        array = start[0] == "["
        origin = replace(origin, unit="record" if array else "line")
        return origin, json_rows(text, name, array)
    delimiter = delimiter_of(sample, name, options)
    rows = delimited_rows(text, name, delimiter)
    return replace(origin, delimiter=delimiter), rows


def _under_header(origin: Origin, grid: Grid, titles: int | None = None) -> Table:
    filled = np.zeros(len(grid.lines), np.int32)
    for column in grid.cells.T:
        filled += column != EMPTY
    rows = np.flatnonzero(filled).astype(np.int32)
    if not len(rows):
        raise origin.error("the file is empty. It needs a header and a row for each record.")
    if titles is None:
        titles = header_position(origin, grid, rows[:_HEADER_WITHIN])
    if titles:
        origin.note(
            f"skipped what is above the header ({origin.where(grid.lines[rows[:titles]])})."
        )
    header, rows = rows[titles], rows[titles + 1 :]
    if filled[header] > 1:
        rows = _without_notes(origin, grid, rows, filled)
    width = int(np.flatnonzero(grid.cells[header])[-1]) + 1
    _check_widths(origin, grid, rows, width, int(grid.widths[header]))
    unbroken = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    body = slice(rows[0], rows[-1] + 1) if unbroken else rows
    headers = tuple(grid.texts[grid.cells[header, :width]])
    cells = grid.cells[body, :width]
    table = Table(origin, headers, int(grid.lines[header]), grid.texts, cells, grid.lines[body])
    first = int(np.flatnonzero(grid.cells[header])[0])
    again = (grid.texts == headers[first])[cells[:, first]]
    again[again] = (grid.texts[cells[again]] == grid.texts[grid.cells[header, :width]]).all(axis=1)
    return table.without(again, "a repeat of the header")


def _without_notes(origin: Origin, grid: Grid, rows: Codes, filled: Codes) -> Codes:
    """Drop comments, and the sentences that follow a table."""
    lead = grid.cells[rows, 0]
    comment = np.strings.startswith(grid.texts, "# ")[lead] & (filled[rows] < filled.max())
    end = len(rows)
    while end and filled[rows[end - 1]] == 1:
        cells = grid.cells[rows[end - 1]]
        text = grid.texts[cells.max()]
        prose = (
            text.startswith(("#", "```"))
            or ": " in text
            or len(text.split()) > 2
            or names_total(text)
        )
        if not prose or looks_like_date(text) or len(rows) - end >= _HEADER_WITHIN:
            break
        end -= 1
    comment[end:] = True
    if comment.any():
        origin.note(f"skipped notes ({origin.where(grid.lines[rows[comment]])}).")
    return np.delete(rows, comment)


def _check_widths(origin: Origin, grid: Grid, rows: Codes, width: int, written: int) -> None:
    beyond = rows[grid.cells[rows, width:].any(axis=1)]
    if len(beyond):
        cause = f"the row has more cells than the header's {width}. Give every column a header"
        if origin.delimiter:
            cause += f", and quote any cell that holds {quoted(origin.delimiter)}"
        if 2 * len(beyond) > len(rows) > 2:
            cause += ". Row names need one too, and a header of two rows must become one"
        raise origin.error(f"{cause}.", grid.lines[beyond[0]])
    short = rows[grid.widths[rows] < width] if origin.delimiter else rows[:0]
    if len(short) == 1 and short[0] == rows[-1] and len(rows) > 1:
        if not names_total(grid.texts[grid.cells[short[0], 0]]):
            raise origin.error(
                f"the last row has {grid.widths[short[0]]} of {written} cells, so the file looks "
                "cut off. Copy it again, or complete or remove the row.",
                grid.lines[short[0]],
            )
    elif len(short):
        origin.note(
            f"took the cells that short rows lack as empty ({origin.where(grid.lines[short])})."
        )
