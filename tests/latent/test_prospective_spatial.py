"""Tests the outbreak watch on a map, and its windows."""

import math
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from surveil.latent import MapWatch, neighbourhoods
from surveil.latent.recurrent import Chain

WEEKLY = {"mean_wait": 104, "mean_length": 4}
MAP = np.random.default_rng(1).random((150, 2))


def all_windows(windows):
    return [(windows.window(i).tolist(), windows.priors[i]) for i in np.flatnonzero(windows.priors)]


def every_window(windows, counts, expected, theta, ratios):
    """Computes each place and its log odds from every cell's negative binomial distribution."""

    def log_chances(ratio):
        mean = ratio * expected
        if theta == math.inf:
            return np.nan_to_num(stats.poisson.logpmf(counts, mean))
        return np.nan_to_num(stats.nbinom.logpmf(counts, theta, theta / (theta + mean)))

    gains = [log_chances(ratio) - log_chances(1) for ratio in ratios]
    lengths = np.exp(-np.arange(len(counts)) / 4)
    mean = np.nansum(expected, axis=0)
    kept = [
        (w, p) for w, p in all_windows(windows) if len(w) == 1 or mean[w].sum() <= mean.sum() / 2
    ]
    scale = Chain.of(104, 4, ratios).prior_log_odds - math.log(sum(p for _, p in kept))
    left = []
    for window, prior in kept:
        terms = [
            gain[-duration:, window].sum() + math.log(prior * chance / len(ratios))
            for gain in gains
            for duration, chance in enumerate(lengths / lengths.sum(), 1)
        ]
        left.append((scale + np.logaddexp.reduce(terms), set(window)))
    while left:
        best = max(left, key=lambda each: each[0])[1]
        yield best, np.logaddexp.reduce([odds for odds, window in left if window & best])
        left = [(odds, window) for odds, window in left if not window & best]


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([0.5, 20, math.inf]), st.sampled_from([1, 10_000]))
def test_the_places_and_their_odds_equal_a_sum_over_all_windows(seed, theta, level):
    rng = np.random.default_rng(seed)
    windows, expected = neighbourhoods(rng.random((9, 2))), rng.uniform(0.5, 4, (3, 9)) * level
    counts = rng.poisson(expected * rng.choice([1, 1, 3], 9)).astype(float)
    counts[1, 2] = expected[1, 2] = np.nan
    places = MapWatch(windows, expected, theta, ratios=(2, 5), **WEEKLY).places(counts)
    twins = every_window(windows, counts, expected, theta, (2, 5))
    for place, (window, log_odds) in zip(places, twins, strict=True):
        assert set(place.locations) == window
        assert place.log_odds == pytest.approx(log_odds, abs=1e-6)


def test_windows_are_the_nearest_sites_and_have_the_stated_prior():
    found = all_windows(neighbourhoods(MAP))
    for window, _ in found:
        nearest = np.hypot(*(MAP - MAP[window[0]]).T).argsort()[: len(window)]
        assert window == nearest.tolist()
    whole = sum(prior for _, prior in found)
    for size in (1, 2, 8, 32):
        chance = sum(prior for window, prior in found if len(window) >= size)
        assert chance == pytest.approx(1 / size - 1 + whole)
    assert max(len(window) for window, _ in found) == 75


def test_sites_at_one_spot_each_have_a_window_of_their_own():
    found = all_windows(neighbourhoods(np.zeros((40, 2)), max_locations=2))
    assert sorted(window[0] for window, _ in found if len(window) == 1) == list(range(40))


def test_windows_keep_to_the_radius_in_km():
    places = np.array([(60, lon) for lon in (170, 174, 179.5, -179.5, -174, -170)])
    found = all_windows(neighbourhoods(places, spherical=True, max_radius=60))
    assert {frozenset(window) for window, _ in found if len(window) > 1} == {frozenset({2, 3})}


def test_an_ellipse_fits_a_strip_better_than_a_circle():
    sites = np.indices((9, 9)).reshape(2, -1).T.astype(float)
    strip = (sites[:, 0] == 4) & (abs(sites[:, 1] - 4) <= 2)
    counts, expected = np.tile(5.0 + 20 * strip, (2, 1)), np.full((2, 81), 5.0)
    circle, ellipse = (
        next(MapWatch(neighbourhoods(sites, shape=s), expected, 50, **WEEKLY).places(counts))
        for s in ("circle", "ellipse")
    )
    assert set(ellipse.locations) == set(np.flatnonzero(strip))
    assert ellipse.log_odds > circle.log_odds


def test_the_p_value_is_the_rate_among_outbreak_free_maps():
    watch = MapWatch(neighbourhoods(MAP[:30]), np.full((3, 30), 5.0), 4, **WEEKLY)
    maps = np.random.default_rng(2).negative_binomial(4, 4 / 9, (1500, 3, 30)).astype(float)
    best = [place.log_odds for counts in maps for place in islice(watch.places(counts), 1)]
    p_values = watch.p_values([*np.quantile(best, [0.7, 0.95]), 30], 999, 1, early_stop=False)
    assert p_values[:2] == pytest.approx([0.3, 0.05], rel=0.3)
    assert 0 < p_values[2] < 1e-12
