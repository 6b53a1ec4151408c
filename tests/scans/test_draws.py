"""Tests that the replicates follow the distributions that they should."""

from dataclasses import dataclass

import numpy as np
import pytest
from numba import njit
from scipy import stats

from surveil.domain.errors import InputError
from surveil.domain.forecasts import ParameterDraws
from surveil.scans import nearest_zones, scan
from surveil.scans.binomial_draws import Binomials, FixedCases
from surveil.scans.conditional_draws import FixedMargins, FixedTotal
from surveil.scans.draws import IndependentCounts, _chance_of_none
from surveil.scans.lanes import LANES, load, store
from surveil.scans.statistics import STATISTICS


@dataclass
class Fixed:
    """A posterior whose replicates take turns through the given [1 or H, L] tables."""

    factors: list
    zero_probability: float | None = None

    def draw(self, rng, n):
        factor = np.array([self.factors[i % len(self.factors)] for i in range(n)], float)
        zero = self.zero_probability
        return ParameterDraws(factor, None if zero is None else np.full(factor.shape, zero))


@dataclass
class Gamma:
    """What each location's past total says about its Poisson mean, as a factor."""

    totals: np.ndarray

    def draw(self, rng, n):
        return ParameterDraws(rng.gamma(self.totals, 1 / self.totals, (n, 1, len(self.totals))))


def sample(null, blocks=300):
    """Draws from a null sampler, and returns [replicates, periods, locations]."""
    drawn = null(np.random.default_rng(1), blocks)
    return np.moveaxis(drawn, 3, 1).reshape(-1, *drawn.shape[1:3])


def assert_follows(values, cdf):
    """Asserts that the values pass Kolmogorov's test, at a level of about 1 in 10,000."""
    points = np.unique(np.concatenate([values, values - 1]))
    observed = np.searchsorted(np.sort(values), points, side="right") / len(values)
    assert np.abs(observed - cdf(points)).max() < 2.2 / np.sqrt(len(values))


@pytest.mark.parametrize("predictive", [False, True])
@pytest.mark.parametrize(("theta", "zero"), [(np.inf, 0), (0.1, 0), (3, 0), (np.inf, 0.3)])
def test_independent_counts_follow_their_law(predictive, theta, zero):
    means = np.array([[1e-6, 0.02, 0.5, 1.4, 7, 35, 90, 290, 2000, 1e6]])
    posterior = Fixed([np.full(means.shape, 4)], zero) if predictive else None
    given = (means / 4, theta, zero / 2) if predictive else (means, theta, zero)
    drawn = sample(IndependentCounts(*(a * np.ones(means.shape) for a in given), posterior))[:, 0]
    for values, mean in zip(drawn.T, means[0], strict=True):
        law = (
            stats.poisson(mean) if theta == np.inf else stats.nbinom(theta, theta / (theta + mean))
        )
        assert_follows(values, lambda k, law=law: zero * (k >= 0) + (1 - zero) * law.cdf(k))
    correlations = np.corrcoef(np.hstack([drawn[1:, 2:], drawn[:-1, 2:]]).T)
    assert np.abs(correlations - np.eye(16)).max() < 0.06


def test_each_replicate_has_its_own_parameters_in_the_right_periods():
    posterior = Fixed([[[9, 9], [0, 50], [0, 0]], [[9, 9], [0, 0], [50, 0]]])
    newest_first = sample(IndependentCounts(np.ones((2, 2)), posterior=posterior), 2) > 0
    assert (newest_first[0::2] == [[False, False], [False, True]]).all()
    assert (newest_first[1::2] == [[True, False], [False, False]]).all()


@pytest.mark.parametrize("factor", [[[1, np.nan]], [[1, -1]], [[1, 1, 1]]])
def test_a_posterior_that_draws_nonsense_is_refused(factor):
    with pytest.raises(InputError, match="posterior drew a factor"):
        scan([[1, 2]], 1, [[0]], posterior=Fixed([factor]))


def test_a_posterior_may_draw_anything_for_a_missing_cell():
    result = scan([[4, 2]], [1, np.nan], [[0, 1]], posterior=Fixed([[[1, np.nan]]]))
    assert result.clusters[0].monte_carlo_p_value == pytest.approx(0.019, abs=0.015)


@pytest.mark.parametrize("cases", [3, 400, 100_000])
@pytest.mark.parametrize("scanned", [0.3, 1])
def test_a_fixed_total_is_multinomial(cases, scanned):
    shares = np.array([[0.5, 0, 0.1], [0.15, 0.25, 0]]) * scanned
    drawn = sample(FixedTotal(shares * cases, cases))
    assert_follows(drawn.sum(axis=(1, 2)), stats.binom(cases, scanned).cdf)
    for cell in np.ndindex(shares.shape):
        assert_follows(drawn[:, *cell], stats.binom(cases, shares[cell]).cdf)


