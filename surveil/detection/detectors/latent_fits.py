"""Runs the papers' fits of k clusters on a snapshot, and returns them as JSON values.

A prospective search shows a fit in its result's details. In a retrospective analysis the fit is the
whole result.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from surveil.config.latent import FitSettings
from surveil.detection.context import Context
from surveil.detection.detectors.latent_backgrounds import compared, dispersion_for
from surveil.detection.detectors.latent_watch import (
    LONG_DURATIONS,
    WATCHED_DURATIONS,
    RecentCounts,
    longest,
)
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.geography import Geography
from surveil.latent import Cluster, Fit, SpatialCluster, fit_latent_spatial, fit_latent_temporal

Json = dict[str, Any]

_ALTERNATIVES = {"high": "dense", "low": "sparse", "both": "two-sided"}
LEAST_LISTED = 0.005
"""The least probability of being in a cluster for which a location or cell is listed."""

_MOST_ROUTINE_SITES = 5000
"""A scheduled scan does not fit a map with more locations than this."""


def beside(clusters: Sequence[int], fits: Iterable[Callable[[], Json]]) -> Json:
    """Runs the fits for a prospective result's details. A fit that fails costs no alert."""
    try:
        return {"fits": [fit() for fit in fits] if any(clusters) else []}
    except CannotRunError as reason:
        return {"fits": [], "fit_skipped": str(reason)}


def fit_in_time(
    context: Context,
    name: str | None,
    columns: Sequence[int],
    look: Callable[[int], RecentCounts],
    looking_back: bool = False,
) -> Json:
    """Fits the temporal model to the sum over these columns. ``look`` gives its baseline."""
    stream, own = context.stream, context.stream.settings.latent_temporal
    usual = len(context.series) if looking_back else LONG_DURATIONS * stream.max_duration

    def baseline() -> RecentCounts:
        return (
            look(own.periods)
            if own.periods
            else longest(look, stream, (*WATCHED_DURATIONS, LONG_DURATIONS))
        )

    stretch = compared(
        own,
        context.total(own.periods or usual, columns),
        own.periods or usual,
        baseline,
        looking_back,
    )
    counts, background = stretch.counts[:, 0], stretch.expected[:, 0]
    fit = fit_latent_temporal(
        counts,
        background,
        own.clusters,
        bounds=own.bounds,
        method=own.method,
        gamma_shapes=own.gamma_shapes,
        **fit_options(context, own, stretch, "latent-temporal"),
    )
    calendar, first = stream.calendar, context.snapshot.period + 1 - len(counts)

    def days(low: int, high: int) -> list[str]:
        return [
            calendar.first_day(first + low).isoformat(),
            calendar.last_day(first + high).isoformat(),
        ]

    clusters = [
        dict(zip(("start", "end"), days(cluster.first, cluster.last), strict=True))
        | {
            "start_interval": days(*cluster.first_interval),
            "end_interval": days(*cluster.last_interval),
        }
        | _figures(cluster)
        for cluster in fit.clusters
    ]
    return (
        {"series": name}
        | summary(context, own, fit, stretch)
        | {
            "clusters": clusters,
            "observed": listed(counts, 15),
            "fitted": listed(np.where(np.isnan(counts), np.nan, fit.fitted)),
            "probabilities": listed(fit.probabilities.round(4)),
        }
    )


def fit_in_space(context: Context, looking_back: bool = False) -> Json:
    """Fits the spatial model to each location's sum over the last periods."""
    own, geography = context.stream.settings.latent_spatial, context.stream.geography
    sites = sites_of(geography)
    if not looking_back and len(sites) > _MOST_ROUTINE_SITES:
        raise CannotRunError(
            f"a map of over {_MOST_ROUTINE_SITES:,} locations is fitted only when looking back"
        )
    stretch = stretch_in_space(context, looking_back)
    sums = stretch.summed(axis=0)
    fit = fit_latent_spatial(
        sums.counts[0],
        sites,
        sums.expected[0],
        own.clusters,
        spherical=geography.spherical,
        shape=own.shape,
        max_share=own.max_share,
        max_locations=own.most_locations(looking_back),
        max_radius=own.max_radius or math.inf,
        **fit_options(context, own, sums, "latent-spatial"),
    )
    likely = np.flatnonzero(fit.probabilities >= LEAST_LISTED).tolist()
    observed, background = np.nan_to_num([sums.counts[0], sums.expected[0]])
    expected = background / (background.sum() or 1) * observed.sum()

    def where(cluster: SpatialCluster) -> Json:
        """The largest excess comes first."""
        columns = sorted(cluster.locations, key=lambda i: -abs(observed[i] - expected[i]))
        return {
            "locations": [geography.ids[i] for i in columns],
            "members": [[round(observed[i]), float(expected[i])] for i in columns],
        }

    return summary(context, own, fit, stretch) | {
        "clusters": [where(cluster) | window_figures(cluster) for cluster in fit.clusters],
        "probabilities": {geography.ids[i]: round(float(fit.probabilities[i]), 4) for i in likely},
    }


