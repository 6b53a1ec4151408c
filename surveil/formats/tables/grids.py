"""Stores a file's cells compactly, as an array of codes into one pool of texts."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveil.domain.errors import InputError
from surveil.formats.tables import limits

Codes = NDArray[np.int32]
Texts = NDArray[Any]
Batch = tuple[Codes, Codes, Iterable[str]]
"""A batch of rows is each row's first line, each row's number of cells, and all cells in order."""


EMPTY = 0
_REMEMBERED_TEXTS = 200_000
"""Past this many distinct texts, the look-up table is emptied to bound its memory."""

_PLAIN_CHARACTERS: dict[int, str | int] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u202a\u202c\x1a"), ""),
    **str.maketrans("０１２３４５６７８９．－／\xa0", "0123456789.-/ "),
}
"""This translation drops invisible characters, and turns full-width ones into ASCII."""


_MIN_CHARGED_WIDTH = 4
"""Each row counts as at least this many cells towards the limit on cells."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Holds all R rows of a file, padded to C cells, before the header is known.

    cells: [R, C] positions in ``texts``, ``EMPTY`` where blank. A text may be in the pool twice.
    lines: [R] where each row starts in the file.
    widths: [R] how many cells each row was written with.
    """

    texts: Texts
    cells: Codes
    lines: Codes
    widths: Codes


def as_texts(texts: Iterable[str]) -> Texts:
    return np.array(list(texts), np.dtypes.StringDType())


def batch_of(lines: Sequence[int], rows: list[list[str]]) -> Batch:
    """Pack rows and their line numbers into a batch."""
    widths = np.fromiter(map(len, rows), np.int32, len(rows))
    return np.array(lines, np.int32), widths, chain.from_iterable(rows)


def gather(batches: Iterable[Batch], name: str) -> Grid:
    """Collect batches of rows into a grid.

    To save memory, only one batch and a bounded number of texts are Python objects at any time.
    """
    pools: list[Texts] = []
    known = defaultdict(count(1).__next__, {"": EMPTY})
    blocks: list[tuple[Codes, Codes, Codes]] = []
    height = width = 0
    for lines, widths, cells in batches:
        height, width = height + len(lines), max(width, int(widths.max()))
        _check_size(f"{name}, line {lines[int(widths.argmax())]}", height, width)
        codes = np.fromiter(map(known.__getitem__, cells), np.int32)
        blocks.append((codes, lines, widths))
        if len(known) > _REMEMBERED_TEXTS:
            pools.append(as_texts(map(_clean_cell, known)))
            known = defaultdict(count(sum(map(len, pools))).__next__)
    texts = np.concatenate([*pools, as_texts(map(_clean_cell, known))])
    if not width:
        raise InputError(f"{name} is empty. It needs a header and a row for each record.")
    grid = _assemble(texts, blocks, height, width)
    too_long = np.strings.str_len(texts) > limits.MAX_CELL_LENGTH
    if too_long.any():
        raise long_cell_error(name, int(grid.lines[too_long[grid.cells].any(axis=1).argmax()]))
    return grid


def long_cell_error(name: str, line: int) -> InputError:
    """Build the error for a cell that exceeds the length limit."""
    return InputError(
        f"{name}, line {line}: a cell has over {limits.MAX_CELL_LENGTH:,} characters. "
        "Close its quotation mark, or remove its column."
    )


def _assemble(
    texts: Texts, blocks: list[tuple[Codes, Codes, Codes]], height: int, width: int
) -> Grid:
    """Copy blocks of (codes, lines, widths) into a rectangular grid."""
    cells = np.zeros((height, width), np.int32)
    blank_to_empty = np.where(texts == "", EMPTY, np.arange(len(texts), dtype=np.int32))
    row = 0
    for codes, _, widths in blocks:
        cells[row : row + len(widths)][np.arange(width) < widths[:, None]] = blank_to_empty[codes]
        row += len(widths)
    _, lines, all_widths = zip(*blocks, strict=True)
    return Grid(texts, cells, np.concatenate(lines), np.concatenate(all_widths))


def _check_size(place: str, height: int, width: int) -> None:
    if width > limits.MAX_COLUMNS:
        raise InputError(
            f"{place}: there are over {limits.MAX_COLUMNS:,} columns. "
            "Write one row for each location and date."
        )
    if height * max(width, _MIN_CHARGED_WIDTH) > limits.MAX_CELLS:
        raise InputError(f"{place}: there are over {limits.MAX_CELLS:,} cells. Split the file.")


def _clean_cell(text: str) -> str:
    """Normalise a cell's Unicode, and strip spaces and a spreadsheet's text markers."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_CHARACTERS))
    text = text.strip()
    # The two ways of making a spreadsheet keep a leading zero: ="01001" and '01001.
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return text[1:] if text.startswith("'") and text[1:2].isdigit() else text
