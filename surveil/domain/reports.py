"""Reports as columns: what a table or a batch of messages says."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from surveil.domain.arrays import Floats, Ints

NO_TIME = int(np.iinfo(np.int64).min)
"""Stands for an absent instant."""

MAX_COUNT = 1_000_000_000

COUNT_MEASURES = ("denominator", "expected")


def part_key(*texts: str) -> int:
    """A 63-bit key for a stratum or a case id, so that the text itself need not be kept."""
    digest = hashlib.blake2b("\0".join(texts).encode("utf-8", "replace"), digest_size=8).digest()
    return int.from_bytes(digest) >> 1 or 1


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
    measures: those present of ``COUNT_MEASURES``, or of a case's value, category, outcome and
        coordinates; NaN where absent. "category" holds positions in ``categories``.
    """

    location_ids: tuple[str, ...]
    location: Ints
    day: Ints
    part: Ints
    count: Floats
    reported_at: Ints
    measures: dict[str, Floats] = field(default_factory=dict)
    categories: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.day)