def stretch_in_space(context: Context, looking_back: bool) -> RecentCounts:
    """Returns the counts and the background of the periods that the spatial fit covers."""
    stream, own = context.stream, context.stream.settings.latent_spatial
    periods = own.periods or (len(context.series) if looking_back else stream.max_duration)

    def baseline() -> RecentCounts:
        last = own.periods or stream.max_duration
        look = partial(RecentCounts.of_locations, context)
        # The search has made the forecast of its own look already.
        stretch = longest(look, stream) if last <= stream.max_duration else look(last)
        return stretch.part(slice(-last, None))

    series, population = context.series, stream.geography.population
    if series.exposure is None and population is not None:
        series = replace(series, exposure=np.broadcast_to(population, series.counts.shape))
    return compared(own, series, periods, baseline, looking_back)


def sites_of(geography: Geography) -> Floats:
    """Returns the locations' coordinates, and declines a stream without a map."""
    if geography.coordinates is None or len(geography) < 2:
        raise CannotRunError("needs two or more locations with coordinates")
    return geography.coordinates


def fit_options(context: Context, own: FitSettings, stretch: RecentCounts, detector: str) -> Json:
    """Returns the arguments that the temporal and the spatial fit share."""
    return {
        "dispersion": dispersion_for(own, stretch),
        "criterion": own.criterion,
        "alternative": _alternative(context, own),
        "replicates": own.replicates,
        "seed": context.seed(detector),
    }


def summary(context: Context, own: FitSettings, fit: Fit[Any], stretch: RecentCounts) -> Json:
    """Returns what all fits report. ``dispersion`` is the median θ, or None for Poisson counts."""
    calendar, last = context.stream.calendar, context.snapshot.period
    thetas = fit.dispersion[fit.fitted > 0]
    return {
        "start": calendar.first_day(last + 1 - len(stretch)).isoformat(),
        "end": calendar.last_day(last).isoformat(),
        "background": stretch.baseline,
        "dispersion": _finite(float(np.median(thetas))) if thetas.size else None,
        "alternative": _alternative(context, own),
        "criterion": own.criterion,
        "replicates": own.replicates,
        "status": fit.status,
        "note": fit.note,
        "log_likelihood_ratio": fit.log_likelihood_ratio,
        "p_value": fit.p_value,
        "table": [asdict(row) for row in fit.table],
    }


def window_figures(cluster: SpatialCluster) -> Json:
    outline = {"centre": list(cluster.centre), "semi_axes": list(cluster.semi_axes)}
    return outline | {"angle": cluster.angle} | _figures(cluster)


def listed(values: Floats, digits: int = 5) -> list[float | None]:
    """Returns the values rounded to significant digits, with None for NaN and infinity."""
    return [_finite(float(f"{value:.{digits}g}")) for value in values.tolist()]


def _figures(cluster: Cluster) -> Json:
    """Returns a fitted cluster's counts, rate ratio and p-values as JSON values."""
    return {
        "observed": round(cluster.observed),
        "expected": cluster.expected,
        "rate_ratio": cluster.rate_ratio,
        "standard_error": _finite(cluster.standard_error),
        "p_value": cluster.p_value,
        "wald_p_value": cluster.wald_p_value,
    }


def _alternative(context: Context, own: FitSettings) -> str:
    """Returns whether the fit seeks "dense" clusters, "sparse" ones or both."""
    return own.alternative or _ALTERNATIVES[context.stream.settings.direction]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
