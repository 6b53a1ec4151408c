"""Dispersion from a method's own out-of-sample errors."""

import numpy as np

from surveil.domain.arrays import Floats


def dispersion_from_errors(counts: Floats, expected: Floats, horizon: int, trials: int) -> Floats:
    """θ for the last ``horizon`` rows, from the ``trials`` rows before them. Arrays are [T, L].

    The variance is mean + a·mean + b·mean², with a, b ≥ 0 fitted by weighted least squares.
    Unlike ``trials.extra_variance`` it cuts no outbreaks from the errors: while the model alone
    sets the threshold, the lighter tail of cut errors raises more alerts than were asked for.
    """
    from scipy.optimize import nnls

    trial = slice(-horizon - trials, -horizon)
    judged = ~np.isnan(expected[trial] + counts[trial])
    mean, observed = expected[trial][judged], counts[trial][judged]
    linear = square = 0.0
    if judged.any():
        scale = 1 + mean + mean**2 / 10
        design = np.column_stack([mean, mean**2]) / scale[:, None]
        linear, square = nnls(design, ((observed - mean) ** 2 - mean) / scale)[0]
    dispersion: Floats = 1 / np.maximum(linear / expected[-horizon:] + square, 1e-9)
    return dispersion
