"""What is known of a stream's past, beside its counts."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from surveil.domain.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Populations:
    """``values`` is [D, L]: each location's population on each of the sorted ``days`` [D]."""

    days: Ints
    values: Floats

    def at(self, days: Ints) -> Floats:
        """[len(days), L] populations: linear between the known days, and level beyond them."""
        return np.column_stack([np.interp(days, self.days, known) for known in self.values.T])


@dataclass(frozen=True)
class Outbreak:
    """A known outbreak's first and last day. ``location`` is None for everywhere."""

    location: str | None
    start: date
    end: date
