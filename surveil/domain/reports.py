"""Reports as columns: what a table or a batch of messages says."""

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
"""The day of a withdrawal that does not say when its case was."""

MAX_COUNT = 1_000_000_000
MAX_MEASURE = 1e12

COLUMNS = ("location", "day", "part", "count", "reported_at")
COUNT_MEASURES = ("denominator", "expected")
MEASURES: dict[ReportKind, tuple[str, ...]] = {
    "counts": COUNT_MEASURES,
    "cases": ("value", "category", "outcome", "lat", "lon", "x", "y"),
}


def part_key(*texts: str) -> int:
    """A 63-bit key for a stratum or a case id, so that the text itself need not be kept."""
    digest = hashlib.blake2b("\0".join(texts).encode("utf-8", "replace"), digest_size=8).digest()
    return int.from_bytes(digest) >> 1 or 1


def count_part(strata: Iterable[str], increment_time: int | None) -> int:
    """The key of one part of a count, the same from a table and from a message."""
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
    measures: those present of the kind's ``MEASURES``; NaN where absent. "category" holds
        positions in ``categories``.
    labels: from a table, the case ids or strata behind ``part``, to send on. They are never stored.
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
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in COLUMNS},
            measures={name: values[rows] for name, values in self.measures.items()},
            labels={name: texts[rows] for name, texts in self.labels.items()},
        )

    def with_categories(self, categories: tuple[str, ...], positions: Floats | Ints) -> "Reports":
        """These reports, given where each of their own categories stands in another list."""
        measures = dict(self.measures)
        if (own := measures.get("category")) is not None:
            measures["category"] = np.append(positions, np.nan)[
                np.nan_to_num(own, nan=-1).astype(np.int64)
            ]
        return replace(self, measures=measures, categories=categories)

    def without_unused_texts(self) -> "Reports":
        """Only the location ids and categories that these reports have."""
        used, location = np.unique(self.location, return_inverse=True)
        ids = tuple(self.location_ids[i] for i in used.tolist())
        kept = np.isin(np.arange(len(self.categories)), self.measures.get("category", ()))
        categories = tuple(compress(self.categories, kept))
        placed = replace(self, location_ids=ids, location=location)
        return placed.with_categories(categories, np.cumsum(kept) - 1)
