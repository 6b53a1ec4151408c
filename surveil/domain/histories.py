"""Holds what is known of a stream's past besides its counts: populations and outbreaks."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from surveil.domain.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Populations:
    """Each location's population, ``values``, [D, L], on each of the sorted ``days``, [D]."""

    days: Ints
    values: Floats

    def at(self, days: Ints) -> Floats:
        """Returns the populations on these days, [len(days), L].

        They are interpolated linearly between the known days, and are constant beyond them.
        """
        return np.column_stack([np.interp(days, self.days, known) for known in self.values.T])


@dataclass(frozen=True)
class Outbreak:
    """A known outbreak's first and last day. ``location`` is None for everywhere."""

    location: str | None
    start: date
    end: date
