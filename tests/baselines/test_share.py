"""Tests the share baseline."""

import numpy as np
import pytest

from surveil.baselines import forecast
from surveil.domain.errors import CannotRunError
from tests.baselines.series import negbin, poisson, series_of


def shared_out(counts, unit="week"):
    return forecast("share", series_of(counts, unit), 4)


def test_share_learns_that_one_location_closes_at_weekends():
    means = np.full((300, 8), 30.0)
    means[np.arange(300) % 7 >= 5, 0] = 0
    expected = forecast("share", series_of(poisson(means), "day"), 7).expected[:, 0]
    closed = means[-7:, 0] == 0
    assert expected[closed].max() < 5
    np.testing.assert_allclose(expected[~closed], 30, rtol=0.25)


def test_share_gives_a_noisy_location_more_room():
    counts = np.column_stack([negbin(40, 2, 200), poisson(40, (200, 19))])
    fit = forecast("share", series_of(counts), 4)
    assert fit.dispersion[-1, 0] < np.median(fit.dispersion[-1, 1:]) / 4


@pytest.mark.parametrize(
    ("locations", "usual", "hit", "cases"),
    [(8, 4, 1, 400), (2, 30, 1, 400), (10, 20, 4, 300), (25, 0.02, 1, 6)],
)
def test_an_outbreak_that_is_most_of_the_total_does_not_raise_its_own_expected_count(
    locations, usual, hit, cases
):
    counts = poisson(usual, (120, locations))
    counts[-1, :hit] = cases
    assert shared_out(counts).expected[-1, :hit].mean() == pytest.approx(usual, rel=0.5, abs=0.05)


@pytest.mark.parametrize("usual", [0.2, 5, 500])
def test_a_rise_everywhere_is_shared_out_in_full(usual):
    counts = poisson(usual, (120, 30))
    counts[-1] = poisson(8 * usual, 30)
    assert shared_out(counts).expected[-1].sum() == pytest.approx(counts[-1].sum())


def test_where_the_others_report_nothing_the_total_is_not_taken_for_an_outbreak_alone():
    counts = poisson(50, (120, 6))
    counts[-1, 1:] = 0
    assert shared_out(counts).expected[-1].sum() >= counts[-1, 0]


def test_a_long_outbreak_of_a_rare_disease_becomes_neither_its_share_nor_the_others_noise():
    counts = poisson(0.1, (80, 16))
    counts[-10:, 0] = 30
    fit = shared_out(counts)
    assert fit.expected[-1, 0] < 3
    assert (fit.expected / fit.dispersion)[-1].max() < 1


def test_a_large_outbreaks_smaller_first_week_does_not_raise_its_expected_count():
    counts = poisson(20, (120, 10))
    counts[-2:, 0] = 150, 900
    assert shared_out(counts).expected[-2, 0] == pytest.approx(20, rel=0.2)


def test_a_fall_in_one_large_location_does_not_make_the_others_look_high():
    counts = poisson([300, 10, 10, 10, 10], (120, 5))
    counts[-4:, 0] //= 2
    assert shared_out(counts).expected[:, 1:].mean() == pytest.approx(10, rel=0.15)


def test_a_location_that_reports_once_a_week_is_expected_to():
    means = np.full((300, 5), 10.0)
    means[:, 0] = 70 * (np.arange(300) % 7 == 5)
    expected = shared_out(poisson(means), "day").expected[:, 0]
    np.testing.assert_allclose(expected, means[-4:, 0], rtol=0.25, atol=2)


def test_a_rare_diseases_few_cases_are_enough_to_learn_each_sites_reporting_day():
    reporting = np.arange(280)[:, None] % 7 == np.arange(35) % 7
    expected = forecast("share", series_of(poisson(0.4 * reporting), "day"), 7).expected
    assert expected[reporting[-7:]].sum() > 0.75 * expected.sum()


@pytest.mark.parametrize("name", ["share", "margins"])
def test_a_single_series_has_no_shares(name):
    with pytest.raises(CannotRunError, match="two or more locations"):
        forecast(name, series_of(poisson(5, 60)), 4)


def test_a_long_history_of_suppressed_counts_is_not_called_short():
    counts = np.full((130, 3), np.nan)
    counts[::30] = 7
    with pytest.raises(CannotRunError, match="has 5: the others are missing, suppressed"):
        shared_out(counts)


@pytest.mark.parametrize("small", [1, 8])
def test_an_outbreak_while_the_region_falls_is_not_taken_for_a_fall_of_the_city(small):
    counts = poisson([300] + [20] * small, (120, 1 + small))
    counts[-1] = [90, 60] + [6] * (small - 1)
    assert shared_out(counts).expected[-1, 1] < 12


def test_a_rise_is_not_the_citys_own_where_the_others_are_too_small_to_show_it():
    counts = poisson([0.8, 0.1, 0.1], (120, 3))
    counts[-1] = [10, 0, 0]
    assert shared_out(counts).expected[-1].sum() == pytest.approx(10)
