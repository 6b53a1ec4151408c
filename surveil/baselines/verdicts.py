"""Defines the result of EARS and Farrington, which test the last period against an upper bound."""

from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Verdicts:
    """Holds each location's last count, with its expected value, upper bound and p-value.

    The arrays are [L], with NaN where a location cannot be judged.
    duration: the number of last periods that ``observed`` and ``expected`` add up.
    """

    observed: Floats
    expected: Floats
    upper_bound: Floats
    p_value: Floats
    duration: int = 1

    @property
    def alarm(self) -> Bools:
        return self.observed > self.upper_bound

    @property
    def score(self) -> Floats:
        """The exceedance (observed - expected) / (bound - expected), above 1 at an alarm.

        Where the bound is within one case of the expected count, each case adds 1.
        """
        gap = np.maximum(self.upper_bound - self.expected, 1)
        score: Floats = 1 + (self.observed - self.upper_bound) / gap
        return score
