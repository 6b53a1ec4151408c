"""The density-ratio scan against plain logistic regressions, window by window."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.interpolate import make_smoothing_spline

from surveil.domain.errors import InputError
from surveil.scans import nearest_zones, scan, scan_density_ratio
from surveil.scans.density_ratio import scanning
from surveil.scans.density_ratio.permutations import deal
from surveil.scans.density_ratio.q_values import q_values
from surveil.scans.density_ratio.sample import Sample
from tests.scans import naive_cases
from tests.scans.naive_cases import TILTS


@pytest.mark.parametrize("tilt", TILTS)
def test_the_fit_equals_a_logistic_regression(tilt):
    rng = np.random.default_rng(1)
    values = np.append(rng.gamma(4, 5, 60), rng.gamma(6, 6, 540))
    inside, h = np.arange(600) < 60, TILTS[tilt](values)
    top = scan_density_ratio(values, ~inside, [[0]], 0, tilt=tilt).clusters[0]
    theta, covariance, chances, ratio = naive_cases.logistic(h, inside)
    fit, beta, reference = top.fit, theta[1:], (1 - chances) / 540
    assert [fit.alpha + np.log(60 / 540), *fit.beta] == pytest.approx(theta, abs=1e-8)
    assert fit.likelihood_ratio == pytest.approx(ratio, abs=1e-8)
    assert top.score == pytest.approx(ratio, abs=1e-6)
    assert fit.chi2 == pytest.approx(beta @ np.linalg.solve(covariance[1:, 1:], beta))
    spread = np.atleast_2d(np.cov(h.T, aweights=reference, ddof=0))
    assert fit.chi1 == pytest.approx(600 * (1 / 9) / (1 + 1 / 9) ** 2 * beta @ spread @ beta)
    assert top.window_p_value == pytest.approx(stats.chi2.sf(ratio, len(beta)), rel=1e-5)
    assert fit.outside.cdf(30) == pytest.approx(reference[values <= 30].sum())
    assert fit.inside.mean == pytest.approx(values[inside].mean())
    assert fit.inside.quantile(0.5) < fit.outside.quantile(0.5)
    assert not top.high


def test_the_fit_maximises_the_papers_own_likelihood():
    rng = np.random.default_rng(2)
    values = np.append(rng.normal(0, 2, 50), rng.normal(0, 1, 200))
    design = np.column_stack([np.ones(250), values, values**2])

    def loss(theta):
        return np.log1p(50 / 200 * np.exp(design @ theta)).sum() - (design[:50] @ theta).sum()

    best = optimize.minimize(loss, np.zeros(3), tol=1e-9)
    fit = scan_density_ratio(values, np.arange(250) >= 50, [[0]], 0).clusters[0].fit
    assert [fit.alpha, *fit.beta] == pytest.approx(best.x, abs=1e-5)
    assert fit.likelihood_ratio == pytest.approx(2 * (loss(np.zeros(3)) - best.fun))
    assert fit.inside.deviation == pytest.approx(values[:50].std())


@settings(max_examples=20)
@given(
    seed=st.integers(0, 2**32),
    levels=st.sampled_from([2, 3, 5, 1000]),
    tilt=st.sampled_from(list(TILTS)),
    direction=st.sampled_from(["both", "high", "low"]),
)
def test_small_scans_equal_the_brute_force(seed, levels, tilt, direction):
    rng = np.random.default_rng(seed)
    values = np.append([1, 2], rng.integers(1, levels + 1, 22)) / levels
    places, ages, fewest = rng.integers(5, size=24), rng.integers(3, size=24), rng.integers(1, 4)
    zones, h = nearest_zones(rng.random((5, 2)), 2), TILTS[tilt](values)
    options = {"tilt": tilt, "direction": direction, "min_cases": fewest, "max_duration": 2}
    result = scan_density_ratio(
        values, places, zones, 0, periods=2 - ages, last_period=2, **options
    )
    masks = naive_cases.windows(zones, places, ages, 2, fewest)
    assert result.windows == len({mask.tobytes() for mask in masks.values()})
    sign = {"both": 0, "high": 1, "low": -1}[direction]
    scores = {
        window: naive_cases.logistic(h, mask)[3]
        for window, mask in masks.items()
        if not sign or sign * (values[mask].mean() - values.mean()) > 1e-12
    }
    naive_cases.assert_best_disjoint(result.clusters, scores)
    for cluster in result.clusters:
        mask = masks[cluster.locations, cluster.duration]
        assert cluster.fit.separated == naive_cases.separated(h, mask)
        assert cluster.score_statistic == pytest.approx(naive_cases.score_statistic(h, mask))
        assert cluster.fit.inside.mean == pytest.approx(values[mask].mean())


@pytest.mark.parametrize("tilt", TILTS)
@pytest.mark.parametrize("spread", [0.2, 1.5])
def test_summaries_of_many_values_give_the_statistics_of_the_values(tilt, spread):
    rng = np.random.default_rng(4)
    values = np.sort(rng.lognormal(3, spread, 4000))
    sample = Sample(values, tilt)
    sets = [rng.choice(4000, size, replace=False) for size in [3, 5, 20, 300, 2000] * 6]
    sets += [start + rng.choice(width, 6, False) for start in (0, 900, 3600) for width in (30, 400)]
    sums = (
        np.array([a[chosen].sum(axis=0) for chosen in sets]) for a in (sample.tilted, sample.ranked)
    )
    for chosen, found in zip(sets, sample.statistics(*sums), strict=True):
        fit = sample.fit(np.isin(np.arange(4000), chosen))
        assert found[0] == pytest.approx(fit.likelihood_ratio, abs=1e-5)
        assert found[1:] == pytest.approx([fit.chi1, fit.chi2], rel=1e-2, abs=1e-5)
    h, inside = TILTS[tilt](values / values.mean()), np.isin(np.arange(4000), chosen)
    assert fit.likelihood_ratio == pytest.approx(naive_cases.logistic(h, inside)[3])


@pytest.mark.parametrize("tilt", ["linear", "quadratic"])
def test_binary_values_give_twice_the_bernoulli_ratio(tilt):
    rng = np.random.default_rng(5)
    values, places = rng.random(300) < 0.3, rng.integers(40, size=300)
    zones, options = nearest_zones(rng.random((40, 2)), 6), {"direction": "both", "replicates": 0}
    sizes, cases = np.bincount(places, minlength=40), np.bincount(places, values, 40)
    bernoulli = scan(cases, None, zones, "bernoulli", denominator=sizes, **options)
    result = scan_density_ratio(values, places, zones, tilt=tilt, min_cases=1, **options)
    assert [c.score for c in result.clusters] == pytest.approx(
        [2 * c.score for c in bernoulli.clusters]
    )
    assert all(np.isnan(cluster.p_value) for cluster in result.clusters)


def test_chi1_on_binary_values_is_the_papers_closed_form():
    values = np.repeat([1, 0, 1, 0], [12, 8, 30, 70])
    top = scan_density_ratio(values, np.arange(120) >= 20, [[0]], 0, test="chi1").clusters[0]
    beta = np.log(12 / 8) - np.log(30 / 70)
    assert top.score == pytest.approx(120 * beta**2 * 0.2 / 1.2**2 * 0.3 * 0.7, rel=1e-5)


@pytest.mark.parametrize("test", ["lr", "chi1", "chi2"])
def test_a_separated_window_takes_the_limit_of_the_likelihood_ratio(test):
    top = scan_density_ratio(range(20), np.arange(20) // 5, [[1]], 0, test=test).clusters[0]
    assert top.score == pytest.approx(-2 * (5 * np.log(0.25) + 15 * np.log(0.75)))
    assert top.fit.separated
    assert np.isnan(top.fit.beta).all()
    assert top.fit.inside.quantile(0.5) == 7


@pytest.mark.parametrize("values", [[], [3] * 20, [np.nan] * 20, [9, 9, 9, 9] + [1, 2] * 8])
def test_no_values_equal_values_and_tiny_windows_give_no_cluster(values):
    result = scan_density_ratio(values, np.arange(len(values)) >= 4, [[0], [1]])
    assert (result.clusters, result.windows, result.p_value) == ((), 0, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tilt": "linear-log"}, r"values\[1\] is 0. .* above 0"),
        ({"values": [1, np.inf]}, "finite"),
        ({"locations": [0]}, "one for each"),
        ({"locations": [0, -1]}, r"locations\[1\] is -1"),
        ({"periods": [0, 4], "last_period": 3}, r"periods\[1\] is 4"),
        ({"test": "t"}, "Choose from lr"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        scan_density_ratio(**{"values": [1, 0], "locations": [0, 1], "zones": [[0]]} | options)


@pytest.mark.parametrize(("direction", "sign"), [("both", 0), ("low", -1)])
def test_each_shuffles_maximum_equals_the_brute_force(direction, sign):
    rng = np.random.default_rng(6)
    values, zones = rng.normal(size=18), nearest_zones(rng.random((6, 2)), 3)
    places, ages = np.arange(18) % 6, np.arange(18) // 6
    options = {"max_duration": 2, "min_cases": 2, "direction": direction}
    with patch.object(scanning, "block_maxima", wraps=scanning.block_maxima) as spy:
        result = scan_density_ratio(values, places, zones, 32, periods=2 - ages, **options)
    masks = naive_cases.windows(zones, places, ages, 2, 2).values()
    dealt = spy.call_args.args[0][:, 0].T * values.std() + values.mean()
    for maximum, scanned in zip(result.replicate_maxima, dealt, strict=True):
        order = np.abs(scanned[:, None] - values).argmin(axis=1)
        shuffled = np.append(values[order], np.delete(values, order))
        wanted = [m for m in masks if sign * (shuffled[m].mean() - values.mean()) >= 0]
        h = TILTS["quadratic"](shuffled)
        assert maximum == pytest.approx(max(naive_cases.score_statistic(h, m) for m in wanted))


def test_every_set_of_cases_is_dealt_equally_often():
    bits = np.column_stack([2.0 ** np.arange(5), np.zeros(5)])
    sums = deal(np.uint64(1), bits, np.array([2, 0, 1]), 300)
    frequencies = np.unique(sums[:, 0, 0] + 32 * sums[:, 2, 0], return_counts=True)[1]
    assert len(frequencies) == 30
    assert stats.chisquare(frequencies).pvalue > 0.001


def test_a_change_in_spread_is_found_on_any_number_of_threads():
    rng = np.random.default_rng(7)
    places, zones = rng.integers(20, size=2000), nearest_zones(rng.random((20, 2)), 5)
    values = rng.normal(13, np.where(places == 4, 4, 2))
    one, two = (scan_density_ratio(values, places, zones, threads=n) for n in (1, 2))
    assert one.clusters == two.clusters
    top = one.clusters[0]
    assert top.locations == (4,)
    assert max(top.p_value, top.bonferroni_p_value, top.q_value) < 0.001
    assert top.q_value == pytest.approx(one.null_share * one.windows * top.window_p_value)
    assert scan_density_ratio(values, places, zones, tilt="linear").p_value > 0.001


def test_q_values_follow_storeys_algorithm():
    rng = np.random.default_rng(8)
    p_values, levels = np.append(rng.random(700), rng.beta(0.3, 8, 300)), np.arange(96) / 100

    def excess_freedom(log_penalty):
        columns = (
            make_smoothing_spline(levels, e, lam=np.exp(log_penalty)) for e in np.eye(96)[:48]
        )
        return 2 * sum(spline(level) for spline, level in zip(columns, levels, strict=False)) - 3

    penalty = np.exp(optimize.newton(excess_freedom, -2, tol=1e-4))
    shares = [np.mean(p_values >= level) / (1 - level) for level in levels]
    spline = make_smoothing_spline(levels, shares, lam=penalty)
    found, share = q_values(p_values)
    assert share == pytest.approx(spline(0.95) + 0.05 * spline(0.95, 1), abs=1e-5)
    assert found == pytest.approx(share * stats.false_discovery_control(p_values))
    assert q_values(np.full(50, 0.3))[0].min() > 0
