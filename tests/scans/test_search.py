"""The search against a brute force over every window, for the data and for each replicate."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.scans import elliptic_zones, nearest_zones, renumbering, scan, search, zones_from_sets
from surveil.scans import zones as zones_module
from surveil.scans.statistics import STATISTICS
from tests.scans import naive
from tests.scans.test_draws import Fixed

VARIANTS = [(name, {}) for name in STATISTICS] + [("zip", {"complete_data": True})]
SCALES = [(-6, -6), (-6, 6), (-2, 0), (0, 0), (0, 1), (1, 3), (4, 6)]


def scan_and_replicates(*arguments, **options):
    """The result, and the replicates that it drew as [replicates, periods, locations]."""
    drawn, maxima = [], search.Search.maxima

    def recording(self, blocks):
        drawn.extend(np.moveaxis(block[::-1], 2, 0).copy() for block in blocks)
        return maxima(self, blocks)

    with patch.object(search.Search, "maxima", recording):
        result = scan(*arguments, **options)
    return result, np.concatenate(drawn)[: result.replicates].astype(float)


def bernoulli_problem(rng, mean):
    chance = rng.choice([0.001, 0.1, 0.5, 0.8, 0.999])
    sizes = rng.poisson(mean / chance) + rng.integers(3, size=mean.shape)
    counts = rng.binomial(sizes, chance ** rng.choice([0.5, 1, 1, 1, 3], mean.shape))
    counts = np.where(rng.random(mean.shape) < rng.choice([0, 0, 0.2]), np.nan, counts)
    present = sizes * ~np.isnan(counts)
    if rng.random() < 0.4:
        chances = chance ** rng.uniform(0.5, 2, mean.shape)
        return counts, sizes * chances, present * chances, {"denominator": sizes}
    return counts, None, present * np.nansum(counts) / (present.sum() or 1), {"denominator": sizes}


def problem(rng, statistic, shape, scale):
    """Counts, the argument ``expected``, the means that follow from them, and the law's options."""
    mean = 10 ** rng.uniform(*scale, shape)
    if statistic == "bernoulli":
        return bernoulli_problem(rng, mean)
    counts = rng.poisson(mean * rng.choice([0, 1, 1, 1, 3], shape)) + (rng.random(shape) < 0.1)
    counts = np.where(rng.random(shape) < rng.choice([0, 0, 0.2]), np.nan, counts)
    counts *= rng.random() > 0.1
    law = {}
    if statistic.startswith("negbin"):
        law["dispersion"] = rng.choice([0.05, 1, 20, np.inf], shape)
    if statistic == "zip" or (statistic in ("poisson", "negbin-lr") and rng.random() < 0.2):
        law["zero_probability"] = rng.choice([0, 0.001, 0.2, 0.9], shape)
    present = mean * ~np.isnan(counts)
    if statistic == "permutation":
        law["strata"] = rng.integers(rng.choice([1, 2]), size=shape[0])
        return counts, None, naive.margins(counts, law["strata"]), law
    if statistic == "population":
        present *= np.nansum(counts) / (present.sum() or 1)
    return counts, mean, present, law


def assert_equals_the_brute_force(statistic, zones, counts, expected, mean, options, replicates):
    result, drawn = scan_and_replicates(counts, expected, zones, statistic, replicates, **options)
    tables = np.zeros((replicates + 1, *counts.shape))
    tables[0], tables[1:, -drawn.shape[1] :] = np.nan_to_num(counts), drawn
    options = {name: value for name, value in options.items() if name != "strata"}
    if statistic == "bernoulli" and expected is None:
        options["individuals"] = options["denominator"][~np.isnan(counts)].sum()
    scores = naive.windows(tables, mean, list(zones), statistic, np.nansum(counts), **options)
    close = {"rel": 1e-6, "abs": 1e-6}
    maxima = np.max([np.zeros(replicates + 1), *scores.values()], axis=0)
    assert result.replicate_maxima == pytest.approx(maxima[1:], **close)
    left = {window: values[0] for window, values in scores.items()}
    for cluster in result.clusters:
        assert cluster.score == pytest.approx(max(left.values()), **close)
        own = left[cluster.locations, cluster.duration, cluster.lag]
        assert cluster.score == pytest.approx(own, **close)
        left = {w: value for w, value in left.items() if not {*w[0]} & {*cluster.locations}}
    assert len(result.clusters) == 10 or max(left.values(), default=0) < 1e-6


@pytest.mark.parametrize(("statistic", "variant"), VARIANTS)
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 4), st.integers(1, 6)),
    scale=st.sampled_from(SCALES),
)
def test_small_scans_equal_the_brute_force(statistic, variant, seed, shape, scale):
    rng = np.random.default_rng(seed)
    counts, expected, mean, law = problem(rng, statistic, shape, scale)
    zones = nearest_zones(rng.random((shape[1], 2)), 3)
    if rng.random() < 0.4:
        sets = [rng.integers(shape[1], size=rng.integers(1, 6)) for _ in range(5)]
        zones = zones_from_sets(sets, shape[1])
    directions = ["high", "low", "both"] if STATISTICS[statistic].finds_low else ["high"]
    options = {
        "max_duration": rng.integers(1, 5),
        "direction": rng.choice(directions),
        "retrospective": rng.random() < 0.2,
        "min_cases": rng.choice([0, 0, 2, 5]),
        "min_relative_risk": rng.choice([1, 1, 1.5]),
    }
    options["min_duration"] = min(rng.choice([1, 1, 2, 3]), options["max_duration"], shape[0])
    options |= law | variant
    assert_equals_the_brute_force(statistic, zones, counts, expected, mean, options, 34)


