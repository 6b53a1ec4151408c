"""Tests the public ``scan``: its arguments, its results and its p-values."""

import doctest
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from surveil.domain.errors import InputError
from surveil.scans import nearest_zones, scan, scanning
from surveil.scans.statistics import STATISTICS

RNG = np.random.default_rng(1)
ZONES = nearest_zones(RNG.random((30, 2)), 5)
QUIET = RNG.poisson(3, (4, 30))


def test_the_example_in_the_help_holds():
    assert tuple(doctest.testmod(scanning)) == (0, 2)


def test_importing_compiles_nothing():
    code = (
        "import numba.core.event as e\n"
        "with e.install_recorder('numba:compile') as seen: import surveil.scans\n"
        "print(len(seen.buffer))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0"


@pytest.mark.parametrize("early_stop", [False, True])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_threads_do_not_change_the_result(statistic, early_stop):
    needs = STATISTICS[statistic].needs
    options = {name: 0.5 for name in needs if name != "expected"} | {"early_stop": early_stop}
    options |= {"denominator": 40} if statistic == "bernoulli" else {}
    one, three = (
        scan(
            QUIET,
            3 if "expected" in needs else None,
            ZONES,
            statistic,
            700,
            2**64 - 1,
            threads,
            **options,
        )
        for threads in (1, 3)
    )
    assert one.clusters == three.clusters
    assert np.array_equal(one.replicate_maxima, three.replicate_maxima)


def test_more_replicates_extend_the_same_ones_and_another_seed_gives_others():
    few, many, other = (
        scan(QUIET, 3, ZONES, replicates=n, seed=seed).replicate_maxima
        for n, seed in [(50, 0), (300, 0), (50, 2**32)]
    )
    assert np.array_equal(few, many[:50])
    assert not np.array_equal(few, other)


def test_early_stopping_ends_at_the_fiftieth_match():
    full, short = scan(QUIET, 3, ZONES), scan(QUIET, 3, ZONES, early_stop=True)
    matches = np.flatnonzero(full.replicate_maxima >= full.clusters[0].score - 1e-9)
    assert short.replicates == matches[49] + 1 < 999
    assert short.clusters[0].p_value == 50 / short.replicates
    assert full.clusters[0].p_value == (len(matches) + 1) / 1000


def test_a_score_that_ranks_under_ten_gets_the_gumbel_p_value():
    result = scan(QUIET + 14 * np.eye(4, 30, 9), 3, ZONES, early_stop=True)
    top, scale = result.clusters[0], result.replicate_maxima.std() * np.sqrt(6) / np.pi
    law = stats.gumbel_r(result.replicate_maxima.mean() - np.euler_gamma * scale, scale)
    assert (result.replicates, top.monte_carlo_p_value) == (999, 0.001)
    assert top.p_value == top.gumbel_p_value == pytest.approx(law.sf(top.score))


def test_replicates_that_do_not_vary_leave_the_monte_carlo_p_value():
    top = scan([3], 1e-9, [[0]]).clusters[0]
    assert top.p_value == 0.001
    assert np.isnan(top.gumbel_p_value)


def test_without_replicates_p_values_are_nan():
    result = scan(QUIET, 3, ZONES, replicates=0, max_clusters=2)
    assert (result.replicates, len(result.clusters)) == (0, 2)
    assert np.isnan([(c.p_value, c.monte_carlo_p_value) for c in result.clusters]).all()


def test_missing_cells_add_to_neither_observed_nor_expected():
    counts = np.ma.masked_equal([[5, -1, 50], [6, 7, 8]], -1)
    top = scan(counts, [[1, 1, None], [1, 2, 2]], [range(3)], replicates=0).clusters[0]
    assert (top.duration, top.observed, top.expected) == (2, 26, 6)
    assert (top.location_observed, top.location_expected) == ((11, 7, 8), (2, 2, 2))


def test_ties_go_to_the_shorter_window_and_then_the_smaller():
    top = scan([[np.nan, np.nan], [5, np.nan]], 1, [[0, 1], [0]], replicates=0).clusters[0]
    assert (top.locations, top.duration) == ((0,), 1)


def test_a_retrospective_purely_temporal_scan_finds_an_old_outbreak():
    counts = np.array([[2], [2], [9], [9], [2], [2], [2]])
    top = scan(counts, None, [[0]], "population", retrospective=True).clusters[0]
    assert (top.duration, top.lag, top.observed, top.expected) == (2, 3, 18, 8)
    assert top.relative_risk == pytest.approx(4.5)
    shares = np.array(stats.binomtest(18, 28).proportion_ci())
    assert top.relative_risk_interval == pytest.approx(shares / (1 - shares) * 20 / 8)


def test_the_interval_is_exact_for_poisson_counts_and_wider_with_dispersion():
    plain, wide = (scan([10], 2, [[0]], dispersion=d).clusters[0] for d in (np.inf, 1))
    assert plain.relative_risk_interval == pytest.approx((4.7954 / 2, 18.3904 / 2), rel=1e-4)
    assert wide.relative_risk_interval[0] < 2 < 10 < wide.relative_risk_interval[1]


def test_with_excess_zeros_a_cluster_expects_the_mean_count():
    top = scan([20], 8, [[0]], "negbin", dispersion=2, zero_probability=0.5).clusters[0]
    assert (top.expected, top.score) == (4, pytest.approx(16 / np.sqrt(12)))


def test_by_satscans_rule_a_centre_offers_only_its_best_window():
    zones, counts = nearest_zones([[0, 0], [1, 0], [3, 0]], 2), [20, 9, 3]
    found = [
        [cluster.locations for cluster in scan(counts, 1, zones, secondary=rule).clusters]
        for rule in ("disjoint", "centres")
    ]
    assert found == [[(0, 1), (2,)], [(0, 1)]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"counts": [[1, -1]]}, r"counts\[0, 1\] is -1"),
        ({"counts": [[1, 0.5]]}, "whole number"),
        ({"counts": [[1, np.inf]]}, "is inf"),
        ({"counts": [[1, 2], [3]]}, "rows of equal length"),
        ({"counts": []}, "counts has the shape"),
        ({"expected": [1, 2, 3]}, r"expected has the shape \(3,\)"),
        ({"expected": [1, 0]}, "That cell has cases"),
        ({"expected": -1}, r"expected\[0, 0\] is -1"),
        ({"expected": None}, "needs expected"),
        ({"zones": ZONES}, "for 30 locations"),
        ({"statistic": "Poisson"}, "Choose from poisson, negbin"),
        ({"statistic": "negbin"}, "needs dispersion"),
        ({"statistic": "permutation"}, "takes no expected"),
        ({"statistic": "permutation", "expected": None, "strata": [1, 2]}, "one label"),
        ({"statistic": "negbin-lr", "dispersion": 1, "direction": "low"}, "high counts only"),
        ({"dispersion": 0}, "positive θ"),
        ({"zero_probability": 1}, "under 1"),
        ({"posterior": 3}, "no method draw"),
        ({"replicates": -1}, "replicates"),
        ({"seed": 2**64}, "seed"),
        ({"threads": 0}, "threads"),
        ({"max_duration": 1.5}, "max_duration"),
        ({"min_relative_risk": float("nan")}, "min_relative_risk"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        scan(**{"counts": [[1, 2]], "expected": 1, "zones": [[0]]} | change)
