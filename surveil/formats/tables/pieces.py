"""A large table of counts, sorted on disk into pieces that each hold some locations' rows.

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


def by_location(first: Table, rest: Iterator[Table], position: int) -> Iterator[Table]:
    """The rows of consecutive parts of one file, in pieces of about the size of the first.

    ``position`` is that of the location column.
    """
    pools, varying = list[Texts](), set[int]()
    top = first.texts[first.cells[0]]
    with TemporaryDirectory(prefix="surveil-") as folder:
        files = [Path(folder, str(number)) for number in range(_BUCKETS)]
        for part in chain([first], rest):
            for i, text in enumerate(top):
                if i not in varying and (part.column(i).texts != text).any():
                    varying.add(i)
            cells = np.where(part.cells == EMPTY, EMPTY, part.cells + sum(map(len, pools)))
            buckets = part.column(position).parse(_bucket, np.int16)
            _append(files, buckets, np.column_stack([part.lines, cells]))
            pools.append(part.texts)
        whole = replace(first, texts=np.concatenate(pools), varying=frozenset(varying))
        for rows in _gathered(files, len(top) + 1, len(first)):
            yield replace(whole, lines=rows[:, 0], cells=rows[:, 1:], taken=set())


def _bucket(location: str) -> int:
    return zlib.crc32(loose_form(location).encode(errors="replace")) % _BUCKETS


def _append(files: list[Path], buckets: Codes, rows: Codes) -> None:
    order = np.argsort(buckets, stable=True)
    numbers, starts = np.unique(buckets[order], return_index=True)
    for number, own in zip(numbers, np.split(order, starts[1:]), strict=False):
        with files[number].open("ab") as file:
            file.write(rows[own].tobytes())


def _gathered(files: list[Path], width: int, height: int) -> Iterator[Codes]:
    """Whole buckets, ``height`` rows or a little more at a time, in the order of their lines."""
    files, held = [file for file in files if file.exists()], []
    for file in files:
        held.append(np.fromfile(file, np.int32).reshape(-1, width))
        if sum(map(len, held)) >= height or file is files[-1]:
            rows, held = np.concatenate(held), []
            yield rows[np.argsort(rows[:, 0], stable=True)]
