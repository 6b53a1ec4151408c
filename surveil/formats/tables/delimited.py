"""Reads rows from CSV and other delimited text files."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import TableOptions
from surveil.formats.tables.grids import Batch, batch_of, long_cell_error
from surveil.formats.tables.headers import known_headers

_SEP_DECLARATION = re.compile(r'\ufeff?"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
"""Matches Excel's optional first line, such as "sep=;"."""

_BATCH_CHARACTERS = 1 << 15
"""A batch holds this many characters, plus the rest of the last row."""


_SAMPLE_LINES = 60
"""The delimiter is inferred from this many lines at the top of the file."""


_SAMPLE_COLUMNS = 100
"""This many cells of each sampled line are searched for known headers."""


def delimiter_of(sample: str, name: str, options: TableOptions) -> str:
    """Return the configured or declared delimiter, or else infer the delimiter from a sample.

    The best candidate reveals the most known headers, then splits the most lines. A comma wins
    ties.
    """
    if options.delimiter is not None:
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter, options.delimiter)
        if len(given) != 1 or given in '"\r\n':
            raise InputError(
                f"{name}: `table.delimiter` is {quoted(given)}. Give one character, tab or space."
            )
        return given
    lines = sample.splitlines()[:_SAMPLE_LINES]
    if lines and (declared := _SEP_DECLARATION.fullmatch(lines[0])) and declared[1] != '"':
        return declared[1]

    def score(delimiter: str) -> tuple[int, int]:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        known = max((known_headers(row[:_SAMPLE_COLUMNS], options) for row in rows), default=0)
        return known, sum(len(row) > 1 for row in rows)

    return max("\t;,|", key=lambda delimiter: (*score(delimiter), delimiter == ","))


def delimited_rows(file: IO[str], name: str, delimiter: str) -> Iterator[Batch]:
    """Yield the file's rows in batches, skipping a byte-order mark and a "sep=" line."""
    line = 2
    if not _SEP_DECLARATION.fullmatch(file.readline()):
        line = 1
        file.seek(0)
        if file.read(1) != "\ufeff":
            file.seek(0)
    while block := file.read(_BATCH_CHARACTERS) + file.readline():
        if batch := _split_plain(block, delimiter, line):
            yield batch
            line += len(batch[0])
            continue
        lines = io.StringIO(block, newline="").readlines()
        # A quoted cell may run on past the block, so the reader can draw on the file.
        reader = csv.reader(
            chain(lines, iter(file.readline, "")),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        starts, rows = [], []
        try:
            while reader.line_num < len(lines):
                starts.append(line + reader.line_num)
                rows.append(next(reader))
        except csv.Error as error:
            if "field limit" in str(error):
                raise long_cell_error(name, starts[-1]) from None
            raise InputError(
                f"{name}, line {starts[-1]}: a quotation mark is not closed at the end of its "
                'cell. Close it, and write any " within a cell as "".'
            ) from None
        yield batch_of(starts, rows)
        line += reader.line_num


def _split_plain(block: str, delimiter: str, line: int) -> Batch | None:
    """Split a block quickly, or return None if it has quotation marks or uneven rows."""
    block = block.replace("\r\n", "\n")
    if '"' in block or "\r" in block or delimiter == " " or not block.endswith("\n"):
        return None
    height = block.count("\n")
    cells = block.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
    width = cells.index("\n")
    if cells[width :: width + 1].count("\n") != height or len(cells) != height * (width + 1):
        return None
    del cells[width :: width + 1]
    return np.arange(line, line + height, dtype=np.int32), np.full(height, width, np.int32), cells
