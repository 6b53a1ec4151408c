"""Tests the temporal fit on the papers' series and on simulated series."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from studies.latent_series import BRUCELLOSIS, HEMOPTYSIS, HEMOPTYSIS_DAYS, SERIES
from surveil.domain.errors import InputError
from surveil.latent import fit_latent_temporal, search
from tests.latent.results import assert_stated


@pytest.mark.parametrize(
    ("name", "alpha", "log_p", "published", "slack"),
    [
        ("hemoptysis", 1.964, math.log(0.270), (58, 108), 3),
        ("hemoptysis, background", 2.090, math.log(0.209), (58, 108), 3),
        ("brucellosis", 5.579, math.log(4e-15), (44, 46), 0),
        ("brucellosis, background", 6.860, math.log(2e-18), (44, 46), 0),
    ],
)
def test_the_papers_series_give_the_known_cluster(name, alpha, log_p, published, slack):
    fit = fit_latent_temporal(*SERIES[name])
    assert fit.alphas == pytest.approx([alpha], rel=0.005)
    assert math.log(fit.p_value) == pytest.approx(log_p, rel=0.01)
    assert np.add(fit.intervals[0], 1) == pytest.approx(published, abs=slack)


@pytest.mark.parametrize("name", [name for name in SERIES if name != "brucellosis"])
def test_bic_chooses_one_cluster_as_the_papers_do(name):
    fit = fit_latent_temporal(*SERIES[name], clusters=range(1, 5))
    assert [row.clusters for row in fit.table] == [1, 2, 3, 4]
    assert len(fit.clusters) == 1


def test_the_quiet_weeks_of_brucellosis_are_a_cluster_unless_counts_are_overdispersed():
    assert fit_latent_temporal(BRUCELLOSIS, clusters=2).intervals == [(0, 18), (43, 45)]
    assert fit_latent_temporal(BRUCELLOSIS, None, range(1, 5), dispersion=4).intervals == [(43, 45)]


def test_two_clusters_in_hemoptysis_have_the_papers_tests():
    fit = fit_latent_temporal(HEMOPTYSIS, clusters=2)
    assert fit.p_value == pytest.approx(0.330, abs=0.005)
    # The dissertation's code, unlike its text, takes the Wald test of log α.
    scores = [c.rate_ratio * math.log(c.rate_ratio) / c.standard_error for c in fit.clusters]
    assert 2 * stats.norm.sf(scores) == pytest.approx([0.107, 0.837], abs=0.04)


def test_the_wald_test_is_of_the_rate_ratio_or_of_its_inverse():
    sparse, dense = fit_latent_temporal(BRUCELLOSIS, clusters=2).clusters
    scores = [
        (1 / sparse.rate_ratio - 1) / (sparse.standard_error / sparse.rate_ratio**2),
        (dense.rate_ratio - 1) / dense.standard_error,
    ]
    assert [sparse.wald_p_value, dense.wald_p_value] == pytest.approx(2 * stats.norm.sf(scores))


def test_a_true_cluster_does_not_make_a_second_one_significant():
    rng, means = np.random.default_rng(3), np.repeat([5, 30, 5], [10, 5, 25])
    fits = [fit_latent_temporal(rng.poisson(means), clusters=2) for _ in range(40)]
    true, other = np.sort([[c.p_value for c in fit.clusters] for fit in fits]).T
    assert true.max() < 1e-6
    assert (other <= 0.05).mean() <= 0.1


@pytest.mark.parametrize("theta", [3, math.inf])
def test_the_dispersion_is_estimated_beside_a_cluster(theta):
    rng, means = np.random.default_rng(4), np.repeat([20, 80, 20], [100, 20, 180])
    counts = rng.poisson(means * (rng.gamma(3, 1 / 3, 300) if theta == 3 else 1))
    fit = fit_latent_temporal(counts, clusters=range(1, 4), dispersion="estimate")
    assert fit.dispersion == pytest.approx(theta, rel=0.25)
    assert np.ravel(fit.intervals) == pytest.approx([100, 119], abs=2)


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_with_their_own_dispersion_the_papers_series_have_one_cluster(name, criterion):
    fit = fit_latent_temporal(
        *SERIES[name], range(1, 5), dispersion="estimate", criterion=criterion
    )
    assert len(fit.clusters) == 1


@pytest.mark.parametrize(("name", "error"), [("hemoptysis", 0.02), ("brucellosis", 0.015)])
def test_monte_carlo_em_agrees_with_the_exact_fit(name, error):
    exact, sampled = (fit_latent_temporal(*SERIES[name], method=m) for m in ("exact", "mcem"))
    assert sampled.status == "ok"
    assert sampled.alphas == pytest.approx(exact.alphas, abs=3 * error)
    assert sampled.clusters[0].standard_error == pytest.approx(
        exact.clusters[0].standard_error, rel=0.15
    )
    assert sampled.log_likelihood_ratio == pytest.approx(exact.log_likelihood_ratio, abs=0.01)


@pytest.mark.parametrize("cases", [3000, 1_000_000])
def test_dense_and_sparse_clusters_are_counted_and_found(cases):
    rates = np.ones(100)
    rates[13:30], rates[51:70], rates[97:] = 3, 0.2, 6
    counts = np.random.default_rng(1).multinomial(cases, rates / rates.sum())
    fit = fit_latent_temporal(counts, clusters=range(5))
    assert fit.intervals == [(13, 29), (51, 69), (97, 99)]
    for cluster, truth in zip(fit.clusters, (3, 0.2, 6), strict=True):
        assert (
            abs(cluster.rate_ratio - truth) < 3 * cluster.standard_error < 50 * truth / cases**0.5
        )
    assert fit.fitted == pytest.approx(cases * rates / rates.sum(), rel=0.5)


def test_no_cluster_is_chosen_for_flat_counts():
    fit = fit_latent_temporal([5] * 30, clusters=range(3))
    assert (fit.clusters, fit.p_value, fit.status, len(fit.table)) == ((), 1, "ok", 3)


def test_event_times_equal_their_counts():
    fit = fit_latent_temporal(
        times=HEMOPTYSIS_DAYS, window=(1, 366), periods=365, background=lambda day: 1 + day / 900
    )
    binned = fit_latent_temporal(HEMOPTYSIS, 1 + (np.arange(365) + 1.5) / 900)
    assert fit.alphas == pytest.approx(binned.alphas)
    assert fit.clusters[0].span == (binned.intervals[0][0] + 1, binned.intervals[0][1] + 2)


def test_each_kind_of_bound_summarises_the_posterior():
    found = {b: fit_latent_temporal(HEMOPTYSIS, bounds=b) for b in ("mode", "median", "mean")}
    # The mode is the scan statistic's window, days 58 to 87 (Xie, Sun and Naus 2009).
    assert found["mode"].intervals == [(57, 86)]
    cluster = found["median"].clusters[0]
    assert 86 < cluster.last < found["mean"].clusters[0].last < cluster.last_interval[1]


def test_one_side_halves_the_p_values_and_keeps_to_its_side():
    both, dense = (fit_latent_temporal(HEMOPTYSIS, alternative=a) for a in ("two-sided", "dense"))
    assert dense.p_value == pytest.approx(both.p_value / 2, rel=1e-3)
    assert dense.clusters[0].wald_p_value == pytest.approx(both.clusters[0].wald_p_value / 2, 1e-2)
    assert fit_latent_temporal(BRUCELLOSIS, alternative="sparse").alphas[0] < 1


def test_a_missing_period_is_not_a_sparse_cluster():
    counts = np.full(30, 20.0)
    counts[10:15] = np.nan
    assert fit_latent_temporal(counts).p_value > 0.9


def test_the_monte_carlo_test_tells_a_cluster_from_overdispersion():
    assert fit_latent_temporal(BRUCELLOSIS, replicates=19).p_value == 1 / 20
    noisy = np.random.default_rng(2).negative_binomial(2, 0.1, 30)
    assert fit_latent_temporal(noisy, replicates=19).p_value == 1 / 20
    assert fit_latent_temporal(noisy, dispersion=2, replicates=19).p_value > 0.1


@pytest.mark.parametrize(
    ("counts", "status", "intervals"),
    [
        ([0, 0, 0], "too few cases", []),
        ([0, 1, 0], "too few cases", []),
        ([math.nan] * 3, "too few cases", []),
        ([9], "no room", []),
        ([0, 0, 9, 0], "unbounded", [(2, 2)]),
        ([0] * 200 + [10**6] + [0] * 164, "unbounded", [(200, 200)]),
    ],
)
@pytest.mark.parametrize("method", ["exact", "mcem"])
def test_degenerate_counts_give_a_stated_result(counts, status, intervals, method):
    fit = fit_latent_temporal(counts, method=method)
    assert (fit.status, fit.intervals) == (status, intervals)
    assert_stated(fit)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    fit = fit_latent_temporal(HEMOPTYSIS)
    assert fit.status == "not converged"
    assert_stated(fit)


@given(
    st.lists(st.sampled_from([0, 0, 1, 3, 40, 1e7, math.nan]), min_size=1, max_size=9),
    st.integers(1, 3),
    st.sampled_from(["two-sided", "dense", "sparse"]),
    st.sampled_from([0.1, math.inf]),
)
def test_any_counts_give_a_stated_result(counts, k, alternative, theta):
    fit = fit_latent_temporal(counts, clusters=k, alternative=alternative, dispersion=theta)
    assert_stated(fit)
    ends = np.ravel(fit.intervals)
    assert (np.diff(ends) >= 0).all()
    assert ((ends >= 0) & (ends < len(counts))).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": [[1, 2]]}, "flat list"),
        ({"counts": ["a"]}, "array of numbers"),
        ({"counts": [1, -2]}, r"counts\[1\] is -2"),
        ({"background": [1, 0]}, r"background\[1\] is 0"),
        ({"background": [1]}, "background has shape"),
        ({"dispersion": 0}, "dispersion"),
        ({"clusters": 1.5}, "whole number"),
        ({"clusters": []}, "empty"),
        ({"criterion": "dic"}, '"aic" or "bic"'),
        ({"gamma_shapes": (2, 2)}, "mcem"),
        ({"times": [1]}, "either counts"),
        ({"counts": None, "times": [3], "window": (0, 2)}, "outside the window"),
    ],
)
def test_bad_arguments_are_refused_with_the_way_out(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_latent_temporal(**{"counts": [1, 2]} | arguments)


def test_masked_counts_are_missing():
    counts = np.ma.array([5, 4, 6, 60, 70, 5, 4, 6], mask=[0, 0, 0, 1, 1, 0, 0, 0])
    assert (
        fit_latent_temporal(counts).p_value
        == fit_latent_temporal(counts.astype(float).filled(np.nan)).p_value
    )
