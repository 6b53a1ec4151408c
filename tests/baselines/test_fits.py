"""Each method against an independent calculation or a known truth."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from surveil.baselines import forecast
from surveil.baselines.shrinkage import gamma_prior
from surveil.baselines.smoothing import exponential
from surveil.domain.errors import CannotRunError
from tests.baselines.series import negbin, poisson, series_of

WEEK = np.array([1.4, 1.2, 1.1, 1.1, 1.2, 0.6, 0.4])


def zero_inflated(mean, zero, shape):
    return poisson(mean, shape) * (np.random.default_rng(5).random(shape) >= zero)


def test_exponential_sums_match_their_definition():
    values = poisson(5, (150, 2))
    plain = [0.5 ** (np.arange(t, -1, -1) / 9) @ values[: t + 1] for t in range(150)]
    np.testing.assert_allclose(exponential(9)(values), plain)


def test_moving_mean_leaves_out_its_guard_band():
    counts = np.r_[np.full(30, 12.0), [9, 10, 11, 10], [0, 0], 50]
    fit = forecast("moving-mean", series_of(counts), 1, history=4, guard=2)
    assert fit.expected[0, 0] == pytest.approx(40.5 / 4)


def test_margins_share_out_each_total():
    counts = poisson(np.outer(np.linspace(1, 3, 42), [100, 200, 700]))
    expected = forecast("margins", series_of(counts), 2).expected
    table = np.outer(counts[-2:].sum(axis=1), counts[:-2].sum(axis=0)) / counts[:-2].sum()
    np.testing.assert_allclose(expected, table, rtol=2e-3)


@pytest.mark.parametrize("name", ["ewma", "seasonal", "holt-winters", "negbin-regression"])
def test_weekdays_and_holidays_are_learned(name):
    holidays = (np.arange(280) % 23 == 0) * float(name != "holt-winters")
    means = 400 * np.tile(WEEK, 40) * 0.5**holidays
    fit = forecast(name, series_of(poisson(means), "day", holidays=holidays), 7)
    np.testing.assert_allclose(fit.expected[:, 0], means[-7:], rtol=0.08)


@pytest.mark.parametrize("name", ["poisson-regression", "negbin-regression"])
def test_regression_reaches_the_maximum_of_its_likelihood(name):
    years = np.arange(160) * 7 / 365.25
    angles = 2 * np.pi * years
    design = np.column_stack([years, np.sin(angles), np.cos(angles)])
    means = np.exp(design @ [0.1, 0.5, -0.3])[:, None] * [20, 50, 90]
    # Bounded noise, so that no count is cut as an outbreak.
    counts = np.rint(means * np.random.default_rng(0).uniform(0.6, 1.4, means.shape))
    fit = forecast(name, series_of(counts), 4, harmonics=1)
    size = min(fit.dispersion[0, 0], 1e6)

    def means_of(x):
        return np.exp((design @ x[:3])[:, None] + x[3:])

    def loss(x):
        mean = means_of(x)[:-4]
        return -(counts[:-4] * np.log(mean) - (counts[:-4] + size) * np.log1p(mean / size)).mean()

    best = optimize.minimize(loss, [0, 0, 0, 3, 4, 4]).x
    np.testing.assert_allclose(fit.expected, means_of(best)[-4:], rtol=2e-3)


@pytest.mark.parametrize("name", ["negbin-regression", "moving-mean"])
def test_dispersion_and_draws_count_the_error_of_the_fit_once(name):
    # Fits this short add an eighth and a quarter to the variance.
    counts = negbin(30, 8, (40, 6000))
    fit = forecast(name, series_of(counts), 1, history=8 if "regression" in name else 4)
    factor = fit.posterior.draw(np.random.default_rng(0), 50).factor
    means = fit.expected * factor
    claimed = (means + means**2 / fit.dispersion + (means - fit.expected) ** 2).mean()
    assert claimed == pytest.approx(((counts[-1] - fit.expected) ** 2).mean(), rel=0.08)


def test_gamma_prior_maximises_the_marginal_likelihood():
    exposure = np.linspace(5, 50, 200)
    cases = negbin(0.4 * exposure, 3)

    def loss(logs):
        shape, rate = np.exp(logs)
        return -stats.nbinom.logpmf(cases, shape, rate / (rate + exposure)).sum()

    best = np.exp(optimize.minimize(loss, [0, 0], method="Nelder-Mead").x)
    np.testing.assert_allclose(gamma_prior(cases, exposure), best, rtol=5e-3)


@pytest.mark.parametrize(
    ("plain", "shrunken"), [("negbin-regression", "shrunken-regression"), ("zip", "shrunken-zip")]
)
def test_shrinking_brings_sparse_locations_nearer_the_truth(plain, shrunken):
    means = np.random.default_rng(1).gamma(8, 0.1, 300)
    series = series_of(zero_inflated(means, 0.3, (13, 300)))
    errors = [
        ((forecast(n, series, 1).expected - 0.7 * means) ** 2).mean() for n in (plain, shrunken)
    ]
    assert errors[1] < 0.6 * errors[0]


def test_zip_matches_the_maximum_likelihood_and_the_posterior_on_a_grid():
    counts = zero_inflated(np.array([2.0, 20.0]), np.array([0.5, 0.2]), (41, 2))
    fit = forecast("zip", series_of(counts), 1)
    drawn = fit.posterior.draw(np.random.default_rng(0), 20_000)
    fitted = (fit.expected / (1 - fit.zero_probability))[0]
    for column, past in enumerate(counts[:-1].T):

        def log_likelihood(mean, zero, past=past):
            return sum(
                np.log(zero * (y == 0) + (1 - zero) * stats.poisson.pmf(y, mean)) for y in past
            )

        bounds = [(0.1, 40), (0.01, 0.99)]
        best = optimize.minimize(
            lambda x: -log_likelihood(*x), [past.max() / 1.5, 0.4], bounds=bounds
        )
        np.testing.assert_allclose([fitted[column], fit.zero_probability[0, column]], best.x, 2e-3)
        means, zeros = np.linspace(0.1, 30, 300)[:, None], np.linspace(0.005, 0.995, 100)
        weights = special.softmax(
            log_likelihood(means, zeros)
            - means / max(fitted[column], counts[:-1][counts[:-1] > 0].mean())
        )
        rates = drawn.factor[..., column] * fitted[column]
        assert rates.mean() == pytest.approx((weights * means).sum(), rel=0.01)
        chances = drawn.zero_probability[..., column]
        assert chances.mean() == pytest.approx((weights * zeros).sum(), abs=0.005)


@pytest.mark.parametrize("name", ["zip", "shrunken-zip"])
def test_a_location_with_only_zeros_may_still_have_a_high_rate(name):
    counts = zero_inflated(20, 0.6, (16, 50))
    counts[:, 0] = 0
    fit = forecast(name, series_of(counts), 1)
    factor = fit.posterior.draw(np.random.default_rng(0), 1000).factor[:, 0, 0]
    assert np.median(factor) * fit.expected[0, 0] / (1 - fit.zero_probability[0, 0]) > 5


@pytest.mark.parametrize("name", ["supplied", "auto"])
def test_supplied_values_are_kept_and_get_the_dispersion_of_their_errors(name):
    expected = np.full((100, 30), 40.0)
    expected[-1, 0] = np.nan
    fit = forecast(name, series_of(negbin(40, 5, expected.shape), expected=expected), 1)
    assert fit.method == "supplied"
    np.testing.assert_array_equal(fit.expected, expected[-1:])
    assert fit.dispersion[0, 1] == pytest.approx(5, rel=0.1)


def test_supplied_needs_values():
    with pytest.raises(CannotRunError, match="needs `expected` values"):
        forecast("supplied", series_of(np.ones(20)), 1)


@pytest.mark.filterwarnings("error")
def test_zip_without_excess_zeros_is_poisson():
    counts = np.column_stack([poisson(np.linspace(0.5, 3, 300), (16, 300)), np.full(16, 9)])
    fit = forecast("zip", series_of(counts), 1)
    assert (fit.zero_probability[0, -1], fit.dispersion[0, -1]) == (0, np.inf)
