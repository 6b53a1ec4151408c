"""Holds the assertions that every fit must pass."""

from dataclasses import astuple

import numpy as np


def assert_stated(fit):
    """Asserts that nothing is NaN, probabilities are in range, and any bad status has a note."""
    assert bool(fit.note) == (fit.status != "ok")
    assert 0 < fit.p_value <= 1
    assert 0 <= fit.log_likelihood_ratio < np.inf
    assert ((fit.probabilities >= 0) & (fit.probabilities <= 1)).all()
    assert np.isfinite(fit.fitted).all()
    assert np.isfinite([astuple(row) for row in fit.table]).all()
    for cluster in fit.clusters:
        assert not np.isnan(np.hstack(astuple(cluster))).any()
