"""Tests the seasonal baseline."""

import numpy as np
import pytest
from scipy import stats

from surveil.baselines import forecast
from tests.baselines.series import negbin, poisson, series_of

SEASON = 200 * np.exp(np.sin(2 * np.pi * np.arange(520) / 52.18))


def test_forecasts_are_calibrated_at_every_step():
    scores = []
    for seed in range(150):
        end = 200 + 2 * seed
        drift = np.exp(np.random.default_rng(seed).normal(0, 0.05, end).cumsum())
        counts = negbin(SEASON[:end] * drift, 100, seed=seed)
        fit = forecast("seasonal", series_of(counts), 6)
        mean, size = fit.expected[:, 0], fit.dispersion[:, 0]
        scores.append(stats.norm.ppf(stats.nbinom.cdf(counts[-6:], size, size / (size + mean))))
    np.testing.assert_allclose(np.std(scores, axis=0), 1, atol=0.15)
    np.testing.assert_allclose(np.mean(scores, axis=0), 0, atol=0.25)


@pytest.mark.parametrize("weeks_ago", [0, 3, 50])
def test_an_outbreak_now_lately_or_a_year_ago_hardly_lifts_the_forecast(weeks_ago):
    counts = negbin(SEASON[:320], 100)
    usual = forecast("seasonal", series_of(counts), 2).expected
    counts[315 - weeks_ago : 318 - weeks_ago] *= 4
    assert (forecast("seasonal", series_of(counts), 2).expected < 1.25 * usual).all()


def test_a_lasting_change_of_level_is_followed():
    counts = poisson(np.r_[np.full(200, 50), np.full(25, 150)])
    assert forecast("seasonal", series_of(counts), 1).expected[0, 0] == pytest.approx(150, rel=0.1)


@pytest.mark.parametrize(("unit", "periods"), [("week", 8), ("day", 21)])
def test_a_short_history_gives_its_level(unit, periods):
    fit = forecast("seasonal", series_of(poisson(400, periods + 2), unit), 2)
    np.testing.assert_allclose(fit.expected, 400, rtol=0.1)


def test_a_large_location_that_falls_silent_does_not_lower_the_others():
    counts = poisson(np.outer(SEASON[:300], [1, 2, 30]))
    counts[-12:, 2] = np.nan
    expected = forecast("seasonal", series_of(counts), 2).expected
    np.testing.assert_allclose(expected, np.outer(SEASON[298:300], [1, 2, 30]), rtol=0.1)


def test_many_empty_locations_do_not_raise_the_total():
    counts = poisson(np.r_[5.0, np.zeros(500)], (100, 501))
    assert forecast("seasonal", series_of(counts), 1).expected.sum() == pytest.approx(5, rel=0.25)


def test_auto_keeps_to_seasonal_unless_locations_go_their_own_ways():
    for counts in (negbin(SEASON, 50), poisson(8, 300), poisson(8, 12)):
        assert forecast("auto", series_of(counts), 4).method == "seasonal"
    walks = np.random.default_rng(0).normal(0, 0.08, (150, 40)).cumsum(axis=0)
    assert forecast("auto", series_of(poisson(100 * np.exp(walks))), 2).method == "ewma"


@pytest.mark.parametrize("weeks", [4, 12])
def test_one_large_outbreak_does_not_make_every_later_count_look_usual(weeks):
    counts = negbin(np.full((170, 1), 5.0), 30)
    counts[130 : 130 + weeks] += 100
    fit = forecast("auto", series_of(counts), 4)
    sixfold = stats.nbinom.sf(29, fit.dispersion, fit.dispersion / (fit.dispersion + fit.expected))
    assert fit.expected.max() < 10
    assert sixfold.max() < 0.01


def test_a_history_too_short_for_any_trial_still_gives_a_forecast():
    fit = forecast("moving-mean", series_of([5, 6, 4, 5], "month"), 1, history=3)
    assert fit.expected[0, 0] == pytest.approx(5, abs=0.2)