@pytest.mark.parametrize("scale", [(-2, 0), (0, 2), (3, 5)])
@pytest.mark.parametrize(("statistic", "variant"), VARIANTS)
def test_close_rivals_among_many_windows_are_not_screened_out(statistic, variant, scale):
    rng = np.random.default_rng(5)
    counts, expected, mean, law = problem(rng, statistic, (3, 14), scale)
    zones, options = nearest_zones(rng.random((14, 2)), 7), {"max_duration": 3} | law | variant
    replicates = 500 if STATISTICS[statistic].finds_low else 8
    if STATISTICS[statistic].finds_low:
        options["direction"] = "both"
    assert_equals_the_brute_force(statistic, zones, counts, expected, mean, options, replicates)


@pytest.mark.parametrize("chance", [0.002, 0.1, 0.5, 0.95])
@pytest.mark.parametrize("size", [1, 30, 1000])
def test_no_bernoulli_rival_is_screened_out_at_any_chance(chance, size):
    rng = np.random.default_rng(6)
    sizes = rng.poisson(size, (3, 14)) + 1
    counts = rng.binomial(sizes, chance) | (np.arange(42).reshape(3, 14) == 0) * (sizes % 2)
    zones, mean = nearest_zones(rng.random((14, 2)), 9), sizes * counts.sum() / sizes.sum()
    options = {"max_duration": 3, "direction": "both", "denominator": sizes}
    assert_equals_the_brute_force("bernoulli", zones, counts, None, mean, options, 500)


def test_ellipses_are_penalised_in_the_replicates_too():
    rng = np.random.default_rng(2)
    xy, counts = rng.random((12, 2)), rng.poisson(3, (1, 12))
    zones = elliptic_zones(xy, size=4, shapes={3: 2}, penalty=1)
    result, drawn = scan_and_replicates(counts, 3, zones, replicates=200)
    best = np.zeros(200)
    for ratio, angle in [(1, 0), (3, 0), (3, 90)]:
        orders = [naive.by_distance(xy, centre, ratio, angle)[0] for centre in range(12)]
        sets = [tuple(order[:size]) for order in orders for size in range(1, 5)]
        scores = naive.windows(drawn, np.full((1, 12), 3.0), sets, "poisson", 0, max_duration=1)
        best = np.maximum(best, np.max([*scores.values()], axis=0) * 4 * ratio / (1 + ratio) ** 2)
    assert result.replicate_maxima == pytest.approx(best)


def test_a_retrospective_scan_too_large_to_keep_its_screens_gives_the_same(monkeypatch):
    counts = np.random.default_rng(1).poisson(2, (6, 5))
    options = {"retrospective": True, "max_duration": 2, "replicates": 40}
    kept = scan(counts, 2, [[0], [0, 1], [2, 3, 4]], **options)
    monkeypatch.setattr(search, "_KEPT_WINDOWS", 0)
    assert scan(counts, 2, [[0], [0, 1], [2, 3, 4]], **options).clusters == kept.clusters


def test_permutation_keeps_the_margins_of_each_group():
    counts, groups = np.random.default_rng(1).poisson(3, (4, 5)), np.array(list("ababb"))
    options = {"groups": groups, "replicates": 40}
    result, drawn = scan_and_replicates(counts, None, [[0], [1]], "permutation", **options)
    for cluster in result.clusters:
        own = groups == groups[cluster.locations[0]]
        assert (drawn[..., own].sum(axis=2) == counts[:, own].sum(axis=1)).all()
        expected = naive.margins(counts[:, own])[-cluster.duration :, 0].sum()
        assert cluster.expected == pytest.approx(expected)
    assert result.clusters


@pytest.mark.parametrize("statistic", ["poisson", "negbin-emerging", "negbin-lr"])
def test_tiles_do_not_change_the_result(monkeypatch, statistic):
    rng = np.random.default_rng(1)
    xy, counts = rng.random((40, 2)), rng.poisson(2, (3, 40))
    whole = scan(counts, 2, nearest_zones(xy, 5), statistic, 99, dispersion=4)
    monkeypatch.setattr(zones_module, "_CHAINS_PER_TILE", 7)
    tiled = scan(counts, 2, nearest_zones(xy, 5), statistic, 99, dispersion=4)
    assert tiled.clusters == whole.clusters
    assert tiled.replicate_maxima == pytest.approx(whole.replicate_maxima)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_renumbering_the_locations_does_not_change_the_clusters(monkeypatch, statistic):
    rng = np.random.default_rng(5)
    counts, expected, _, law = problem(rng, statistic, (3, 40), (0, 1))
    arguments = counts, expected, nearest_zones(rng.random((40, 2)), 5), statistic, 0
    plain = scan(*arguments, secondary="centres", **law).clusters
    monkeypatch.setattr(renumbering, "_IN_CACHE", 0)
    assert plain
    for ours, twin in zip(
        scan(*arguments, secondary="centres", **law).clusters, plain, strict=True
    ):
        assert (ours.locations, ours.centre) == (twin.locations, twin.centre)
        assert ours.location_observed == twin.location_observed
        assert ours.score == pytest.approx(twin.score)


def test_a_posterior_is_renumbered_with_the_locations(monkeypatch):
    monkeypatch.setattr(renumbering, "_IN_CACHE", 0)
    posterior = Fixed([[[0, 0, 1]]])
    result = scan(
        [1, 1, 1], [1, 1, 50], [[2], [0]], replicates=99, posterior=posterior, direction="both"
    )
    assert 0 < result.replicate_maxima.max() < 10
