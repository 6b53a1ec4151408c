"""Fits circular or elliptic clusters of varying size to a map (Sun 2008, chapter 3)."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Floats, Ints
from surveil.domain.errors import InputError, quoted
from surveil.latent.cells import Cells, numbers
from surveil.latent.inference import (
    Alternative,
    CaseScan,
    Criterion,
    check_choice,
    check_whole,
)
from surveil.latent.results import Cluster, Fit
from surveil.latent.spatial_search import SpatialMaximum, maximise_in_space
from surveil.latent.spatial_sites import Grid, nearest_site, positions
from surveil.latent.spatial_windows import Shape, Windows, lay_out

_GAIN_TOLERANCE = 1e-9
"""Windows whose gains differ by no more than this are tied."""


@dataclass(frozen=True)
class SpatialCluster(Cluster):
    """A circle or an ellipse whose rate differs from the background rate.

    The outline is the window that best matches the locations' probabilities of lying in the
    cluster. ``Cluster`` describes the inherited fields.

    locations: the indices of the locations inside the outline.
    centre: the coordinates of the outline's centre.
    semi_axes: the long and the short semi-axis, in km if the coordinates are spherical.
    angle: the direction of the long axis, in degrees anticlockwise from east.
    """

    locations: tuple[int, ...]
    centre: tuple[float, float]
    semi_axes: tuple[float, float]
    angle: float


@dataclass(frozen=True, eq=False)
class SpatialFit(Fit[SpatialCluster]):
    """The result of ``fit_latent_spatial``: a ``Fit`` whose clusters come strongest first.

    coordinates: [L, 2], the locations. For a region, these are the cells of its grid.
    point_locations: the index of the location at which each of the ``points`` was counted.
    """

    coordinates: Floats
    point_locations: Ints


def fit_latent_spatial(
    counts: ArrayLike | None = None,
    coordinates: ArrayLike | None = None,
    background: ArrayLike | Callable[[Floats], ArrayLike] | None = None,
    clusters: int | Iterable[int] = 1,
    *,
    dispersion: ArrayLike | Literal["estimate"] = math.inf,
    spherical: bool = False,
    points: ArrayLike | None = None,
    region: ArrayLike | None = None,
    grid: int = 2500,
    shape: Shape = "circle",
    max_share: float = 0.5,
    max_locations: int | None = None,
    max_radius: float = math.inf,
    criterion: Criterion = "bic",
    alternative: Alternative = "dense",
    replicates: int = 0,
    seed: int = 1,
) -> SpatialFit:
    """Finds clusters of cases on a map, with no window size to choose.

    >>> coordinates = [(x, y) for x in range(5) for y in range(5)]
    >>> counts = [20 if x + y <= 1 else 4 for x, y in coordinates]
    >>> fit = fit_latent_spatial(counts, coordinates)
    >>> fit.clusters[0].locations, round(fit.clusters[0].rate_ratio), fit.p_value < 0.001
    ((0, 1, 5), 5, True)

    In the model, clusters have random centres and radii, and do not overlap. In cluster j, cases
    arise at αⱼ times the background rate. The likelihood sums over all possible positions of the
    clusters, given the total number of cases. Give ``counts`` with ``coordinates``, ``points`` with
    ``coordinates``, or ``points`` with a ``region``.

    counts: the cases at each location, [locations]. NaN is a missing location.
    coordinates: the position of each location, [locations, 2].
    background: the population or the expected cases, [locations], in any unit. It may also be a
        function, which is called with the array of coordinates. On a region it is a density. The
        default is flat.
    clusters: the number of clusters to fit, from 0 to 20, or several numbers to choose from, such
        as ``range(1, 4)``. Include 0 to allow the answer that there is no cluster.
    dispersion: θ in variance = mean + mean²/θ, as one number or one for each location. The default,
        inf, means Poisson counts. "estimate" takes θ from the residuals, and keeps Poisson unless
        they reject it.
    spherical: if true, all positions are latitude and longitude in degrees, not x and y.
    points: the position of each case, [cases, 2], in place of ``counts``. Each case is counted at
        the nearest location.
    region: the study area, as two opposite corners of a rectangle or as the corners of a polygon,
        [corners, 2].
    grid: roughly the number of cells into which ``region`` is cut. The cells become the locations.
    shape: "circle" or "ellipse", the shape of the clusters.
    max_share: the largest share of the background that one cluster may hold.
    max_locations: the most locations that one cluster may hold. None sets no limit.
    max_radius: the largest radius of a cluster, in km if ``spherical``. An ellipse's radius is that
        of the circle with the same area.
    criterion: "bic" or "aic", the criterion that chooses among the numbers in ``clusters``.
    alternative: "dense" keeps each rate ratio α at or above 1, and "sparse" at or below 1; both
        make the tests one-sided. "two-sided" allows any α.
    replicates: the most data sets to draw under the null hypothesis for a Monte Carlo p-value. Each
        costs a whole fit. With 0, the p-value comes from the χ² distribution.
    seed: the random seed of the replicates, and of Monte Carlo EM, which fits the models with more
        than one cluster.

    Returns a ``SpatialFit``, whose main attributes are:

    clusters: a ``SpatialCluster`` for each cluster, the strongest first.
    alphas: each cluster's rate ratio.
    log_likelihood_ratio, p_value: the test of the chosen model against no cluster.
    probabilities, fitted: each location's chance of lying in a cluster, and its fitted count.
    table: the likelihood, AIC and BIC for each number of clusters that was fitted.
    status, note: "ok", or why the data allow no sound fit, and the same as a sentence. Such data
        raise no error.

    Raises InputError, a ValueError, for an argument that is not valid, and CannotRunError for a map
    of more than about 22,000 locations, or 5,000 for ellipses.
    """
    question = CaseScan.of(clusters, criterion, alternative, replicates, seed)
    check_choice("shape", shape, get_args(Shape))
    if not isinstance(max_share, Real) or not 0 < max_share <= 1:
        raise InputError(f"max_share is {quoted(max_share)}. Give more than 0 and at most 1.")
    if not isinstance(max_radius, Real) or not max_radius >= 0:
        raise InputError(f"max_radius is {quoted(max_radius)}. Give a distance of 0 or more.")
    if max_locations is not None:
        check_whole("max_locations", max_locations, 1)
    point_locations = np.empty(0, dtype=np.int64)
    if coordinates is not None and region is None and (counts is None) != (points is None):
        sites = positions("coordinates", coordinates, spherical)
        if not len(sites):
            raise InputError("coordinates is empty. Give a row for each location.")
        areas, centres = np.ones(len(sites)), np.ones(len(sites), dtype=np.bool_)
        if points is not None:
            point_locations = nearest_site(positions("points", points, spherical), sites, spherical)
    elif region is not None and points is not None and counts is None and coordinates is None:
        check_whole("grid", grid, 16, 40_000)
        mesh = Grid.over(positions("region", region, spherical), grid, spherical)
        sites, areas, centres = mesh.coordinates, mesh.areas, mesh.centres
        point_locations = mesh.locate(positions("points", points, spherical), spherical)
    else:
        raise InputError(
            "Give counts and coordinates, points and coordinates, or points and region."
        )
    cases = (
        np.bincount(point_locations, minlength=len(sites))
        if counts is None
        else numbers("counts", counts)
    )
    if cases.shape != areas.shape:
        raise InputError(
            f"counts has shape {cases.shape}. Give one for each of {len(sites)} locations."
        )
    density = background(sites.copy()) if callable(background) else background
    estimate = isinstance(dispersion, str) and dispersion == "estimate"
    checked = Cells.of(cases, density, math.inf if estimate else dispersion)
    cells = Cells(checked.counts, checked.background * areas, checked.dispersion)
    max_sites = max_locations or len(sites)
    centres = centres & (cells.background > 0)
    layout = lay_out(sites, centres, bool(spherical), shape, max_sites, float(max_radius))
    windows = Windows(layout, cells.background, max_share, max_sites)

    def maximise(data: Cells, ks: Sequence[int]) -> Mapping[int, SpatialMaximum]:
        return maximise_in_space(windows, data, ks, question.limits, seed)

    fit = question.answer(
        cells, maximise, lambda best: _describe(question, windows, cells, best), estimate
    )
    return SpatialFit(**vars(fit), coordinates=sites, point_locations=point_locations)


def _describe(
    question: CaseScan, windows: Windows, cells: Cells, best: SpatialMaximum
) -> tuple[tuple[SpatialCluster, ...], Floats]:
    """Returns the clusters, strongest first, and each site's chance of lying in each, [k, L].

    A site's gain is its probability of lying in the cluster, less half of the highest such
    probability. Each cluster is reported as the window with the greatest total gain that overlaps
    no other cluster. Of tied windows, the smallest is taken.
    """
    from scipy.special import kl_div

    inside = np.array([windows.coverage(masses) for masses in best.masses])
    layout, placing, found = windows.layout, best.likeliest.copy(), []
    for j, test in enumerate(question.wald(best.log_ratios, best.information())):
        free = windows.clear_of(np.delete(placing, j))
        gain = windows.sums(inside[j] - inside[j].max() / 2)[free]
        tied = free[gain >= gain.max() - _GAIN_TOLERANCE]
        window = placing[j] = tied[windows.levels[tied].argmin()]
        centre, form = divmod(int(windows.rows[window]), len(layout.forms))
        aspect, angle, _ = layout.forms[form].tolist()
        radius, members = float(layout.radii[windows.levels[window]]), windows.members(window)
        found.append(
            SpatialCluster(
                *test,
                observed=float(cells.counts[members].sum()),
                expected=float(cells.expected[members].sum()),
                locations=tuple(members[cells.background[members] > 0].tolist()),
                centre=tuple(layout.centres[centre].tolist()),
                semi_axes=(radius * math.sqrt(aspect), radius / math.sqrt(aspect)),
                angle=math.degrees(angle),
            )
        )
    order = np.argsort([-kl_div(cluster.observed, cluster.expected) for cluster in found])
    return tuple(found[j] for j in order), inside[order]
