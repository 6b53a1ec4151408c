"""The ordinal scan against a brute force over every window and every pooling."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.domain.errors import InputError
from surveil.scans import elliptic_zones, nearest_zones, scan, scan_ordinal
from surveil.scans.ordinal import scanning
from tests.scans import naive_cases

SIGNS = {"high": [1], "low": [-1], "both": [1, -1]}


@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 3), st.integers(1, 6), st.integers(1, 5)),
    mean=st.sampled_from([0, 0.1, 1, 8, 1e5]),
    direction=st.sampled_from(list(SIGNS)),
    given_expected=st.booleans(),
)
def test_data_and_replicates_equal_the_brute_force(seed, shape, mean, direction, given_expected):
    rng = np.random.default_rng(seed)
    means = mean * rng.choice([0, 1, 1, 3], shape[2]) * rng.uniform(0.5, 1.5, shape)
    counts = rng.poisson(means) * (rng.random((*shape[:2], 1)) > 0.1)
    zones, duration = nearest_zones(rng.random((shape[1], 2)), 4), rng.integers(1, shape[0] + 1)
    options = {"direction": direction, "min_cases": rng.choice([0, 4]), "max_duration": duration}
    options["min_duration"] = rng.integers(1, duration + 1)
    holes = np.where(counts.any(axis=2, keepdims=True), counts, np.nan)
    with patch.object(scanning, "block_maxima", wraps=scanning.block_maxima) as spy:
        result = scan_ordinal(
            holes, zones, 64, expected=means if given_expected else None, **options
        )
    blocks = [call.args[0].reshape(duration, *shape[1:], -1) for call in spy.call_args_list]
    tables = np.concatenate([counts[::-1][:duration, ..., None], *blocks], axis=3)
    assert (tables.sum(axis=2) == tables[..., :1].sum(axis=2)).all()

    totals = counts.sum(axis=(0, 1))
    shares = means if given_expected else totals
    shares = shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
    expected, scores = (shares * counts.sum(axis=2, keepdims=True))[::-1], {}
    for zone in zones:
        for d in range(options["min_duration"], duration + 1):
            inside = tables[:d, zone].sum(axis=(0, 1)).T
            if options["min_cases"] <= inside[0].sum() < totals.sum() + given_expected:
                law = expected[:d, zone].sum(axis=(0, 1)), None if given_expected else totals
                scores[zone, d] = naive_cases.ordinal(inside, *law, SIGNS[direction])
    maxima = np.max([np.zeros(65), *scores.values()], axis=0)
    assert result.replicate_maxima == pytest.approx(maxima[1:], abs=1e-6)
    naive_cases.assert_best_disjoint(result.clusters, {w: s[0] for w, s in scores.items()})


@pytest.mark.parametrize("secondary", ["disjoint", "centres"])
def test_two_categories_give_the_bernoulli_scan(secondary):
    rng = np.random.default_rng(3)
    counts, zones = rng.poisson(3, (4, 30, 2)), elliptic_zones(rng.random((30, 2)), size=6)
    options = {"max_duration": 2, "direction": "both", "secondary": secondary, "replicates": 0}
    ordinal = scan_ordinal(counts, zones, **options).clusters
    sizes = counts.sum(axis=2)
    bernoulli = scan(
        counts[..., 1], None, zones, "bernoulli", denominator=sizes, **options
    ).clusters
    for ours, twin in zip(ordinal, bernoulli, strict=True):
        assert (ours.locations, ours.duration, ours.centre) == (
            twin.locations,
            twin.duration,
            twin.centre,
        )
        assert ours.score == pytest.approx(twin.score)
        assert ours.relative_risks[1] == pytest.approx(twin.relative_risk)
        assert np.isnan(ours.p_value)


@pytest.mark.parametrize("expected", [None, np.tile([5, 3, 1], (3, 8, 1))])
def test_p_values_are_uniform_without_a_cluster(expected):
    rng = np.random.default_rng(1)
    zones = nearest_zones(rng.random((8, 2)), 3)
    options = {"max_duration": 2, "expected": expected, "direction": "both"}
    results = [
        scan_ordinal(rng.poisson([5, 3, 1], (3, 8, 3)), zones, 31, seed, **options)
        for seed in range(200)
    ]
    p_values = np.array([result.clusters[0].monte_carlo_p_value for result in results])
    assert np.mean(p_values <= 0.25) == pytest.approx(0.25, abs=0.09)


@pytest.mark.parametrize(
    ("counts", "expected", "message"),
    [
        ([1, 2], None, "locations, categories"),
        ([[1, -2]], None, r"counts\[0, 1\] is -2"),
        ([[1, 2]], [[1, 2, 3]], "same shape"),
        ([[1, 2]], [[1, 0]], "has cases there"),
    ],
)
def test_bad_tables_are_named(counts, expected, message):
    with pytest.raises(InputError, match=message):
        scan_ordinal(counts, [[0]], expected=expected)
