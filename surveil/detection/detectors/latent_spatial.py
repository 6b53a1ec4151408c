"""Asks whether an outbreak is going on in some part of the map."""

import math
from collections.abc import Sequence
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import expit

from surveil.detection.context import Context
from surveil.detection.detectors.latent_fits import beside, fit_in_space, sites_of
from surveil.detection.detectors.latent_watch import (
    LEAST_SHOWN,
    RecentCounts,
    WatchedSeries,
    chain_means,
    longest,
    require_high,
    with_p_values,
)
from surveil.domain.findings import DetectorResult
from surveil.latent import MapWatch, neighbourhoods


def detect(context: Context, name: str) -> DetectorResult:
    """Finds the places likely to be in an outbreak, and dates each from the sum of its counts."""
    stream, own = context.stream, context.stream.settings.latent_spatial
    require_high(stream)
    windows = neighbourhoods(
        sites_of(stream.geography),
        stream.geography.spherical,
        own.shape,
        own.most_locations(looking_back=False),
        own.max_radius or math.inf,
    )
    every, means = cache(partial(RecentCounts.of_locations, context)), chain_means(stream)
    stretch = longest(every, stream)
    recent = stretch.part(slice(-stream.max_duration, None))
    watch = MapWatch(
        windows,
        recent.expected,
        recent.dispersion,
        max_share=own.max_share,
        **chain_means(stream, len(stream.geography), together=True),
    )

    def look(columns: Sequence[int], horizon: int) -> RecentCounts:
        return every(horizon).part(columns=columns).summed(axis=1)

    found, probabilities, ends = [], list[float](), []
    for place in islice(watch.places(recent.counts), context.max_clusters):
        chance = float(expit(place.log_odds))
        if probabilities and chance < LEAST_SHOWN:
            break
        seen = WatchedSeries.of(
            context, place.locations, partial(look, place.locations), means, len(stretch)
        )
        probabilities.append(chance * seen.watch.probability)
        if chance > 0.5 and seen.ended:
            ends.append(seen.ended)
        since = stretch.part(slice(seen.watch.start, None), place.locations)
        observed, expected = np.nansum([since.counts, since.expected], axis=1).tolist()
        members = tuple(zip(map(round, observed), expected, strict=True))
        if finding := seen.finding(name, place.log_odds, probabilities[-1], members=members):
            found.append(finding)
    test = partial(
        watch.p_values,
        replicates=context.replicates,
        seed=context.seed(name),
        early_stop=context.early_stop,
    )
    findings = with_p_values(context, sorted(found, key=lambda each: -each.score), test)
    details: dict[str, Any] = {"probability": max(probabilities), "ended": max(ends, default=None)}
    if context.replicates:
        details |= beside(own.clusters, [partial(fit_in_space, context)])
    total = float(np.nansum(recent.expected[-1]))
    return DetectorResult(name, "ok", None, findings, total, stretch.baseline, details)
