"""Rows from CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import TableOptions
from surveil.ingest.tables.grids import Batch, long_cell
from surveil.ingest.tables.headers import known_headers

_DECLARATION = re.compile(r'\ufeff?"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_BATCH_CHARACTERS = 1 << 13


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
    line = 1
    if file.read(1) != "\ufeff":
        file.seek(0)
    while block := file.read(_BATCH_CHARACTERS) + file.readline():
        lines = io.StringIO(block, newline="").readlines()
        plain = '"' not in block
        if line == 1 and _DECLARATION.fullmatch(lines[0]):
            lines[0] = "\n"
        # A quoted cell may run on past the batch, so the reader can draw on the file.
        reader = csv.reader(
            chain(lines, iter(file.readline, "")),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        done = 0
        try:
            if plain:
                yield range(line, line + len(lines)), list(islice(reader, len(lines)))
            else:
                starts, rows = [], []
                while done < len(lines):
                    starts.append(line + done)
                    rows.append(next(reader))
                    done = reader.line_num
                yield starts, rows
        except csv.Error as error:
            if "field limit" in str(error):
                raise long_cell(name, line + (reader.line_num - 1 if plain else done)) from None
            raise InputError(
                f"{name}, line {line + done}: a quotation mark is not closed at the end of its "
                'cell. Close it, and write any " within a cell as "".'
            ) from None
        line += reader.line_num
