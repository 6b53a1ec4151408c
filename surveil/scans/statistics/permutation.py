"""Implements the space-time permutation statistic (Kulldorff et al. 2005).

The score is the population-based one, with expected counts from the table's margins.
"""

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.errors import CannotRunError
from surveil.scans.conditional_draws import FixedMargins
from surveil.scans.model import Model, Study
from surveil.scans.statistics.population import conditional_screen

_MAX_CASES = 1e9
"""A study must have fewer cases than this to be shuffled."""


def _groups(labels: Ints) -> list[Ints]:
    """Returns the indices that have each distinct label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _strata(study: Study) -> list[tuple[Ints, Ints]]:
    """Returns the rows and columns of each table within which cases can swap periods.

    Locations go together if they are of one group and miss the same periods, so no case lands in a
    missing cell.
    """
    labels = np.zeros(len(study.counts), np.int64) if study.strata is None else study.strata
    strata = []
    for rows in _groups(labels):
        bits = np.ascontiguousarray(np.packbits(study.present[rows], axis=0).T)
        patterns = np.unique(bits.view(f"V{bits.shape[1]}").ravel(), return_inverse=True)[1]
        if study.groups is not None:
            patterns = patterns * len(patterns) + study.groups
        strata += [(rows, columns) for columns in _groups(patterns)]
    return strata


def fit(study: Study) -> Model:
    """Builds the permutation model of a study.

    A cell expects its period's cases × its location's cases / all cases, within its stratum.
    """
    if study.cases >= _MAX_CASES:
        raise CannotRunError(f"shuffles fewer than a billion cases, has {study.cases:,.0f}")
    strata = _strata(study)
    expected = np.zeros((study.scanned, study.counts.shape[1]))
    for rows, columns in strata:
        table, scanned = study.counts[rows][:, columns], rows[rows < study.scanned]
        periods, places = table[: len(scanned)].sum(axis=1), table.sum(axis=0)
        expected[np.ix_(scanned, columns)] = np.outer(periods, places) / (places.sum() or 1)
    return Model(
        expected,
        expected,
        lambda: FixedMargins(study.counts, strata, study.scanned),
        lambda rows, sign: conditional_screen(study, expected[rows], sign),
    )
