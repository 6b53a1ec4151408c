"""Draws the uncertainty of a fitted level, so that a scan's replicates can include it."""

from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.forecasts import ParameterDraws


@dataclass(frozen=True, eq=False)
class LevelPosterior:
    """Draws a gamma factor with mean 1 for each location's level.

    variance: [L], the factor's variance, which is 0 for a known level.
    """

    variance: Floats

    def draw(self, rng: np.random.Generator, n: int) -> ParameterDraws:
        shape = 1 / np.maximum(np.nan_to_num(self.variance), 1e-12)
        return ParameterDraws(rng.standard_gamma(shape, (n, 1, len(shape))) / shape)
