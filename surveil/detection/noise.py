"""The threshold above which a cluster stands clear of the stream's own noise.

A ranking of past clusters cannot give it, because true outbreaks hold the top of the ranking. Two
things that outbreaks hardly move do, and a cluster must pass both.

The model's noise: the counts must be too unlikely under the baseline and its dispersion, neither of
which has learned from plain outbreaks.

The data's noise: each scan finds lesser clusters below its best two, and they show how the
detector scores on this stream where there is no outbreak. The number of them above a score falls
exponentially as the score rises, so their level and spacing can be extrapolated. This is the idea
of an empirical null (Efron 2004). A single series or a very sparse map has no such clusters, and
there the model's noise decides alone.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surveil.domain.arrays import Floats

NOISE_SHARE = 1 / 4
"""The part of the budget that is set aside for noise that passes this threshold."""

_DATA_SCANS = 2
"""The scans in which the data's noise may pass, for each alert of the budget. One chance cluster is
found by several scans in a row, and the lesser clusters overstate the noise, since some of them
are outbreaks."""

_MODEL_SCANS = 1 / 12
"""The same for the model's noise, which understates that of real counts. At the default budget it
is one scan in three years."""

_MOST_MISFIT = 10
"""A cluster with this many times the evidence that the model asks for is clear whatever the lesser
clusters score. If they are that high, they are outbreaks too, as when a pandemic begins."""

UPPER_RANK, LOWER_RANK = 3, 6
"""The lesser clusters whose scores measure the noise: a scan's third best and its sixth best."""


def lesser_scores(scores: Iterable[float]) -> tuple[float, float]:
    """Returns one scan's scores at the two ranks. A scan with too few clusters has 0 there."""
    ranked = sorted((max(score, 0.0) for score in scores), reverse=True) + [0.0] * LOWER_RANK
    return ranked[UPPER_RANK - 1], ranked[LOWER_RANK - 1]


@dataclass(frozen=True, eq=False)
class Noise:
    """One detector's noise on one stream.

    lesser: [scans, 2], the ``lesser_scores`` of past scans.
    budget: the detector's part of the budget, in alerts a scan.
    """

    lesser: Floats
    budget: float

    def including(self, scores: Iterable[float]) -> "Noise":
        """Adds the present scan, which is all that a new stream has to go by."""
        return Noise(np.vstack([self.lesser, lesser_scores(scores)]), self.budget)

    def is_cleared_by(self, score: Floats | float, evidence: Floats | float) -> Any:
        """Whether a cluster, or each of an array of them, stands clear of the noise."""
        least = max(-math.log(_MODEL_SCANS * self.budget), 1.0)
        beyond_doubt = evidence >= _MOST_MISFIT * least
        return beyond_doubt | ((evidence >= least) & (score >= self.least_score))

    @cached_property
    def least_score(self) -> float:
        """The score that stands clear of the data's noise."""
        if not len(self.lesser) or not (medians := np.median(self.lesser, axis=0))[0]:
            return -math.inf
        # The median of the k-th highest lies where k - 1/3 clusters are expected above it.
        above_upper, above_lower = UPPER_RANK - 1 / 3, LOWER_RANK - 1 / 3
        scale = (medians[0] - medians[1]) / math.log(above_lower / above_upper)
        return float(medians[0] + scale * math.log(above_upper / (_DATA_SCANS * self.budget)))
