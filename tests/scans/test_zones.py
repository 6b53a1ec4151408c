"""Tests the zone builders."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.domain.errors import InputError
from surveil.scans import (
    adjacent_pairs,
    circular_zones,
    elliptic_zones,
    flexible_zones,
    nearest_zones,
    scan,
    zones_from_sets,
)
from tests.scans import naive

grids = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=20)


def prefixes(xy, size, forms=((1, 0),)):
    orders = [naive.by_distance(xy, i, *form)[0] for i in range(len(xy)) for form in forms]
    return {tuple(sorted(order[:n])) for order in orders for n in range(1, size + 1)}


@given(grids, st.integers(1, 25), st.sampled_from([1, 0.1]))
def test_nearest_zones_follow_the_tie_rule_and_do_not_repeat(xy, size, unit):
    assert sorted(nearest_zones(np.array(xy) * unit, size)) == sorted(prefixes(xy, size))


@given(grids, st.integers(1, 6))
def test_ellipses_hold_the_nearest_by_stretched_distance(xy, size):
    forms = [(1, 0), (2, 0), (2, 45), (2, 90), (2, 135)]
    assert set(elliptic_zones(xy, size=size, shapes={2: 4})) == prefixes(xy, size, forms)


@pytest.mark.parametrize(("radius", "share"), [(3, 1), (None, 0.8), (9, 0.3), (0, 1)])
def test_circles_stop_before_the_position_that_breaks_a_limit(radius, share):
    rng = np.random.default_rng(1)
    xy, people, expected = rng.integers(20, size=(100, 2)), rng.integers(5, size=100), set()
    for centre in range(100):
        order, far = naive.by_distance(xy, centre)
        for n in range(1, 101):
            whole = n == 100 or (xy[order[n]] != xy[order[n - 1]]).any()
            near = radius is None or far[n - 1] <= radius
            if whole and near and people[order[:n]].sum() <= share * people.sum():
                expected.add(tuple(sorted(order[:n])))
    assert (
        set(circular_zones(xy, max_radius=radius, population=people, max_share=share)) == expected
    )


@given(grids, st.integers(1, 6), st.integers(0, 999))
def test_flexible_zones_are_the_connected_sets(xy, size, seed):
    pairs = np.random.default_rng(seed).integers(len(xy), size=(seed % 5 * len(xy), 2)).tolist()
    assert sorted(flexible_zones(xy, pairs, size)) == sorted(naive.flexible(xy, pairs, size))


def test_distances_on_the_globe_cross_the_date_line():
    zones = nearest_zones([[0, 179.5], [0, -179.5], [0, 178]], 2, spherical=True)
    assert list(zones) == [(0,), (0, 1), (1,), (2,), (0, 2)]
    cluster = scan([9, 9, 0], 1, zones, replicates=0).clusters[0]
    assert (cluster.centre, cluster.radius) == (0, pytest.approx(111.125, abs=0.001))


def test_a_flexible_cluster_follows_the_adjacency_and_reports_its_reach():
    zones = flexible_zones([[0, 0], [1, 0], [2, 0], [5, 0]], [[0, 3], [3, 2]], 4)
    cluster = scan([9, 0, 9, 9], 1, zones, replicates=0).clusters[0]
    assert (cluster.locations, cluster.centre, cluster.radius) == ((0, 2, 3), 0, 5)


def test_explicit_zones_count_once_and_survive_pickling():
    zones = pickle.loads(pickle.dumps(zones_from_sets([[2, 0], (0, 2, 2), range(4), {1}], 4)))
    assert list(zones) == [(0, 2), (0, 1, 2, 3), (1,)]
    assert repr(zones) == "<3 zones over 4 locations>"
    assert scan([9, 0, 0, 0], 1, zones, replicates=0).clusters[0].locations == (0, 2)


def test_outlines_that_share_a_vertex_are_adjacent():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    corners = [[[0, 0]], [[1, 0]], [[2 + 1e-12, 1]], [], [[9, 9], [-1, 0]]]
    outlines = [[square + corner for corner in parts] for parts in corners]
    assert adjacent_pairs(outlines).tolist() == [[0, 1], [0, 4], [1, 2]]
    assert adjacent_pairs([]).shape == (0, 2)


def test_zones_that_would_exhaust_memory_are_refused_with_their_count(monkeypatch):
    monkeypatch.setattr("surveil.scans.zones.memory_limit", lambda: 2**30)
    xy = np.random.default_rng(1).random((10_000, 2))
    with pytest.raises(InputError, match="about 50,000,000 zones"):
        circular_zones(xy, population=np.ones(10_000))
    with pytest.raises(InputError, match="about 16,106,127,360 zones"):
        flexible_zones(xy[:30], list(np.ndindex(30, 30)), 30)
    with pytest.raises(InputError, match="200,000,000 windows"):
        scan(np.zeros((2000, 400)), 1, nearest_zones(xy[:400], 250))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nearest_zones([1, 2]), r"xy has the shape \(2,\)"),
        (lambda: nearest_zones([[1, None]]), r"xy\[0, 1\] is nan"),
        (lambda: nearest_zones([[120, 30]], spherical=True), "latitude, then longitude"),
        (lambda: nearest_zones([[0, 0]], 0), 'size is "0"'),
        (lambda: circular_zones([[0, 0]], population=[1]), "max_share"),
        (lambda: circular_zones([[0, 0]], population=[1, 2]), "population has the shape"),
        (lambda: elliptic_zones([[0, 0]], shapes={0.5: 2}), "axis ratio"),
        (lambda: elliptic_zones([[0, 0]], shapes=[2, 3]), "shapes"),
        (lambda: flexible_zones([[0, 0]], [[0, 1]]), r"adjacency\[0, 1\] is 1"),
        (lambda: flexible_zones([[0, 0]], np.eye(3)), "adjacency has the shape"),
        (lambda: adjacent_pairs([[[1, 2]]]), r"outlines\[0\]\[0\] is not a ring"),
        (lambda: zones_from_sets([[0], [3]], 3), r'zones\[1\] is "3"'),
        (lambda: zones_from_sets([[True, False]], 3), r'zones\[0\] is "True"'),
        (lambda: zones_from_sets([[]], 3), r"zones\[0\] is empty"),
        (lambda: zones_from_sets([], 3), "zones is empty"),
        (lambda: zones_from_sets([0, 1], 3), "list of lists"),
    ],
)
def test_bad_zone_settings_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_without_a_population_the_share_is_of_the_locations():
    xy = np.random.default_rng(0).random((20, 2))
    assert max(map(len, circular_zones(xy, max_share=0.25))) == 5
    assert max(map(len, circular_zones(xy))) == 20


def test_a_matrix_of_memberships_is_refused():
    with pytest.raises(InputError, match="ones and zeros"):
        zones_from_sets(np.eye(4, dtype=int), 4)
