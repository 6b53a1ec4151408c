"""Picks the locations that carry a cluster's excess (Neill 2012; Speakman and others 2016).

For a fixed relative risk, the negative binomial log likelihood ratio is a sum over locations. The
best subset at that risk is therefore the locations whose term is positive, and the best subset of
all is found by trying a grid of risks.
"""

import numpy as np

from surveil.domain.arrays import Bools, Floats

_GRID_SIZE = 40
"""The number of relative risks tried, evenly spaced on the log scale."""

_POISSON_DISPERSION = 1e12
"""A dispersion that stands in for infinity."""


def log_ratio_terms(counts: Floats, expected: Floats, dispersion: Floats, low: bool) -> Floats:
    """Returns each cell's log likelihood ratio at each of a grid of relative risks.

    The arguments are [periods, locations], with NaN for a missing cell, and the result is
    [risks, periods, locations]. The risks lie below 1 if ``low``, and otherwise above it.
    """
    known = ~np.isnan(counts + expected)
    counts, expected = np.where(known, counts, 0.0), np.where(known, expected, 0.0)
    theta = np.where(known, np.minimum(dispersion, _POISSON_DISPERSION), 1.0)
    ratios = (counts + 0.5 * low) / np.maximum(expected, 1e-12)
    furthest = ratios.min(initial=1, where=known) if low else ratios.max(initial=1, where=known)
    # The steps are finer near 1, where the risks of large counts lie.
    log_risks = np.log(furthest) * np.linspace(1 / _GRID_SIZE, 1, _GRID_SIZE)[:, None, None] ** 1.5
    rise = np.log1p(np.expm1(log_risks) * expected / (theta + expected))
    terms: Floats = counts * log_risks - (counts + theta) * rise
    return terms


def best_subset(terms: Floats, penalties: Floats) -> tuple[Bools, float]:
    """Returns the subset with the highest log likelihood ratio net of penalties, and that score.

    terms: [risks, locations]. penalties: [locations], infinite for one that may not be chosen.
    """
    gains = terms - penalties
    totals = np.maximum(gains, 0).sum(axis=1)
    best = int(totals.argmax())
    return gains[best] > 0, float(totals[best])
