"""Rows under a header, and the columns taken from them."""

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


@dataclass(frozen=True)
class Origin:
    """The file being read, and the notices gathered so far.

    ``unit`` is what its rows are numbered in. ``delimiter`` is None for workbooks and JSON.
    """

    name: str
    options: TableOptions
    unit: str = "line"
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notices.append(f"{self.name}: {self.options.advice(text)}")

    def error(self, cause: object, line: int | np.integer[Any] = 0) -> InputError:
        place = f"{self.name}, {self.unit} {line}" if line else self.name
        return InputError(f"{place}: {self.options.advice(str(cause))}")

    def where(self, lines: Codes) -> str:
        """Some lines in words: "line 4", "lines 4, 7, 9 and 12 more"."""
        more = f" and {len(lines) - 3:,} more" if len(lines) > 3 else ""
        return f"{self.unit}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:3]))}{more}"


def listed(texts: Sequence[str], limit: int = 8) -> str:
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(map(quoted, texts[:limit])) + more


@dataclass(frozen=True, eq=False)
class Column:
    """N cells. ``codes`` is [N], of positions in ``texts``, each of which is in use.

    The texts of a ``private`` column are kept out of messages.
    """

    origin: Origin
    header: str
    texts: Texts
    codes: Codes
    lines: Codes
    private: bool = False

    def line_of(self, text: str) -> int:
        return int(self.lines[(self.texts == text)[self.codes].argmax()])

    def refusal(self, text: str, cause: object) -> InputError:
        """An error at the first cell that holds the text."""
        if self.private:
            cause = str(cause).replace(quoted(text), "the entry")
        return self.origin.error(cause, self.line_of(text))

    def _each(self, read: Callable[[str], Any]) -> Iterable[Any]:
        for text in self.texts:
            try:
                yield read(text)
            except InputError as error:
                raise self.refusal(text, error) from None

    def parse(self, read: Callable[[str], Any], dtype: DTypeLike) -> NDArray[Any]:
        """[N] values, calling ``read`` once for each text."""
        return np.fromiter(self._each(read), dtype, len(self.texts))[self.codes]

    def rewritten(self, read: Callable[[str], str]) -> "Column":
        return replace(self, texts=as_texts(self._each(read)))

    def labels(self) -> tuple[tuple[str, ...], Ints]:
        """The different texts in sorted order, and each cell's position among them."""
        labels = tuple(sorted(set(self.texts)))
        return labels, self.parse({text: i for i, text in enumerate(labels)}.get, np.int64)

    def cells(self) -> Texts:
        """[N] texts."""
        return self.texts[self.codes]

    def keys(self) -> Ints:
        """[N] numbers that are equal where the texts are."""
        return self.parse(part_key, np.int64)

    def numbers_the_rows(self) -> bool:
        """Whether the cells are 1 to N, or 0 to N - 1, in any order."""
        size = len(self.codes)
        if len(self.texts) != size or not (self.texts == "1").any():
            return False
        return set(self.texts) <= set(map(str, range(size + 1)))

    def filled(self) -> "Column":
        """This column, which may have no empty cell."""
        if (self.texts == "").any():
            raise self.origin.error(
                f"{quoted(self.header)} is empty. Fill it in, or remove the row.", self.line_of("")
            )
        return self

    def joined(self, other: "Column", join: Callable[[str, str], str]) -> "Column":
        """A column made from this one and another, cell by cell."""
        size = len(other.texts)
        pairs, codes = np.unique(self.codes.astype(np.int64) * size + other.codes, False, True)
        texts = as_texts(map(join, self.texts[pairs // size], other.texts[pairs % size]))
        return replace(self, texts=texts, codes=codes.astype(np.int32))


@dataclass(frozen=True, eq=False)
class Table:
    """R rows under C headers. ``cells`` is [R, C], of positions in ``texts``; ``lines`` is [R].

    ``taken`` gathers the columns that have been given a meaning. In a piece of a larger table,
    ``varying`` are the columns that hold more than one text in the whole. ``melted``: it was wide.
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
        """With these columns alone."""
        headers = tuple(self.headers[i] for i in kept)
        taken = {kept.index(i) for i in self.taken if i in kept}
        return replace(self, headers=headers, cells=self.cells[:, kept], taken=taken)

    def column(self, position: int) -> Column:
        cells = self.cells[:, position]
        used = np.zeros(len(self.texts), np.bool_)
        used[cells] = True
        codes = (np.cumsum(used, dtype=np.int32) - 1)[cells]
        return Column(self.origin, self.headers[position], self.texts[used], codes, self.lines)

    def headed(self, header: str) -> int | None:
        """The position of the one column with this header, in any spelling."""
        folded = fold(header)
        fits = [i for i, own in enumerate(self.headers) if own == header] or [
            i for i, own in enumerate(self.headers) if folded and fold(own) == folded
        ]
        return self._only(fits)

    def find(self, name: str) -> int | None:
        """The position of one of our columns, among those not yet taken."""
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
            (self._only(free[h]) for h in HEADERS[name] if h in free and h not in mapped), None
        )

    def _only(self, positions: list[int]) -> int | None:
        if len(positions) > 1:
            raise self.origin.error(
                f"{len(positions)} columns are headed {quoted(self.headers[positions[0]])}. "
                "Rename or remove all but one.",
                self.header_line,
            )
        return positions[0] if positions else None

    def take(self, name: str, meaning: str | None = None) -> Column | None:
        """One of our columns, if it is there."""
        position = self.find(name)
        if position is None:
            return None
        self.taken.add(position)
        header, meaning = self.headers[position], meaning or name
        if name not in self.origin.options.columns and fold(header) != fold(meaning):
            self.origin.note(f"read column {quoted(header)} as {meaning}.")
        return self.column(position)

    def require(self, name: str) -> Column:
        column = self.take(name)
        if column is None:
            raise self.lacks(name)
        return column

    def lacks(self, name: str) -> InputError:
        return self.origin.error(
            f"there is no {name} column among {listed(self.headers)}. Rename one, or give its "
            f"header as `table.columns.{name}`.",
            self.header_line,
        )

    def spare(self) -> list[int]:
        """The columns with a header that have not been taken."""
        return [i for i, header in enumerate(self.headers) if header and i not in self.taken]

    def note_spare(self) -> None:
        if spare := [self.headers[i] for i in self.spare()]:
            self.origin.note(f"ignored column{'s' * (len(spare) > 1)} {listed(spare)}.")
        for i, header in enumerate(self.headers):
            if not header and i not in self.taken and self.cells[:, i].any():
                self.origin.note(f"ignored column {i + 1}, which has no header.")

    def mapped(self, name: str, header: str) -> "Table":
        """The table as if `table.columns` gave this header for one of our columns."""
        options = self.origin.options
        options = replace(options, columns={**options.columns, name: header})
        return replace(self, origin=replace(self.origin, options=options))

    def scratch(self) -> "Table":
        """A copy to try things on: what it takes and notes is forgotten."""
        return replace(self, origin=replace(self.origin, notices=[]), taken=set(self.taken))

    def without(self, rows: Bools, what: str) -> "Table":
        """The table less some rows, with a notice of what they are."""
        if not rows.any():
            return self
        self.origin.note(f"skipped {what} ({self.origin.where(np.unique(self.lines[rows]))}).")
        return replace(self, cells=self.cells[~rows], lines=self.lines[~rows])
