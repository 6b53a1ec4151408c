"""Tests the estimate of the usual mix of cases in each place and period."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.scans.usual import period_groups, place_groups, standardised, usual_shares, winsorised


@given(seed=st.integers(0, 2**32), mean=st.sampled_from([0, 0.5, 5, 50]), mapped=st.booleans())
def test_groups_have_enough_cases_unless_there_is_only_one(seed, mean, mapped):
    rng = np.random.default_rng(seed)
    cases = rng.poisson(mean * rng.exponential(size=40)).astype(float)
    places = place_groups(cases, rng.random((40, 2)) if mapped else None)
    assert places.max() == 0 or np.bincount(places, cases).min() >= 30
    assert len(set(places[cases >= 30])) == (cases >= 30).sum()
    periods = period_groups(cases)
    assert periods.max() == 0 or np.bincount(periods, cases).min() >= 200
    assert set(np.diff(periods)) <= {0, -1}


def test_shares_recover_a_place_factor_times_a_period_factor():
    rng = np.random.default_rng(1)
    shares = rng.uniform(1, 4, (9, 1, 3)) * rng.uniform(1, 4, (5, 3)) * [1, 1, 0]
    shares /= shares.sum(axis=2, keepdims=True)
    counts = shares * rng.uniform(1e5, 1e6, (9, 5, 1))
    assert usual_shares(counts, 2, None) == pytest.approx(shares[-2:], abs=1e-5)


def test_standardised_values_have_one_mean_and_spread_in_every_place_and_period():
    rng = np.random.default_rng(2)
    rows, columns = rng.integers(6, size=9000), rng.integers(4, size=9000)
    values = 3 * rows + 10 * columns + rng.normal(size=9000) * (1 + columns)
    even = standardised(values, rows, columns, (6, 4), 1, None)
    for group in (columns == 0, columns == 3, rows == 0, rows == 5):
        assert even[group].mean() == pytest.approx(values.mean(), abs=0.1)
        assert even[group].std() == pytest.approx(even.std(), rel=0.07)


def test_taming_moves_a_wild_value_and_keeps_a_rare_outcome():
    assert winsorised(np.append(np.arange(200.0), 9999)).max() == 198
    assert winsorised(np.append(np.zeros(200), 1)).sum() == 1
