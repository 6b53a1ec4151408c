"""Opens a file as a ``Table``: unpacks the file, detects its format, and finds the header."""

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

_MAX_MARGIN_ROWS = 50
"""This many rows at the top are searched for the header, and at the bottom for footnotes."""

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"\xfd7zXZ": "packed with xz",
    b"BZh9": "packed with bzip2",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
}


_SAMPLE_CHARACTERS = 1 << 16
"""The format and the delimiter are inferred from this much text."""


_JSON_SAMPLE_CHARACTERS = 1000
"""This much of the sample is searched for the opening bracket of JSON."""


_MIN_FOOTNOTE_WORDS = 3
"""A lone cell below the table is a footnote if it has this many words."""


def open_table(path: Path | str, options: TableOptions) -> Table:
    """Read the rows under a file's header, leaving out titles, blank rows and footnotes."""
    (table,) = open_in_parts(path, options, math.inf)
    return table


def open_in_parts(
    path: Path | str, options: TableOptions, cells: float
) -> Generator[Table, None, None]:
    """Read a file as consecutive tables of about ``cells`` cells, which share their notices."""
    path = Path(path)
    for name in options.columns:
        if name not in HEADERS:
            raise InputError(
                f"{path.name}: `{options.key}.columns` has the key {quoted(name)}. Its keys are "
                f"our names ({', '.join(HEADERS)}), and its values the file's headers."
            )
    with ExitStack() as stack, _as_input_errors(path, options):
        origin, batches = _open_batches(path, Origin(path.name, options), stack)
        table = _table_from_grid(origin, gather(_take_batches(cells, batches), path.name))
        origin.notices[:] = map(options.advice, origin.notices)
        yield _without_ignored(table)
        for batch in batches:
            header = batch_of([table.header_line], [list(table.headers)])
            grid = gather(chain([header, batch], _take_batches(cells, batches)), path.name)
            yield _without_ignored(_table_from_grid(origin, grid, titles=0))


def _without_ignored(table: Table) -> Table:
    """Drop the columns listed in ``table.ignore``, unless no column would be left."""
    ignored = {table.headed(header) for header in table.origin.options.ignore}
    kept = [i for i in range(len(table.headers)) if i not in ignored]
    if len(kept) in (0, len(table.headers)):
        return table
    return table.only(kept)


def _take_batches(cells: float, batches: Iterator[Batch]) -> Iterator[Batch]:
    """Yield batches until they hold at least this many cells."""
    for batch in batches:
        yield batch
        cells -= int(batch[1].sum())
        if cells <= 0:
            return


@contextmanager
def _as_input_errors(path: Path, options: TableOptions) -> Iterator[None]:
    """Turn failures to read the file into InputErrors that say what to do."""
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


def _open_batches(path: Path, origin: Origin, stack: ExitStack) -> tuple[Origin, Iterator[Batch]]:
    """Detect the file's format; return the updated origin and an iterator over the rows."""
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
    sample = text.read(_SAMPLE_CHARACTERS)
    text.seek(0)
    start = "".join(sample[:_JSON_SAMPLE_CHARACTERS].lstrip("\ufeff").split())
    if start.startswith(("{", "[{")):
        array = start[0] == "["
        origin = replace(origin, unit="record" if array else "line")
        return origin, json_rows(text, name, array)
    delimiter = delimiter_of(sample, name, options)
    rows = delimited_rows(text, name, delimiter)
    return replace(origin, delimiter=delimiter), rows


def _table_from_grid(origin: Origin, grid: Grid, titles: int | None = None) -> Table:
    """Build a table from the grid's header and the data rows below the header.

    ``titles`` is the number of non-blank rows above the header, or None to detect that number.
    """
    filled = np.zeros(len(grid.lines), np.int32)
    for column in grid.cells.T:
        filled += column != EMPTY
    rows = np.flatnonzero(filled).astype(np.int32)
    if not len(rows):
        raise origin.error("the file is empty. It needs a header and a row for each record.")
    if titles is None:
        titles = header_position(origin, grid, rows[:_MAX_MARGIN_ROWS])
    if titles:
        origin.note(
            f"skipped what is above the header ({origin.where(grid.lines[rows[:titles]])})."
        )
    header, rows = rows[titles], rows[titles + 1 :]
    if filled[header] > 1:
        rows = _without_notes(origin, grid, rows, filled)
    width = int(np.flatnonzero(grid.cells[header])[-1]) + 1
    _check_widths(origin, grid, rows, width, int(grid.widths[header]))
    contiguous = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    body = slice(rows[0], rows[-1] + 1) if contiguous else rows
    headers = tuple(grid.texts[grid.cells[header, :width]])
    cells = grid.cells[body, :width]
    table = Table(origin, headers, int(grid.lines[header]), grid.texts, cells, grid.lines[body])
    first = int(np.flatnonzero(grid.cells[header])[0])
    repeats_header = (grid.texts == headers[first])[cells[:, first]]
    repeats_header[repeats_header] = (
        grid.texts[cells[repeats_header]] == grid.texts[grid.cells[header, :width]]
    ).all(axis=1)
    return table.without(repeats_header, "a repeat of the header")


def _without_notes(origin: Origin, grid: Grid, rows: Codes, filled: Codes) -> Codes:
    """Drop comment rows and footnotes from ``rows``. ``filled`` counts each grid row's texts."""
    lead = grid.cells[rows, 0]
    comment = np.strings.startswith(grid.texts, "# ")[lead] & (filled[rows] < filled.max())
    end = len(rows)
    while end and filled[rows[end - 1]] == 1:
        cells = grid.cells[rows[end - 1]]
        text = grid.texts[cells.max()]
        prose = (
            text.startswith(("#", "```"))
            or ": " in text
            or len(text.split()) >= _MIN_FOOTNOTE_WORDS
            or names_total(text)
        )
        if not prose or looks_like_date(text) or len(rows) - end >= _MAX_MARGIN_ROWS:
            break
        end -= 1
    comment[end:] = True
    if comment.any():
        origin.note(f"skipped notes ({origin.where(grid.lines[rows[comment]])}).")
    return np.delete(rows, comment)


def _check_widths(origin: Origin, grid: Grid, rows: Codes, width: int, written: int) -> None:
    """Refuse rows wider than the header and a cut-off last row; note other short rows.

    ``width`` counts the header's cells up to its last text, and ``written`` counts them all.
    """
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
