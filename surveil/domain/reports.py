"""Holds the reports from a table or from a batch of messages, as columns."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.categories import folded
from surveil.domain.feeds import ReportKind

NO_TIME = int(np.iinfo(np.int64).min)
"""Stands for an absent instant."""

NO_DAY = 1
"""The day that is stored for a withdrawal that does not give its case's date."""

MAX_COUNT = 1_000_000_000
"""The largest count that is accepted."""
MAX_MEASURE = 1e12
"""The largest absolute value that is accepted for a measure, such as a denominator."""

COLUMNS = ("location", "day", "part", "count", "reported_at")
COUNT_MEASURES = ("denominator", "expected")
MEASURES: dict[ReportKind, tuple[str, ...]] = {
    "counts": COUNT_MEASURES,
    "cases": ("value", "category", "outcome", "lat", "lon", "x", "y"),
}
"""The optional numeric columns of each kind of report."""


def part_key(*texts: str) -> int:
    """Hashes a stratum or a case id to a 63-bit key above 0, so that its text need not be kept."""
    digest = hashlib.blake2b("\0".join(texts).encode("utf-8", "replace"), digest_size=8).digest()
    return int.from_bytes(digest) >> 1 or 1


def count_part(strata: Iterable[str], increment_time: int | None) -> int:
    """Returns the key of one part of a count, which is the same from a table as from a message.

    A part is identified by its strata and, for an increment, by its report time.
    """
    time = () if increment_time is None else (str(increment_time),)
    return part_key(*map(folded, strata), *time)


@dataclass(frozen=True, eq=False)
class Reports:
    """N reports for one stream, in the order given. Every array is [N].

    A count report revises earlier ones with the same location, day and part; different days and
    parts add up. A case report revises earlier ones with the same part, wherever they were.

    location: positions in ``location_ids``.
    day: the ordinal of the day that ``Calendar.place`` gives; for a case, its own date.
    part: 0, or the ``part_key`` of a stratum, of an increment's report time, or of a case id.
    count: NaN where missing or suppressed. A case counts 1, and 0 once withdrawn.
    reported_at: instants, ``NO_TIME`` where absent.
    measures: the columns of ``MEASURES`` that were given, NaN where a value is absent. "category"
        holds positions in ``categories``.
    labels: for reports from a table, the case ids or strata from which ``part`` was made, so that
        the reports can be sent on as messages. They are never stored.
    """

    location_ids: tuple[str, ...]
    location: Ints
    day: Ints
    part: Ints
    count: Floats
    reported_at: Ints
    measures: dict[str, Floats] = field(default_factory=dict)
    categories: tuple[str, ...] = ()
    kind: ReportKind = "counts"
    labels: dict[str, NDArray[Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.day)

    def take(self, rows: Ints | Bools | slice) -> "Reports":
        """Returns the reports in these rows."""
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in COLUMNS},
            measures={name: values[rows] for name, values in self.measures.items()},
            labels={name: texts[rows] for name, texts in self.labels.items()},
        )

    def with_categories(self, categories: tuple[str, ...], positions: Floats | Ints) -> "Reports":
        """Returns these reports with their categories renumbered for another list.

        ``positions`` says where each of the present categories stands in the new list,
        ``categories``.
        """
        measures = dict(self.measures)
        if (own := measures.get("category")) is not None:
            measures["category"] = np.append(positions, np.nan)[
                np.nan_to_num(own, nan=-1).astype(np.int64)
            ]
        return replace(self, measures=measures, categories=categories)

    def without_unused_texts(self) -> "Reports":
        """Returns these reports without the location ids and categories that none of them uses."""
        used, location = np.unique(self.location, return_inverse=True)
        ids = tuple(self.location_ids[i] for i in used.tolist())
        kept = np.isin(np.arange(len(self.categories)), self.measures.get("category", ()))
        categories = tuple(compress(self.categories, kept))
        placed = replace(self, location_ids=ids, location=location)
        return placed.with_categories(categories, np.cumsum(kept) - 1)
