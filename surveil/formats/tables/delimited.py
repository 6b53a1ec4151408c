"""Rows from CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import TableOptions
from surveil.formats.tables.grids import Batch, batch_of, long_cell
from surveil.formats.tables.headers import known_headers

_DECLARATION = re.compile(r'\ufeff?"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_BATCH_CHARACTERS = 1 << 15


def delimiter_of(sample: str, name: str, options: TableOptions) -> str:
    """The delimiter that is given or declared, else the one that best brings out a header."""
    if options.delimiter is not None:
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter, options.delimiter)
        if len(given) != 1 or given in '"\r\n':
            raise InputError(
                f"{name}: `table.delimiter` is {quoted(given)}. Give one character, tab or space."
            )
        return given
    lines = sample.splitlines()[:60]
    if lines and (declared := _DECLARATION.fullmatch(lines[0])) and declared[1] != '"':
        return declared[1]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        known = max((known_headers(row[:100], options) for row in rows), default=0)
        return known, sum(len(row) > 1 for row in rows)

    return max("\t;,|", key=lambda delimiter: (*merit(delimiter), delimiter == ","))


def delimited_rows(file: IO[str], name: str, delimiter: str) -> Iterator[Batch]:
    line = 2
    if not _DECLARATION.fullmatch(file.readline()):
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
                raise long_cell(name, starts[-1]) from None
            raise InputError(
                f"{name}, line {starts[-1]}: a quotation mark is not closed at the end of its "
                'cell. Close it, and write any " within a cell as "".'
            ) from None
        yield batch_of(starts, rows)
        line += reader.line_num


def _split_plain(block: str, delimiter: str, line: int) -> Batch | None:
    """Split a block in one go, if it has no quotation marks and its rows are of one width."""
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
