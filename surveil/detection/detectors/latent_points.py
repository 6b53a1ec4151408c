"""Fits the spatial model to the cases' own points, in a region that is cut into a grid."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from surveil.detection.context import Context
from surveil.detection.detectors.latent_fits import (
    LEAST_LISTED,
    Json,
    fit_options,
    stretch_in_space,
    summary,
    window_figures,
)
from surveil.detection.detectors.latent_watch import RecentCounts
from surveil.domain.arrays import Floats, Ints
from surveil.domain.errors import CannotRunError, InputError
from surveil.domain.snapshots import Snapshot
from surveil.latent import fit_latent_spatial
from surveil.latent.spatial_sites import one_outline, spread_over


def case_points(snapshot: Snapshot, periods: int) -> tuple[Floats, Ints, bool]:
    """Returns the recent cases' points, their columns, and whether the points are in degrees.

    The points are [N, 2], and NaN for a case that has none.
    """
    cases = snapshot.cases
    for first, second in (("lat", "lon"), ("x", "y")):
        if cases is not None and first in cases.measures:
            recent = cases.row >= len(snapshot.series) - periods
            points = np.column_stack((cases.measures[first], cases.measures[second]))
            return points[recent], cases.column[recent], first == "lat"
    raise CannotRunError("`latent_spatial.region` needs cases with lat and lon, or with x and y")


def fit_points(context: Context, rings: Sequence[Floats]) -> Json:
    """Fits the model inside ``rings``, the region's outline in the points' coordinates."""
    own, geography = context.stream.settings.latent_spatial, context.stream.geography
    stretch = stretch_in_space(context, looking_back=True)
    points, columns, spherical = case_points(context.snapshot, len(stretch))
    placed = ~np.isnan(points).any(axis=1)
    background = None
    if stretch.baseline != "flat":
        if geography.coordinates is None or geography.spherical != spherical:
            raise CannotRunError(
                f"the background is `{stretch.baseline}`, which needs the locations in the same "
                "coordinates as the cases"
            )
        amounts = np.nansum(stretch.expected, axis=0)
        background = partial(spread_over, amounts, geography.coordinates, spherical)
    # The baseline's dispersion is that of whole locations, not of the grid's cells.
    of_cells = RecentCounts(stretch.counts, stretch.expected, stretch.dispersion, "flat")
    try:
        fit = fit_latent_spatial(
            points=points[placed],
            region=one_outline(rings),
            grid=own.grid,
            background=background,
            clusters=own.clusters,
            spherical=spherical,
            shape=own.shape,
            max_share=own.max_share,
            max_radius=own.max_radius or math.inf,
            **fit_options(context, own, of_cells, "latent-spatial"),
        )
    except InputError as error:
        raise InputError(f"latent_spatial.region: {error}") from None
    clusters = []
    for cluster in fit.clusters:
        homes = Counter(columns[placed][np.isin(fit.point_locations, cluster.locations)].tolist())
        ids = [geography.ids[column] for column, _ in homes.most_common()]
        clusters.append({"locations": ids} | window_figures(cluster))
    steps = (np.diff(np.unique(axis)) for axis in fit.coordinates.T)
    cells = np.column_stack((fit.coordinates, fit.probabilities.round(4)))
    return summary(context, own, fit, stretch) | {
        "clusters": clusters,
        "cases_without_a_point": int((~placed).sum()),
        "cell_size": [float(step.min()) if step.size else 0.0 for step in steps],
        "cells": cells[fit.probabilities >= LEAST_LISTED].tolist(),
    }
