"""Tests what the baselines learn from their history, and what they must not learn."""

import numpy as np
import pytest

from surveil.baselines import forecast
from surveil.domain.forecasts import Series
from surveil.domain.periods import Calendar


def fit(name, counts):
    return forecast(name, Series(Calendar("week"), 105_000, counts), 4)


@pytest.mark.parametrize("name", ["share", "seasonal"])
def test_scanned_periods_and_new_locations_teach_nothing(name):
    counts = np.random.default_rng(1).negative_binomial(5, 5 / 25, (200, 40)).astype(float)
    counts[:-6, 0] = np.nan
    before = fit(name, counts)
    counts[-4:, 1:] = counts[-4:, :0:-1].copy()
    np.testing.assert_allclose(fit(name, counts).expected, before.expected)
    assert np.isnan(before.expected[:, 0]).all()
    assert np.nanmean(before.expected) == pytest.approx(20, rel=0.1)
    assert np.nanmedian(before.dispersion) == pytest.approx(5, rel=0.25)


def test_seasonal_follows_the_season():
    mean = 200 * np.exp(np.sin(2 * np.pi * np.arange(320) / 52.18))[:, None]
    counts = np.random.default_rng(2).poisson(mean).astype(float)
    np.testing.assert_allclose(fit("seasonal", counts).expected, mean[-4:], rtol=0.1)


def test_one_early_cluster_does_not_make_every_later_one_usual():
    counts = np.array([0] * 9 + [4, 1, 0, 0, 0, 0], float)[:, None]
    forecasted = fit("seasonal", counts)
    assert (forecasted.expected / forecasted.dispersion).max() < 15
