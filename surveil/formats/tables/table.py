"""Defines ``Table`` and ``Column``, the text of a file before it is interpreted.

A "standard column" is a column that surveil understands, such as location or count; the names are
the keys of ``headers.HEADERS``. A reader "takes" a column when it gives the column a meaning.
Columns that no reader takes are "spare", and are reported as ignored.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from surveil.domain.arrays import Bools, Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import TableOptions
from surveil.domain.reports import part_key
from surveil.formats.tables.grids import Codes, Texts, as_texts
from surveil.formats.tables.headers import HEADERS, fold

_LINES_SHOWN = 3
"""A message lists this many line numbers, and counts the rest."""


@dataclass(frozen=True)
class Origin:
    """Identifies the file being read, and collects the notices about the file.

    unit: what messages call a row's position: "line", "row" or "record".
    delimiter: the character between cells; None for workbooks and JSON.
    """

    name: str
    options: TableOptions
    unit: str = "line"
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Add a notice for the user, prefixed with the file's name."""
        self.notices.append(f"{self.name}: {self.options.advice(text)}")

    def error(self, cause: object, line: int | np.integer[Any] = 0) -> InputError:
        """Build an error that names the file, and the line unless ``line`` is 0."""
        place = f"{self.name}, {self.unit} {line}" if line else self.name
        return InputError(f"{place}: {self.options.advice(str(cause))}")

    def where(self, lines: Codes) -> str:
        """Describe line numbers for a message: "line 4", or "lines 4, 7, 9 and 12 more"."""
        more = f" and {len(lines) - _LINES_SHOWN:,} more" if len(lines) > _LINES_SHOWN else ""
        unit = f"{self.unit}s" if len(lines) > 1 else self.unit
        return f"{unit} {', '.join(map(str, lines[:_LINES_SHOWN]))}{more}"


def listed(texts: Sequence[str], limit: int = 8) -> str:
    """Quote the first ``limit`` texts for a message, and count the rest."""
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(map(quoted, texts[:limit])) + more


