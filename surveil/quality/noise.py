"""Defines the test of whether a count is surprisingly high, which all the checks share."""

import numpy as np

from surveil.domain.arrays import Floats

# About one normal value in 700 lies this many standard deviations above its mean.
_DEVIATIONS = 3


def upper_limit(mean: Floats | float, dispersion: Floats | float = 0.0) -> Floats:
    """Returns the highest count that noise explains, at a variance of mean + dispersion · mean²."""
    return mean + margin(np.abs(mean) + dispersion * mean**2)


def margin(variance: Floats | float) -> Floats:
    """Returns how far noise of this variance can take a count from its mean.

    One is added to the variance, so that a few cases are no surprise where none are expected.
    """
    return np.asarray(_DEVIATIONS * np.sqrt(variance + 1))
