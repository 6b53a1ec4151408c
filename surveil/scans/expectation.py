"""Provides the null hypothesis and the grid of risks for the expectation-based statistics."""

import math
from collections.abc import Callable

import numpy as np

from surveil.domain.arrays import Floats
from surveil.scans.draws import IndependentCounts
from surveil.scans.model import MAX_COUNT, Model, Screen, Study


def mean_counts(study: Study) -> Floats:
    """Returns the mean counts [scanned, L], lowered by the excess zeros if there are any."""
    mean = study.expected[: study.scanned]
    if study.zero_probability is None:
        return mean
    return mean * (1 - study.zero_probability[: study.scanned])


def expectation_model(study: Study, screen: Callable[[slice, int], Screen]) -> Model:
    """Builds the model of a statistic whose replicates are independent counts.

    The counts are zero-inflated Poisson if the study has zero probabilities, else negative binomial
    if it has dispersions, else Poisson.
    """
    rows, mean = slice(study.scanned), mean_counts(study)
    poisson_mean, dispersion, zero, variance = study.expected[rows], None, None, mean
    if study.zero_probability is not None:
        zero = study.zero_probability[rows]
        variance = mean * (1 + zero * poisson_mean)
    elif study.dispersion is not None:
        dispersion = study.dispersion[rows]
        variance = mean * (1 + mean / dispersion)
    null = IndependentCounts(poisson_mean, dispersion, zero, study.posterior)
    return Model(mean, variance, lambda: null, screen)


def log_risk_grid(
    study: Study, mean: Floats, information: Floats, excess: Floats | float, slack: float
) -> tuple[Floats, float]:
    """Returns the log relative risks at which to take tangents, and a limit on any estimate.

    The grid rises from 0. Any grid gives valid bounds. This grid keeps the bounds within about the
    share ``slack`` of the score, from the risk that stands out in the largest window to the risk
    that stands out in the smallest cell.

    The arrays are [D, L]; ``excess`` is variance / mean - 1.
    """
    present = mean > 0
    if not present.any():
        return np.array([0.0, 1.0]), 2.0
    zones = study.zones
    largest = np.add.reduceat(information.sum(axis=0)[zones.members], zones.starts[:-1]).max()
    means, excesses = mean[present], np.broadcast_to(excess, mean.shape)[present]
    ascending = np.sort(means)
    small = ascending[min(int(ascending.cumsum().searchsorted(1.0)), len(means) - 1)]
    means = np.maximum(means, small)
    top = math.log1p(((3 * np.sqrt(means * (1 + excesses)) + 3 + 4 * excesses) / means).max())
    grid = [0.0, min(max(4 / math.sqrt(largest + 1e-9), 1e-5), 1.0)]
    while (last := grid[-1]) < top:
        grid.append(last + math.sqrt(8 * slack * (last + math.expm1(-last))))
    return np.array(grid), max(math.log(MAX_COUNT / ascending[0]), grid[-1])