@dataclass(frozen=True, eq=False)
class Column:
    """Holds the N cells of one column as codes into a pool of texts.

    texts: the pool. Every text is used by some cell, and a text may appear twice.
    codes: [N] each cell's position in ``texts``.
    lines: [N] each cell's line in the file.
    private: whether the texts must be kept out of messages.
    """

    origin: Origin
    header: str
    texts: Texts
    codes: Codes
    lines: Codes
    private: bool = False

    def line_of(self, text: str) -> int:
        """Return the line of the first cell that holds the text."""
        return int(self.lines[(self.texts == text)[self.codes].argmax()])

    def refusal(self, text: str, cause: object) -> InputError:
        """Build an error at the first cell that holds the text, hiding the text if private."""
        if self.private:
            cause = str(cause).replace(quoted(text), "the entry")
        return self.origin.error(cause, self.line_of(text))

    def _map_texts(self, read: Callable[[str], Any]) -> Iterable[Any]:
        """Apply ``read`` to each pooled text, adding the file and line to any InputError."""
        for text in self.texts:
            try:
                yield read(text)
            except InputError as error:
                raise self.refusal(text, error) from None

    def parse(self, read: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
        """Convert the cells to [N] values, calling ``read`` once for each pooled text."""
        return np.fromiter(self._map_texts(read), dtype, len(self.texts))[self.codes]

    def rewritten(self, read: Callable[[str], str]) -> "Column":
        """Return a copy of the column with each text replaced by ``read(text)``."""
        return replace(self, texts=as_texts(self._map_texts(read)))

    def labels(self) -> tuple[tuple[str, ...], Ints]:
        """Return the distinct texts in sorted order, and [N] each cell's position among them."""
        labels = tuple(sorted(set(self.texts)))
        return labels, self.parse({text: i for i, text in enumerate(labels)}.get, np.int64)

    def cells(self) -> Texts:
        """Return [N] the text of each cell."""
        return self.texts[self.codes]

    def keys(self) -> Ints:
        """Return [N] integer hashes of the cells, equal where the texts are equal."""
        return self.parse(part_key, np.int64)

    def numbers_the_rows(self) -> bool:
        """Return whether the cells are row numbers: 1 to N, or 0 to N - 1, in any order."""
        size = len(self.codes)
        if len(self.texts) != size or not (self.texts == "1").any():
            return False
        return set(self.texts) <= set(map(str, range(size + 1)))

    def filled(self) -> "Column":
        """Return this column unchanged, or raise InputError if any cell is empty."""
        if (self.texts == "").any():
            raise self.origin.error(
                f"{quoted(self.header)} is empty. Fill it in, or remove the row.", self.line_of("")
            )
        return self

    def joined(self, other: "Column", join: Callable[[str, str], str]) -> "Column":
        """Combine this column with another, cell by cell, using ``join``."""
        size = len(other.texts)
        pair_codes = self.codes.astype(np.int64) * size + other.codes
        pairs, codes = np.unique(pair_codes, return_inverse=True)
        texts = as_texts(map(join, self.texts[pairs // size], other.texts[pairs % size]))
        return replace(self, texts=texts, codes=codes.astype(np.int32))


@dataclass(frozen=True, eq=False)
class Table:
    """Holds R rows of text under C headers, and tracks which columns have been read.

    cells: [R, C] positions in ``texts``.
    lines: [R] each row's line in the file.
    taken: the positions of the columns that have been given a meaning. ``take`` adds to it.
    varying: in a piece of a larger table, the columns that hold more than one text in the whole.
    melted: whether the file was in the wide layout and has been reshaped to one row per count.
    """

    origin: Origin
    headers: tuple[str, ...]
    header_line: int
    texts: Texts
    cells: Codes
    lines: Codes
    taken: set[int] = field(default_factory=set)
    varying: frozenset[int] = frozenset()
    melted: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def only(self, kept: list[int]) -> "Table":
        """Return a table with only the columns at these positions."""
        headers = tuple(self.headers[i] for i in kept)
        taken = {kept.index(i) for i in self.taken if i in kept}
        return replace(self, headers=headers, cells=self.cells[:, kept], taken=taken)

    def column(self, position: int) -> Column:
        """Return the column at a position, without marking the column as taken."""
        cells = self.cells[:, position]
        used = np.zeros(len(self.texts), np.bool_)
        used[cells] = True
        codes = (np.cumsum(used, dtype=np.int32) - 1)[cells]
        return Column(self.origin, self.headers[position], self.texts[used], codes, self.lines)

    def headed(self, header: str) -> int | None:
        """Return the position of the column with this header, or None.

        An exact match is preferred; otherwise case, accents and punctuation are ignored.
        """
        folded = fold(header)
        matches = [i for i, candidate in enumerate(self.headers) if candidate == header] or [
            i for i, candidate in enumerate(self.headers) if folded and fold(candidate) == folded
        ]
        return self._single_position(matches)

    def find(self, name: str) -> int | None:
        """Return the position of a standard column, or None.

        The ``table.columns`` setting decides if it names the column. Otherwise the spare columns
        are searched for the headers in ``HEADERS[name]``, in that order.
        """
        mapping = self.origin.options.columns
        if name in mapping:
            position = self.headed(mapping[name])
            if position is None:
                raise self.origin.error(
                    f"`table.columns` gives {quoted(mapping[name])} for {name}, but the headers "
                    f"are {listed(self.headers)}.",
                    self.header_line,
                )
            return position
        mapped = set(map(fold, mapping.values()))
        free: dict[str, list[int]] = {}
        for position in self.spare():
            free.setdefault(fold(self.headers[position]), []).append(position)
        return next(
            (
                self._single_position(free[h])
                for h in HEADERS[name]
                if h in free and h not in mapped
            ),
            None,
        )

    def _single_position(self, positions: list[int]) -> int | None:
        """Return the only position, or None; raise InputError if a header is repeated."""
        if len(positions) > 1:
            raise self.origin.error(
                f"{len(positions)} columns are headed {quoted(self.headers[positions[0]])}. "
                "Rename or remove all but one.",
                self.header_line,
            )
        return positions[0] if positions else None

    def take(self, name: str, meaning: str | None = None) -> Column | None:
        """Return a standard column and mark it as taken, or return None if it is absent.

        ``meaning`` replaces ``name`` in the notice that says how the header was understood.
        """
        position = self.find(name)
        if position is None:
            return None
        self.taken.add(position)
        header, meaning = self.headers[position], meaning or name
        if name not in self.origin.options.columns and fold(header) != fold(meaning):
            self.origin.note(f"read column {quoted(header)} as {meaning}.")
        return self.column(position)

    def require(self, name: str) -> Column:
        """Take a standard column, or raise InputError if the table has none."""
        column = self.take(name)
        if column is None:
            raise self.lacks(name)
        return column

    def lacks(self, name: str) -> InputError:
        """Build the error for a missing standard column."""
        return self.origin.error(
            f"there is no {name} column among {listed(self.headers)}. Rename one, or give its "
            f"header as `table.columns.{name}`.",
            self.header_line,
        )

    def spare(self) -> list[int]:
        """Return the positions of the columns that have a header and have not been taken."""
        return [i for i, header in enumerate(self.headers) if header and i not in self.taken]

    def note_spare(self) -> None:
        """Add notices that list the columns which no reader has taken."""
        if spare := [self.headers[i] for i in self.spare()]:
            noun = "columns" if len(spare) > 1 else "column"
            self.origin.note(f"ignored {noun} {listed(spare)}.")
        for i, header in enumerate(self.headers):
            if not header and i not in self.taken and self.cells[:, i].any():
                self.origin.note(f"ignored column {i + 1}, which has no header.")

    def mapped(self, name: str, header: str) -> "Table":
        """Return the table as if ``table.columns`` gave this header for a standard column."""
        options = self.origin.options
        options = replace(options, columns={**options.columns, name: header})
        return replace(self, origin=replace(self.origin, options=options))

    def scratch(self) -> "Table":
        """Return a copy for trial reads, with its own notices and its own ``taken`` set."""
        return replace(self, origin=replace(self.origin, notices=[]), taken=set(self.taken))

    def without(self, rows: Bools, what: str) -> "Table":
        """Drop the rows in the [R] mask, with a notice that describes them as ``what``."""
        if not rows.any():
            return self
        self.origin.note(f"skipped {what} ({self.origin.where(np.unique(self.lines[rows]))}).")
        return replace(self, cells=self.cells[~rows], lines=self.lines[~rows])
