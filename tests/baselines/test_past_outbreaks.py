"""Tests the search for past outbreaks, and its kernels against slow reference versions."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy
from scipy.stats import nbinom

from surveil.baselines.past_outbreaks import (
    DURATIONS,
    NEIGHBOURHOOD_SIZES,
    local_outbreaks,
    outlying,
    overdispersion,
    series_outbreaks,
)
from tests.baselines.series import negbin, poisson

RING = (np.arange(40)[:, None] + [0, 1, -1, 2, -2, 3, -3]) % 40


def windows(observed, chains):
    """Yields the position of each shape, and each window's locations and periods."""
    shapes = product(enumerate(NEIGHBOURHOOD_SIZES), enumerate(DURATIONS))
    for ((zone, size), (span, duration)), chain in product(shapes, chains):
        for stop in range(duration, observed.shape[1] + 1) if size <= len(chain) else ():
            yield (zone, span), np.ix_(chain[:size], range(stop - duration, stop))


def size_class(mean):
    return int(np.log2(max(mean, 1)))


def naive_overdispersion(observed, expected, chains):
    low = {}
    for shape, cells in windows(observed, chains):
        cases, mean, stop = observed[cells].sum(), expected[cells].sum(), cells[1].max() + 1
        if (observed.shape[1] - stop) % cells[1].size == 0 and (cases < mean or mean < 1):
            deviance = 2 * (xlogy(cases, cases / mean) - cases + mean)
            entry = (0, 1, mean / 2) if mean < 1 else (size_class(mean), deviance, 1)
            low.setdefault(shape, []).append(entry)
    ratios = np.ones((len(NEIGHBOURHOOD_SIZES), len(DURATIONS), 32))
    for (shape, pairs), own in product(low.items(), range(32)):
        classes, deviances, weights = np.array(pairs).T
        excess = np.average(
            (deviances - 1) * 2 ** (own - classes), weights=weights * 0.1 ** abs(own - classes)
        )
        ratios[shape][own] += max(excess, 0)
    return ratios


def naive_outlying(observed, expected, chains, noise, threshold):
    marked = np.zeros(observed.shape, dtype=bool)

    def log_ratio(window):
        shape, cells = window
        cases, mean = ((each * ~marked)[cells].sum() for each in (observed, expected))
        if cases <= mean:
            return 0
        theta = mean / max(noise[shape][size_class(mean)] - 1, 1e-6)
        return -np.diff(nbinom.logpmf(cases, theta, theta / (theta + np.array([cases, mean]))))[0]

    outliers = [window for window in windows(observed, chains) if log_ratio(window) > threshold]
    for window in sorted(outliers, key=log_ratio, reverse=True):
        if log_ratio(window) > threshold:
            cases, means = ((each * ~marked)[window[1]] for each in (observed, expected))
            risk = cases.sum() / means.sum()
            gain = cases * np.log(risk) - means * (risk - 1)
            marked[window[1]] |= np.outer(gain.sum(axis=1) > 0, gain.sum(axis=0) > 0)
    return marked


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([0.1, 3, 500]), st.sampled_from([1, 5, 7]))
def test_the_kernels_equal_their_twins(seed, size, neighbours):
    rng = np.random.default_rng(seed)
    expected = size * rng.uniform(0.3, 3, (8, 11))
    observed = negbin(expected * rng.choice([1] * 9 + [30], expected.shape), 8, seed=seed)
    chains = np.array([rng.permutation(8)[:neighbours] for _ in range(4)])
    noise = overdispersion(observed, expected, chains)
    np.testing.assert_allclose(noise, naive_overdispersion(observed, expected, chains), rtol=1e-6)
    marked = outlying(observed, expected, chains, noise, 5.0)
    assert marked.tolist() == naive_outlying(observed, expected, chains, noise, 5.0).tolist()


def on_the_ring(counts):
    return local_outbreaks(counts, np.ones(counts.shape), RING, longest=13)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.05, 1e3), (3, 10), (200, 5)])
def test_noise_is_left_in(mean, dispersion):
    assert on_the_ring(negbin(mean, dispersion, (156, 40))).mean() < 0.005


def test_frequent_outbreaks_are_found_though_no_single_cell_stands_out():
    planted = np.zeros((156, 40), dtype=bool)
    for number in range(50):
        planted[3 * number : 3 * number + 3, (17 * number + np.arange(4)) % 40] = True
    found = on_the_ring(negbin(3, 10, planted.shape) + poisson(7 * planted))
    assert found[planted].mean() > 0.8
    assert found[~planted].mean() < 0.04


def test_a_rare_diseases_long_outbreak_does_not_explain_itself():
    counts = poisson(0.05, (156, 40))
    counts[60:85, 7] = 20
    assert on_the_ring(counts)[60:85, 7].all()


def test_a_level_that_has_stayed_raised_is_learned():
    counts = poisson(5, (156, 40))
    counts[-10:, 3] += 30
    counts[-20:, 20] += 30
    assert on_the_ring(counts)[-1, [3, 20]].tolist() == [True, False]


def test_a_single_series_keeps_its_yearly_peak_and_loses_its_outbreaks():
    means, planted = np.full((312, 1), 20.0), np.zeros((312, 1), dtype=bool)
    peaks = np.isin(np.arange(312) % 52, (10, 11, 12))
    means[peaks], planted[[30, 31, 100, 101, 150, 151, 250, 251]] = 80, True
    found = series_outbreaks(poisson(means + 60 * planted), np.ones(means.shape), 52, longest=13)
    assert found[planted].all()
    assert not found[peaks].any()


def test_the_rise_of_a_new_series_first_season_is_no_outbreak():
    counts = poisson(900 * np.exp(0.5 * np.sin(np.arange(-20, 56)[:, None] / 8.3)))
    assert not series_outbreaks(counts, np.ones(counts.shape), 52, longest=13)[-10:].any()
