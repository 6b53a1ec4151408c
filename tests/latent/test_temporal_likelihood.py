"""Tests the temporal likelihood and the Gibbs sampler against sums over all placings."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from surveil.latent.cells import Cells
from surveil.latent.lanes import exp_below_zero
from surveil.latent.temporal_gibbs import EdgeSampler, sample_from
from surveil.latent.temporal_likelihood import TemporalLikelihood
from tests.latent.placings import exponential_laws, in_time

COUNTS = np.array([1, 0, 6, 7, 1, 2, 0, 5, 4, 1, 1, 2.0])


def likelihood_of(counts, background=None):
    return TemporalLikelihood(Cells.of(counts, background, math.inf))


@given(st.floats(-450, 0))
def test_the_vector_exponential_equals_libm(x):
    assert exp_below_zero(x) == pytest.approx(math.exp(x), rel=1e-12, abs=0)


@given(
    st.integers(0, 999),
    st.lists(st.floats(-13, 13) | st.floats(-0.01, 0.01), min_size=1, max_size=3),
    st.floats(-4, 4),
)
@pytest.mark.parametrize("cases", [2, 40, 1_000_000])
def test_the_exact_likelihood_equals_a_sum_over_all_placings(cases, seed, log_ratios, cover):
    rng = np.random.default_rng(seed)
    background = rng.uniform(0.5, 2, 8)
    rates = background * rng.choice([1, 1, 4], 8)
    counts = rng.multinomial(cases, rates / rates.sum())
    laws = exponential_laws(8, len(log_ratios), cover)
    height, inside = in_time(counts, background, np.exp(log_ratios), *laws)
    likelihood, place = likelihood_of(counts, background), np.append(log_ratios, cover)
    assert likelihood.slope(place)[0] == pytest.approx(height, abs=5e-6, rel=1e-9)
    edges = likelihood.edges(place)
    assert (edges[:, 0] - edges[:, 1]).sum(axis=0).cumsum()[:-1] == pytest.approx(inside, abs=1e-5)


def test_the_gradient_is_the_slope_of_the_likelihood():
    slope, place = likelihood_of(COUNTS).slope, np.array([1.0, -0.3, -0.5])
    rises = [(slope(place + h)[0] - slope(place - h)[0]) / 2e-3 for h in np.eye(3) * 1e-3]
    assert slope(place)[1] == pytest.approx(rises, abs=1e-3)


@pytest.mark.parametrize("k", [1, 2, 5])
def test_the_closed_form_under_no_cluster_is_the_maximum_over_both_rates(k):
    likelihood = likelihood_of(COUNTS)
    sampler = EdgeSampler(likelihood, np.ones(2), np.arange(2 * k), 1)
    assert sampler.null_height(k) == pytest.approx(likelihood.null_height(k), abs=1e-3)


@pytest.mark.parametrize("shapes", [(1, 1), (2, 4)])
def test_gibbs_draws_and_their_likelihood_match_a_sum_over_all_placings(shapes):
    placing = np.array([[2, 4], [7, 9]])
    best = sample_from(likelihood_of(COUNTS), placing, (-9, 9), np.array(shapes, float), 1)
    laws = [stats.gamma(a, 0, math.exp(-r)) for a, r in zip(shapes, best.log_rates, strict=True)]
    height, inside = in_time(COUNTS, np.ones(12), np.exp(best.log_ratios), *laws)
    edges = best.edges()
    assert (edges[:, 0] - edges[:, 1]).sum(axis=0).cumsum()[:-1] == pytest.approx(inside, abs=0.03)
    assert best.height == pytest.approx(height, abs=0.05)
    for change in (0.8, 1.25):
        assert in_time(COUNTS, np.ones(12), change * np.exp(best.log_ratios), *laws)[0] < height
