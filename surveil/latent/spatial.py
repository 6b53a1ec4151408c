"""Several circular or elliptic clusters of varying size on a map (Sun 2008, chapter 3)."""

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
    Criterion,
    Question,
    check_choice,
    check_whole,
)
from surveil.latent.results import Cluster, Fit
from surveil.latent.spatial_search import SpatialMaximum, maximise_in_space
from surveil.latent.spatial_sites import Grid, nearest_site, positions
from surveil.latent.spatial_windows import Shape, Windows, lay_out


@dataclass(frozen=True)
class SpatialCluster(Cluster):
    """The window that best matches the locations' probabilities, and the ``locations`` in it.

    ``semi_axes`` are the long and the short one, in km on the sphere. ``angle`` turns the long
    one anticlockwise from east, in degrees.
    """

    locations: tuple[int, ...]
    centre: tuple[float, float]
    semi_axes: tuple[float, float]
    angle: float


@dataclass(frozen=True, eq=False)
class SpatialFit(Fit[SpatialCluster]):
    """A fit whose clusters come strongest first.

    ``coordinates``, [L, 2], are the locations, which for a region are the cells of its grid.
    ``point_locations`` has the location of each case point.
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
    """Find clusters that do not overlap, with no window size to choose.

    Centres and radii are random. In cluster j, cases arise at αⱼ times the background rate. The
    likelihood sums over all placings of the clusters, given the total. Give ``counts`` with
    ``coordinates``, ``points`` with ``coordinates``, or ``points`` with a ``region``.

    Args:
        counts: Cases at each location, [L]. NaN is a missing location.
        coordinates: Of the locations, [L, 2].
        background: Population or expected cases, [L], in any unit, or a function of an array of
            coordinates, which on a region is a density. The default is flat.
        clusters: How many, or several numbers to choose from, as ``range(1, 4)``. 0 is allowed.
        dispersion: θ, a number or [L], if counts have the variance μ + μ²/θ. "estimate" takes
            it from the residuals, and is Poisson unless they reject that.
        spherical: Coordinates are latitude and longitude in degrees, not x and y.
        points: Of single cases, [n, 2]. Each counts at the nearest location.
        region: Two opposite corners of a rectangle, or the corners of a polygon, [V, 2].
        grid: Into about how many cells a region is cut. They become the locations.
        shape: "circle" or "ellipse".
        max_share: The largest share of the background in one cluster.
        max_locations: The most locations in one cluster.
        max_radius: The largest radius, in km on the sphere. An ellipse has the circle's area.
        criterion: "bic" or "aic" chooses among ``clusters``.
        alternative: "dense" keeps each α at or above 1 and "sparse" at or below, and both make the
            tests one-sided. "two-sided" allows either.
        replicates: For a Monte Carlo p-value; each is a whole fit. 0 takes the p-value from χ².
        seed: Of the replicates, and of Monte Carlo EM, which fits more than one cluster.

    Returns:
        A fit with ``clusters``, ``alphas``, ``probabilities``, ``log_likelihood_ratio``,
        ``p_value`` and the ``table`` of k. Data that allow no sound fit are told by ``status``.

    Raises:
        InputError: An argument is wrong.
        CannotRunError: There are over 22,000 locations, or 5,000 for ellipses.
    """
    question = Question.of(clusters, criterion, alternative, replicates, seed)
    check_choice("shape", shape, get_args(Shape))
    if not isinstance(max_share, Real) or not 0 < max_share <= 1:
        raise InputError(f"max_share is {quoted(max_share)}. Give more than 0 and at most 1.")
    if not isinstance(max_radius, Real) or not max_radius >= 0:
        raise InputError(f"max_radius is {quoted(max_radius)}. Give a distance of 0 or more.")
    if max_locations is not None:
        check_whole("max_locations", max_locations, 1)
    located = np.empty(0, dtype=np.int64)
    if coordinates is not None and region is None and (counts is None) != (points is None):
        sites = positions("coordinates", coordinates, spherical)
        if not len(sites):
            raise InputError("coordinates is empty. Give a row for each location.")
        areas, centres = np.ones(len(sites)), np.ones(len(sites), dtype=np.bool_)
        if points is not None:
            located = nearest_site(positions("points", points, spherical), sites, spherical)
    elif region is not None and points is not None and counts is None and coordinates is None:
        check_whole("grid", grid, 16, 40_000)
        mesh = Grid.over(positions("region", region, spherical), grid, spherical)
        sites, areas, centres = mesh.coordinates, mesh.areas, mesh.centres
        located = mesh.locate(positions("points", points, spherical), spherical)
    else:
        raise InputError(
            "Give counts and coordinates, points and coordinates, or points and region."
        )
    cases = (
        np.bincount(located, minlength=len(sites)) if counts is None else numbers("counts", counts)
    )
    if cases.shape != areas.shape:
        raise InputError(
            f"counts has shape {cases.shape}. Give one for each of {len(sites)} locations."
        )
    density = background(sites.copy()) if callable(background) else background
    estimate = isinstance(dispersion, str) and dispersion == "estimate"
    checked = Cells.of(cases, density, math.inf if estimate else dispersion)
    cells = Cells(checked.counts, checked.background * areas, checked.dispersion)
    most = max_locations or len(sites)
    centres = centres & (cells.background > 0)
    layout = lay_out(sites, centres, bool(spherical), shape, most, float(max_radius))
    windows = Windows(layout, cells.background, max_share, most)

    def maximise(data: Cells, ks: Sequence[int]) -> Mapping[int, SpatialMaximum]:
        return maximise_in_space(windows, data, ks, question.limits, seed)

    fit = question.answer(
        cells, maximise, lambda best: _describe(question, windows, cells, best), estimate
    )
    return SpatialFit(**vars(fit), coordinates=sites, point_locations=located)


def _describe(
    question: Question, windows: Windows, cells: Cells, best: SpatialMaximum
) -> tuple[tuple[SpatialCluster, ...], Floats]:
    """Each cluster takes the window with most to gain from sites above half its top probability."""
    from scipy.special import kl_div

    inside = np.array([windows.coverage(masses) for masses in best.masses])
    layout, placing, found = windows.layout, best.likeliest.copy(), []
    for j, test in enumerate(question.wald(best.log_ratios, best.information())):
        free = windows.clear_of(np.delete(placing, j))
        gain = windows.sums(inside[j] - inside[j].max() / 2)[free]
        tied = free[gain >= gain.max() - 1e-9]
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
