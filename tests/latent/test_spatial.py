"""Tests the spatial fit, its likelihood and its grids."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.domain.errors import InputError
from surveil.latent import fit_latent_spatial
from surveil.latent.cells import Cells
from surveil.latent.spatial_likelihood import SpatialLikelihood, WindowSampler
from surveil.latent.spatial_sites import Grid, one_outline, spread_over
from surveil.latent.spatial_windows import Windows, lay_out
from tests.latent.placings import in_space
from tests.latent.results import assert_stated

MAP = np.random.default_rng(1).random((200, 2))


def small_case(seed, cases):
    rng = np.random.default_rng(seed)
    xy, background = rng.random((8, 2)), rng.uniform(1, 2, 8)
    rates = background * rng.choice([1, 1, 3], 8)
    counts = rng.multinomial(cases, rates / rates.sum())
    layout = lay_out(xy, np.ones(8, bool), False, "circle", 8, math.inf)
    windows = Windows(layout, background, 0.5, 8)
    likelihood = SpatialLikelihood(windows, Cells.of(counts, background, math.inf))
    return likelihood, lambda alphas: in_space(xy, counts, background, alphas, 4, layout.radii, 0.5)


def within(centre, radius, xy=MAP):
    return np.hypot(*(xy - centre).T) <= radius


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([5, 1_000_000]), st.floats(0.1, 9))
def test_one_cluster_equals_a_sum_over_all_circles(seed, cases, alpha):
    likelihood, twin = small_case(seed, cases)
    height, masses = likelihood.posterior(np.log([alpha, 4]))
    assert height == pytest.approx(twin([alpha])[0], abs=1e-6)
    assert likelihood.windows.coverage(masses) == pytest.approx(twin([alpha])[1], abs=1e-6)


def test_the_gradient_is_the_slope_of_the_likelihood():
    slope, place = small_case(1, 40)[0].slope, np.array([0.8, 1.0])
    rises = [(slope(place + h)[0] - slope(place - h)[0]) / 2e-4 for h in np.eye(2) * 1e-4]
    assert slope(place)[1] == pytest.approx(rises, abs=1e-5)


@pytest.mark.parametrize("alphas", [(2, 3), (2.5, 0.7, 2)])
def test_gibbs_draws_and_their_likelihood_match_a_sum_over_all_placings(alphas):
    likelihood, twin = small_case(3, 30)
    height, inside = twin(alphas)
    windows, parameters = likelihood.windows, (np.log(alphas), np.log([4]))
    sampler = WindowSampler(likelihood, windows.offsets[: len(alphas)], 1)
    placings = sampler.draw(*parameters, 2500, 100).placings
    masses = np.bincount(placings.ravel(), minlength=len(windows.rows)) / len(placings)
    assert windows.coverage(masses) == pytest.approx(inside, abs=0.05)
    best = placings[likelihood.log_weights(placings, parameters[0], math.log(4)).argmax()]
    heights = [sampler.height(best, *parameters) for _ in range(8)]
    assert np.mean(heights) == pytest.approx(height, abs=0.15)


def test_two_circles_are_counted_and_found_strongest_first():
    weak, strong = within(MAP[4], 0.15), within(MAP[0], 0.2)
    population = np.random.default_rng(2).uniform(10, 40, 200)
    counts = np.random.default_rng(3).poisson(population * (1 + 1.5 * weak + 3 * strong))
    fit = fit_latent_spatial(counts, MAP, population, range(4))
    assert [set(c.locations) for c in fit.clusters] == [
        set(np.flatnonzero(m)) for m in (strong, weak)
    ]
    for cluster, truth in zip(fit.clusters, (4, 2.5), strict=True):
        assert abs(cluster.rate_ratio - truth) < 3 * cluster.standard_error < 0.5
    assert fit.probabilities == pytest.approx(1.0 * (weak | strong), abs=0.05)


def test_an_ellipse_is_found_with_its_angle():
    x, y = (MAP - MAP[within((0.5, 0.5), 0.06)][0]).T
    inside = np.hypot((x + y) / 0.42, (y - x) / 0.14) <= math.sqrt(2)
    counts = np.random.default_rng(4).poisson(10 + 30 * inside)
    ellipse, circle = (fit_latent_spatial(counts, MAP, shape=s) for s in ("ellipse", "circle"))
    assert ellipse.log_likelihood_ratio > circle.log_likelihood_ratio + 50
    assert ellipse.clusters[0].angle == pytest.approx(45)
    assert ellipse.clusters[0].semi_axes == pytest.approx((0.42, 0.14), rel=0.1)


def test_a_sparse_cluster_is_found_when_asked_for():
    hole = within(MAP[0], 0.2)
    counts = np.random.default_rng(5).poisson(30 - 25 * hole)
    (cluster,) = fit_latent_spatial(counts, MAP, alternative="two-sided").clusters
    assert set(cluster.locations) == set(np.flatnonzero(hole))
    assert cluster.rate_ratio == pytest.approx(1 / 6, rel=0.2)


@pytest.mark.parametrize("limit", [{"max_locations": 6}, {"max_share": 0.03}, {"max_radius": 0.07}])
def test_a_cluster_keeps_to_the_size_limit(limit):
    counts = 10 + 30 * within(MAP[0], 0.3)
    (cluster,) = fit_latent_spatial(counts, MAP, **limit).clusters
    assert 2 < len(cluster.locations) <= (9 if "max_radius" in limit else 6)
    assert cluster.semi_axes[0] <= limit.get("max_radius", 1)


def test_a_circle_on_the_sphere_reaches_across_the_date_line():
    places = [(60, lon) for lon in (170, 174, 179.5, -179.5, -174, -170)]
    (cluster,) = fit_latent_spatial([5, 5, 50, 50, 5, 5], places, spherical=True).clusters
    assert cluster.locations == (2, 3)
    assert cluster.semi_axes[0] == pytest.approx(111.2 / 2, rel=0.01)


def test_points_in_a_polygon_are_judged_against_its_area_and_density():
    rng = np.random.default_rng(6)
    points = rng.random((4000, 2))
    points = points[(points.sum(axis=1) < 1) & (rng.random(4000) < points[:, 0])]
    options = {"points": points, "region": [(0, 0), (1, 0), (0, 1)], "grid": 400}
    assert fit_latent_spatial(**options).p_value < 1e-6
    assert fit_latent_spatial(**options, background=lambda xy: xy[:, 0]).p_value > 0.05


def test_a_circle_of_points_in_a_rectangle_is_found():
    rng = np.random.default_rng(7)
    points = rng.random((3000, 2)) * (2, 1)
    points = points[within((1.4, 0.5), 0.3, points) | (rng.random(3000) < 0.2)]
    fit = fit_latent_spatial(points=points, region=[(0, 0), (2, 1)], grid=900)
    (cluster,) = fit.clusters
    assert (*cluster.centre, cluster.semi_axes[0]) == pytest.approx((1.4, 0.5, 0.3), abs=0.05)
    assert np.isin(fit.point_locations, cluster.locations).sum() == cluster.observed


def test_the_monte_carlo_test_tells_a_cluster_from_overdispersion():
    noisy = np.random.default_rng(8).negative_binomial(2, 0.1, 200)
    options = {"coordinates": MAP, "max_locations": 15, "replicates": 19}
    assert fit_latent_spatial(noisy, **options).p_value == 1 / 20
    assert fit_latent_spatial(noisy, dispersion=2, **options).p_value > 0.1
    raised = noisy * (1 + 5 * within(MAP[0], 0.15))
    assert fit_latent_spatial(raised, dispersion=2, **options).p_value == 1 / 20


@pytest.mark.parametrize(
    ("counts", "status"),
    [([0, 1, 0], "too few cases"), ([7], "no room"), ([0, 0, 9, 0, 0], "unbounded")],
)
def test_degenerate_counts_give_a_stated_result(counts, status):
    fit = fit_latent_spatial(counts, MAP[: len(counts)])
    assert fit.status == status
    assert_stated(fit)


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 40, 1e7, math.nan]), st.integers(0, 3), st.integers(0, 2)),
        min_size=1,
        max_size=9,
    ),
    st.integers(1, 3),
    st.sampled_from(["two-sided", "dense"]),
    st.sampled_from(["circle", "ellipse"]),
    st.booleans(),
)
def test_any_counts_on_any_map_give_a_stated_result(rows, k, alternative, shape, spherical):
    table = np.array(rows)
    fit = fit_latent_spatial(
        table[:, 0],
        table[:, 1:],
        None,
        k,
        alternative=alternative,
        shape=shape,
        spherical=spherical,
    )
    assert_stated(fit)
    members = [location for cluster in fit.clusters for location in cluster.locations]
    assert len(members) == len(set(members))
    assert all(cluster.locations for cluster in fit.clusters)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coordinates": None}, "Give counts and coordinates"),
        ({"counts": [1]}, "one for each of 2"),
        ({"coordinates": [(0, 0), (math.nan, 1)]}, r"coordinates\[1\]"),
        ({"coordinates": [(0, 0), (120, 1)], "spherical": True}, "latitude"),
        ({"max_share": 50}, "max_share"),
        ({"shape": "square"}, '"circle" or "ellipse"'),
    ],
)
def test_bad_arguments_are_refused_with_the_way_out(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_latent_spatial(**{"counts": [1, 2], "coordinates": MAP[:2]} | arguments)


@pytest.mark.parametrize(
    ("region", "message"), [([(0, 0), (1, 1)], "outside the region"), ([(0, 0), (0, 1)], "no area")]
)
def test_points_need_a_region_that_holds_them(region, message):
    with pytest.raises(InputError, match=message):
        fit_latent_spatial(points=[(0.5, 0.5), (2, 2)], region=region)


def test_a_region_of_several_rings_has_its_islands_and_not_its_holes():
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)], dtype=float)
    rings = [3 * square, (square + 1)[::-1], square + np.array([5, 0])]
    x, y = Grid.over(one_outline(rings), 900, False).coordinates.T
    in_the_hole = (abs(x - 1.5) < 0.5) & (abs(y - 1.5) < 0.5)
    assert (len(x), (x > 5).sum(), in_the_hole.sum()) == (900, 100, 0)


def test_a_population_is_spread_over_the_cells_and_none_is_lost():
    sites, cells = np.array([(0, 0), (0.4, 0), (3, 0)]), np.array([(0, 0), (2, 0), (3, 0.0)])
    assert spread_over(np.array([10.0, 5, 8]), sites, False, cells).tolist() == [15, 4, 4]
