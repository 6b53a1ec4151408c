"""Tests the outbreak watch on single series."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from surveil.domain.errors import InputError
from surveil.latent import outbreak_log_odds, outbreak_p_values, watch_outbreak

WEEKLY = {"mean_wait": 104, "mean_length": 4}


def every_path(counts, expected, theta, wait, length, ratios):
    """Returns the smoothed probabilities and the start's distribution, by summing all paths."""
    enter, leave = 1 - math.exp(-1 / wait), 1 - math.exp(-1 / length)
    size = len(ratios)
    fresh = np.array([1 - enter] + [enter / size] * size)
    move = np.array([fresh] + [leave * fresh + (1 - leave) * row for row in np.eye(size + 1)[1:]])
    first = np.linalg.matrix_power(move, 4096)[0]
    means = np.outer(expected, [1, *ratios])
    y = np.array(counts)[:, None]
    if theta == math.inf:
        emit = stats.poisson.pmf(y, means)
    else:
        emit = stats.nbinom.pmf(y, theta, theta / (theta + means))
    emit[np.isnan(counts)] = 1
    inside, starts, total = np.zeros(len(y)), np.zeros(len(y)), 0
    for path in itertools.product(range(size + 1), repeat=len(y)):
        weight = (
            first[path[0]] * move[path[:-1], path[1:]].prod() * emit[range(len(y)), path].prod()
        )
        total += weight
        inside += weight * (np.array(path) > 0)
        if path[-1]:
            starts[max((t + 1 for t, state in enumerate(path) if not state), default=0)] += weight
    return inside / total, starts / starts.sum()


@given(
    st.lists(st.integers(0, 15) | st.just(math.nan), min_size=1, max_size=5),
    st.sampled_from([0.7, 8.0, math.inf]),
)
def test_watch_equals_a_sum_over_all_paths(counts, theta):
    expected = np.linspace(1, 3, len(counts))
    inside, starts = every_path(counts, expected, theta, 9, 3, (2, 5))
    watch = watch_outbreak(counts, expected, theta, mean_wait=9, mean_length=3, ratios=(2, 5))
    assert watch.probabilities == pytest.approx(inside, abs=1e-9)
    assert starts[watch.start] == pytest.approx(starts.max())
    low, high = watch.start_interval
    assert starts[low : high + 1].sum() >= 0.95


def test_outbreak_free_series_do_not_drift_into_a_mild_endless_outbreak():
    counts = np.random.default_rng(1).poisson(3, (104, 1000))
    assert (outbreak_log_odds(counts, 3, math.inf, **WEEKLY)[0] > math.log(9)).sum() <= 2


def test_an_earlier_outbreak_does_not_hide_the_current_one():
    means = np.full(104, 3.0)
    means[30:34] = means[-3:] = 18
    rng = np.random.default_rng(2)
    watches = [watch_outbreak(rng.poisson(means), 3, math.inf, **WEEKLY) for _ in range(200)]
    assert np.mean([watch.probability > 0.9 for watch in watches]) > 0.97
    assert np.mean([watch.start == 101 for watch in watches]) > 0.9


def test_a_huge_outbreak_that_is_waning_is_still_one_outbreak():
    counts = [1e6] * 10 + [3e6, 3e7, 3e7, 2e6]
    watch = watch_outbreak(counts, 1e6, math.inf, **WEEKLY)
    assert 1000 < watch.log_odds < math.inf
    assert (watch.start, watch.start_interval, watch.end) == (10, (10, 10), None)


def test_a_finished_outbreak_is_dated():
    watch = watch_outbreak([3] * 10 + [30] * 3 + [3] * 5, 3, 20, **WEEKLY)
    assert watch.probability < 0.05
    assert (watch.ended, watch.end) == ((10, 12), 12)


def test_many_series_at_once_equal_each_alone():
    rng = np.random.default_rng(3)
    expected = rng.uniform(0, 9, (20, 7))
    counts = rng.poisson(2 * expected)
    alone = [watch_outbreak(counts[:, s], expected[:, s], 5, **WEEKLY).log_odds for s in range(7)]
    assert outbreak_log_odds(counts, expected, 5, **WEEKLY)[0] == pytest.approx(alone)


@pytest.mark.parametrize("series", [1, 10])
@pytest.mark.parametrize("rate", [0.3, 0.05])
def test_p_value_is_the_rate_among_outbreak_free_series(series, rate):
    counts = np.random.default_rng(4).negative_binomial(4, 4 / 9, (20, 4000 * series))
    best = outbreak_log_odds(counts, 5, 4, **WEEKLY)[0].reshape(-1, series).max(axis=1)
    (p_value,) = outbreak_p_values(
        [np.quantile(best, 1 - rate)], np.full((20, series), 5), 4, **WEEKLY
    )
    assert p_value == pytest.approx(rate, rel=0.35)


def test_p_value_falls_beyond_the_replicates_and_is_never_zero():
    tail = outbreak_p_values((10, 20, 1e9), np.full(20, 5), 4, **WEEKLY)
    assert 1e-3 > tail[0] > tail[1] > tail[2] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], 1, 1), "shape"),
        (([1, -1], 1, 1), "counts has a value"),
        (([1, 1], [1, 1, 1], 1), "shape of counts"),
        (([1, 1], 1, 0), "dispersion"),
    ],
)
def test_bad_series_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        watch_outbreak(*arguments, **WEEKLY)
