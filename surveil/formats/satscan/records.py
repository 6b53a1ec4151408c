"""Reads the lines of SaTScan's text files, which have one record a line and no header."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from surveil.domain.errors import InputError, quoted
from surveil.formats.tables import limits
from surveil.formats.tables.encodings import encoding_of
from surveil.formats.tables.headers import HEADERS, fold

Record = TypeVar("Record")

_FIELD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_HEADER_WORDS = {header for headers in HEADERS.values() for header in headers} | {"controls"}


@dataclass(frozen=True)
class Source:
    """Names an input file, with the import settings that a parameter file may give for it.

    delimiter: the character between fields, or None for runs of spaces and tabs.
    skip: the number of lines before the first record.
    fields: where each expected field is: a column number from 1, or "oneCount" for a count of 1.
    """

    path: Path
    delimiter: str | None = None
    quote: str = '"'
    skip: int = 0
    fields: tuple[str, ...] = ()
    encoding: str | None = None

    @property
    def name(self) -> str:
        return self.path.name


def text_lines(path: Path, notices: list[str], encoding: str | None = None) -> Iterator[str]:
    """Yield a file's lines without their endings, detecting the encoding if none is given."""
    try:
        with path.open("rb") as file:
            encoding = encoding_of(file, path.name, encoding, notices)
            file.seek(0)
            with io.TextIOWrapper(file, encoding) as text:
                yield from (line.lstrip("\ufeff").rstrip("\n\x1a") for line in text)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


def read_records(
    source: Source, form: str, read: Callable[[list[str]], Record], notices: list[str]
) -> list[Record]:
    """Apply ``read`` to the fields of each line, skipping blank lines and any header.

    ``form`` names the required fields, separated by ", ". Errors gain the file and line.
    """
    records: list[Record] = []
    needed = len(form.split(", "))
    for number, line in enumerate(text_lines(source.path, notices, source.encoding), 1):
        try:
            fields = _split_fields(source, line) if number > source.skip else []
            if not fields:
                continue
            if len(fields) < needed:
                raise InputError(_too_few_fields_message(source, line, form))
            if not records and all(fold(field) in _HEADER_WORDS for field in fields[1:3] or ["?"]):
                notices.append(f"{source.name}: skipped the header on line {number}.")
                continue
            records.append(read(fields))
        except InputError as error:
            spaced = " " in line.partition("\t")[0].strip() and "\t" in line and '"' not in line
            needs_quotes = spaced and not source.delimiter
            hint = " Put an id with spaces in double quotes." if needs_quotes else ""
            raise InputError(f"{source.name}, line {number}: {error}{hint}") from None
    if not records:
        raise InputError(f"{source.name} is empty. It needs a line of {form} for each record.")
    return records


def number_in(text: str, meaning: str, least: float = -1e100, most: float = 1e100) -> float:
    """Parse a plain number from ``least`` to ``most``. ``meaning`` names the number in errors."""
    value = float(text) if _NUMBER.fullmatch(text) else math.nan
    if math.isnan(value):
        raise InputError(
            f"the {meaning} {quoted(text)} is not a number. Write it as 1234.5, with no other sign."
        )
    if not least <= value <= most:
        raise InputError(f"the {meaning} {quoted(text)} is not from {least:,g} to {most:,g}.")
    return value


def _split_fields(source: Source, line: str) -> list[str]:
    """Split a line into fields, and reorder them by the source's field map if it has one."""
    if source.delimiter is not None:
        try:
            cells = next(csv.reader([line], delimiter=source.delimiter, quotechar=source.quote), [])
        except csv.Error:
            raise InputError(f"a field is too long. Check that {source.name} is text.") from None
        fields = [cell.strip() for cell in cells]
        while fields and not fields[-1]:
            fields.pop()
    elif '"' in line:
        fields = [bare or inner.replace('""', '"').strip() for inner, bare in _FIELD.findall(line)]
    else:
        fields = line.split()
    if len(fields) > limits.MAX_LOCATIONS:
        raise InputError(f"there are over {limits.MAX_LOCATIONS:,} fields. Put a record on a line.")
    if not fields or not source.fields:
        return fields
    if any(place.isdigit() and int(place) > len(fields) for place in source.fields):
        raise InputError(f"there are {len(fields)} fields, fewer than SourceFieldMap names.")
    return [fields[int(place) - 1] if place.isdigit() else "1" for place in source.fields]


def _too_few_fields_message(source: Source, line: str, form: str) -> str:
    cause = f"a record needs the fields {form}."
    if source.delimiter is None and re.search("[,;|]", line):
        return f"{cause} Separate them with spaces or tabs, as SaTScan does."
    return f"{cause} Complete or remove the line."
