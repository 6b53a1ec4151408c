"""What every baseline promises."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.baselines import BASELINES, forecast
from surveil.baselines.catalogue import _options_of
from surveil.config.baselines import OPTIONS
from surveil.domain.errors import CannotRunError, InputError
from tests.baselines.series import negbin, poisson, series_of

FITTED = [name for name in BASELINES if name != "supplied"]
BLIND = [name for name in FITTED if name not in ("margins", "share")]
UNITS = ["day", "week", "month", "year"]
pytestmark = pytest.mark.filterwarnings("error")


@st.composite
def awkward_series(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.sampled_from([3, 12, 30, 70, 150])), draw(st.sampled_from([1, 2, 6]))
    means = draw(st.sampled_from([1e-9, 0.05, 3, 1e5])) * rng.gamma(1, 1, shape[1])
    counts = rng.poisson(means * rng.gamma(*[draw(st.sampled_from([0.1, 1, 9]))] * 2, shape)) * 1.0
    counts[rng.random(shape) < draw(st.sampled_from([0, 0.1, 0.6]))] = np.nan
    counts[: draw(st.sampled_from([0, 20, 200])), -1] = np.nan
    counts[shape[0] // 2 : shape[0] // 2 + draw(st.sampled_from([0, 15]))] = np.nan
    extras = {
        "holidays": (rng.random(shape[0]) < 0.1) * 1.0,
        "exposure": rng.choice([np.nan, 0, 800, 900, 1000, 1100, 1200], shape),
        "excluded": rng.random(shape) < 0.05,
    }
    chosen = {name: extras[name] for name in sorted(draw(st.sets(st.sampled_from(list(extras)))))}
    return series_of(counts, draw(st.sampled_from(UNITS)), **chosen)


@pytest.mark.parametrize("name", FITTED)
@settings(max_examples=25)
@given(series=awkward_series(), horizon=st.integers(1, 8))
def test_forecasts_are_valid_and_blind_to_the_scanned_counts(name, series, horizon):
    try:
        fit = forecast(name, series, horizon)
    except CannotRunError:
        return
    judged = ~np.isnan(fit.expected)
    assert fit.expected.shape == fit.dispersion.shape == series.counts[-horizon:].shape
    assert np.isfinite(fit.expected[judged]).all()
    assert (fit.expected[judged] > 0).all()
    assert (fit.dispersion[judged] > 0).all()
    drawn = pickle.loads(pickle.dumps(fit.posterior)).draw(np.random.default_rng(0), 3)
    assert np.isfinite(drawn.factor).all()
    if name in BLIND:
        counts = series.counts.copy()
        counts[-horizon:] = 999
        changed = forecast(name, replace(series, counts=counts), horizon)
        np.testing.assert_array_equal(changed.expected, fit.expected)
        np.testing.assert_array_equal(changed.dispersion, fit.dispersion)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("name", FITTED)
def test_steady_levels_are_found_through_gaps_and_a_new_location_is_not_judged(name, unit):
    levels = np.array([200, 400, 800, 1600, 500])
    counts = poisson(levels, (140, 5))
    counts[np.random.default_rng(1).random(counts.shape) < 0.15] = np.nan
    counts[:-4, 4] = np.nan
    expected = forecast(name, series_of(counts, unit), 3).expected
    np.testing.assert_allclose(expected[:, :4] / levels[:4], 1, atol=0.15)
    assert np.isnan(expected[:, 4]).all()


@pytest.mark.parametrize("name", FITTED)
def test_excluded_cells_teach_nothing(name):
    counts = negbin(20, 10, (130, 5))
    excluded = np.zeros(counts.shape, bool)
    excluded[-9:-5, :2] = True
    listed = forecast(name, series_of(counts + 900 * excluded, excluded=excluded), 2)
    missing = forecast(name, series_of(np.where(excluded, np.nan, counts)), 2)
    np.testing.assert_array_equal(listed.expected, missing.expected)
    np.testing.assert_array_equal(listed.dispersion, missing.dispersion)


@pytest.mark.parametrize("name", FITTED)
def test_an_unlisted_outbreak_hardly_lifts_the_forecast(name):
    counts = poisson(20, (210, 6))
    counts[-9:-6, 0] += 200
    assert forecast(name, series_of(counts), 2).expected[:, 0].max() < 28


@pytest.mark.parametrize("name", FITTED)
def test_a_series_of_zeros_expects_a_little(name):
    expected = forecast(name, series_of(np.zeros((120, 5))), 2).expected
    assert ((expected > 0) & (expected < 0.2)).all()


@pytest.mark.parametrize("name", BLIND)
def test_expected_counts_follow_the_exposure(name):
    exposure = np.tile([1e4, 3e4], (120, 1))
    exposure[-1] *= 2
    fit = forecast(name, series_of(poisson(exposure / 20), exposure=exposure), 2)
    np.testing.assert_allclose(fit.expected, exposure[-2:] / 20, rtol=0.1)


@pytest.mark.parametrize("name", FITTED)
def test_too_little_history_says_how_much_is_needed(name):
    with pytest.raises(CannotRunError, match=r"^needs \d+ weeks of history, has 5$"):
        forecast(name, series_of(np.ones((5, 2))), 2)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mean", {}, "is not a baseline. Use supplied, moving-mean"),
        ("ewma", {"guard": 2}, 'no option "guard". It takes half_life'),
        ("ewma", {"half_life": 0}, "Give a number above 0"),
        ("moving-mean", {"history": 2.5}, "Give a whole number from 1"),
    ],
)
def test_bad_names_and_options_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        forecast(name, series_of(np.ones(50)), 1, **options)


def test_the_settings_know_every_baseline_and_its_options():
    taken = {name: set(_options_of(method)) for name, method in BASELINES.items()}
    assert {name: set(options) for name, options in OPTIONS.items()} == taken
