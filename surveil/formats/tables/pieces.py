"""Splits a large table of counts on disk into pieces that each hold some locations' rows.

Rows repeat, revise and add to one another only within a location, so each piece can be read alone.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from surveil.domain.geography import loose_form
from surveil.formats.tables.grids import EMPTY, Codes, Texts
from surveil.formats.tables.table import Table

_BUCKETS = 256
"""Locations are hashed into this many temporary files."""


def by_location(first: Table, rest: Iterator[Table], position: int) -> Iterator[Table]:
    """Regroup consecutive parts of a file into pieces that keep each location's rows together.

    Each piece is about the size of ``first``. ``position`` is the position of the location column.
    """
    pools, varying = list[Texts](), set[int]()
    first_row = first.texts[first.cells[0]]
    with TemporaryDirectory(prefix="surveil-") as folder:
        files = [Path(folder, str(number)) for number in range(_BUCKETS)]
        for part in chain([first], rest):
            for i, text in enumerate(first_row):
                if i not in varying and (part.column(i).texts != text).any():
                    varying.add(i)
            cells = np.where(part.cells == EMPTY, EMPTY, part.cells + sum(map(len, pools)))
            buckets = part.column(position).parse(_bucket, np.int16)
            _append_to_buckets(files, buckets, np.column_stack([part.lines, cells]))
            pools.append(part.texts)
        whole = replace(first, texts=np.concatenate(pools), varying=frozenset(varying))
        for rows in _read_buckets(files, len(first_row) + 1, len(first)):
            yield replace(whole, lines=rows[:, 0], cells=rows[:, 1:], taken=set())


def _bucket(location: str) -> int:
    """Returns a location's hash bucket, which is the same for every spelling of its id."""
    return zlib.crc32(loose_form(location).encode(errors="replace")) % _BUCKETS


def _append_to_buckets(files: list[Path], buckets: Codes, rows: Codes) -> None:
    """Append each row to the file of the row's bucket."""
    order = np.argsort(buckets, stable=True)
    numbers, starts = np.unique(buckets[order], return_index=True)
    for number, own in zip(numbers, np.split(order, starts[1:]), strict=False):
        with files[number].open("ab") as file:
            file.write(rows[own].tobytes())


def _read_buckets(files: list[Path], width: int, height: int) -> Iterator[Codes]:
    """Yield whole buckets, about ``height`` rows at a time, with the rows sorted by line."""
    files, held = [file for file in files if file.exists()], []
    for file in files:
        held.append(np.fromfile(file, np.int32).reshape(-1, width))
        if sum(map(len, held)) >= height or file is files[-1]:
            rows, held = np.concatenate(held), []
            yield rows[np.argsort(rows[:, 0], stable=True)]