@pytest.mark.parametrize("scale", [1, 100])
def test_shuffles_keep_the_margins_and_are_hypergeometric(scale):
    counts = np.array([[3, 0, 1], [2, 2, 7], [0, 0, 5], [4, 1, 1], [1, 6, 2]], np.int32) * scale
    strata = [(np.array([0, 2, 4]), np.arange(3)), (np.array([1, 3]), np.arange(3))]
    drawn = sample(FixedMargins(counts, strata, 4), 60)
    assert (drawn.sum(axis=2) == counts[:4].sum(axis=1)).all()
    assert (drawn[:, 1::2].sum(axis=1) == counts[1::2].sum(axis=0)).all()
    for period, location in np.ndindex(4, 3):
        table = counts[period % 2 :: 2]
        law = stats.hypergeom(table.sum(), table[:, location].sum(), counts[period].sum())
        assert_follows(drawn[:, period, location], law.cdf)


def assert_uniform_or_conservative(p_values):
    for level in (0.05, 0.25, 0.5):
        margin = 3 * np.sqrt(level * (1 - level) / len(p_values))
        assert level * 0.7 - margin < np.mean(np.array(p_values) <= level) < level + margin


@pytest.mark.parametrize("statistic", STATISTICS)
def test_p_values_are_uniform_or_conservative_under_the_null(statistic):
    rng = np.random.default_rng(3)
    zones, mean = nearest_zones(rng.random((12, 2)), 4), rng.uniform(0.5, 6, 12)
    law = {"zero_probability": 0.3} if statistic == "zip" else {}
    law |= {"dispersion": 2} if statistic.startswith("negbin") else {}
    p_values = []
    for seed in range(300):
        rates = mean * (rng.gamma(2, 1 / 2, (4, 12)) if "dispersion" in law else np.ones((4, 1)))
        counts = rng.poisson(rates) * (rng.random((4, 12)) >= law.get("zero_probability", 0))
        counts = np.where(np.arange(48).reshape(4, 12) > 44, np.nan, counts)
        expected = None if statistic == "permutation" else mean
        if statistic == "bernoulli":
            expected, law = None, {"denominator": counts + rng.poisson(2 * mean, (4, 12))}
        result = scan(counts, expected, zones, statistic, 19, seed, max_duration=2, **law)
        p_values.append(result.clusters[0].monte_carlo_p_value if result.clusters else 1)
    assert_uniform_or_conservative(p_values)


def test_predictive_replicates_allow_for_an_estimated_baseline():
    rng = np.random.default_rng(4)
    zones, plug_in, predictive = nearest_zones(rng.random((12, 2)), 4), [], []
    for seed in range(200):
        totals, counts = rng.poisson(3 * 40, 12), rng.poisson(40, (3, 12))
        for p_values, posterior in ((plug_in, None), (predictive, Gamma(totals))):
            result = scan(counts, totals / 3, zones, "poisson", 19, seed, posterior=posterior)
            p_values.append(result.clusters[0].monte_carlo_p_value)
    assert np.mean(np.array(plug_in) <= 0.05) > 0.15
    assert_uniform_or_conservative(predictive)


@njit
def chances_of_none(excess, dispersion):
    chances = np.empty(LANES)
    store(chances, 0, _chance_of_none(load(excess, 0), dispersion))
    return chances


@pytest.mark.parametrize("dispersion", [1e-12, 0.01, 1, 7, 300, 1e6, 1e30])
def test_the_series_for_no_cases_is_accurate_up_to_the_widest_law(dispersion):
    excess = np.linspace(0, 1, LANES) ** 3 * 300 / (dispersion + 20)
    exact = np.exp(-dispersion * np.log1p(excess))
    assert chances_of_none(excess, float(dispersion)) == pytest.approx(exact, rel=1e-11, abs=0)


def test_binomial_counts_follow_their_law():
    sizes = np.array([[0, 1, 7, 7, 40, 590, 10**6, 10**6, 5]], float)
    chances = np.array([[0.3, 0.5, 0.2, 0.9, 0.6, 0.5, 1e-5, 0.7, 1]])
    drawn = sample(Binomials(sizes, chances))[:, 0]
    for values, size, chance in zip(drawn.T, sizes[0], chances[0], strict=True):
        assert_follows(values, stats.binom(size, chance).cdf)


@pytest.mark.parametrize("cases", [0, 3, 40, 130, 200])
@pytest.mark.parametrize("unscanned", [0, 90])
def test_a_fixed_number_of_cases_is_hypergeometric(cases, unscanned):
    sizes = np.array([[1, 0, 9, 30], [100, 0, 58, 2]], float)
    drawn = sample(FixedCases(sizes, cases, 200 + unscanned)).reshape(-1, 8)
    for cells in ([0], [2], [3], [4], [7], [2, 6], [0, 2, 3, 4, 6, 7]):
        law = stats.hypergeom(200 + unscanned, cases, int(sizes.ravel()[cells].sum()))
        assert_follows(drawn[:, cells].sum(axis=1), law.cdf)
    assert not drawn[:, [1, 5]].any()


def test_a_crowded_table_with_many_rows_keeps_its_margins():
    table = np.random.default_rng(1).poisson(300, (7, 2)).astype(np.int32)
    drawn = sample(FixedMargins(table, [(np.arange(7), np.arange(2))], 6), 20)
    assert (drawn.sum(axis=2) == table[:6].sum(axis=1)).all()
    law = stats.hypergeom(table.sum(), table[:, 1].sum(), table[:6].sum())
    assert_follows(drawn[:, :, 1].sum(axis=1), law.cdf)
