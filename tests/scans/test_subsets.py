"""Tests the choice of the locations that carry a cluster's excess."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import nbinom

from surveil.scans.subsets import best_subset, log_ratio_terms


def log_ratio(counts, expected, theta, risks):
    """Returns the log likelihood ratio at each risk, from scipy's negative binomial."""
    with_risk = nbinom.logpmf(counts, theta, theta / (theta + risks[:, None, None] * expected))
    return (with_risk - nbinom.logpmf(counts, theta, theta / (theta + expected))).sum(axis=(1, 2))


@given(st.integers(0, 2**32))
def test_the_best_subset_is_the_best_of_all_subsets(seed):
    rng, risks = np.random.default_rng(seed), np.geomspace(1, 300, 400)
    expected, theta = rng.uniform(0.3, 9, (2, 5)), rng.uniform(1, 30, (2, 5))
    counts, penalties = rng.poisson(expected * rng.choice([1, 6], 5)), rng.choice([0, 1.5], 5)
    scores = {
        subset: log_ratio(counts[:, inside], expected[:, inside], theta[:, inside], risks).max()
        - penalties[inside].sum()
        for subset in product([False, True], repeat=5)
        for inside in [np.array(subset)]
    }
    terms = log_ratio_terms(counts * 1.0, expected, theta, low=False).sum(axis=1)
    chosen, score = best_subset(terms, penalties)
    assert score == pytest.approx(max(scores.values()), rel=0.01, abs=0.02)
    assert scores[tuple(chosen)] == pytest.approx(max(scores.values()), rel=0.01, abs=0.02)


def test_a_missing_cell_adds_nothing_and_a_fall_is_scored_below_a_risk_of_one():
    counts, expected = np.array([[2.0, np.nan]]), np.full((1, 2), 20.0)
    terms = log_ratio_terms(counts, expected, np.full((1, 2), np.inf), low=True)
    assert terms.max(axis=0)[0] == pytest.approx([18 + 2 * np.log(0.1), 0], abs=0.1)
