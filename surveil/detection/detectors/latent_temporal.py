"""Asks whether an outbreak is going on in the total, in a named group of locations, or in one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.context import Context
from surveil.detection.detectors.latent_fits import beside, fit_in_time
from surveil.detection.detectors.latent_watch import (
    LEAST_SHOWN,
    WATCHED_DURATIONS,
    Means,
    RecentCounts,
    WatchedSeries,
    chain_means,
    require_high,
    with_p_values,
)
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError, InputError
from surveil.domain.findings import DetectorResult
from surveil.latent import outbreak_log_odds, outbreak_p_values

_LEAST_PEAK = 0.1
"""A series that never had this probability is not searched for an outbreak that has ended."""


@dataclass(frozen=True, eq=False)
class Subject:
    """A series to watch. ``name`` is a group's name, a location's id, or None for the total."""

    name: str | None
    columns: Sequence[int]
    look: Callable[[int], RecentCounts]


def subjects(context: Context) -> list[Subject]:
    """Returns the series that the stream's ``over`` setting asks to watch."""
    stream = context.stream
    over, ids = stream.settings.latent_temporal.over, stream.geography.ids
    if over == "total":
        return [Subject(None, range(len(ids)), cache(partial(RecentCounts.of_sum, context)))]
    if over == "groups":
        return [
            Subject(name, columns, cache(partial(RecentCounts.of_sum, context, columns=columns)))
            for name, columns in _groups(stream).items()
        ]
    every = cache(partial(_locations, context))

    def look(column: int, horizon: int) -> RecentCounts:
        return every(horizon).part(columns=[column])

    return [Subject(name, [column], partial(look, column)) for column, name in enumerate(ids)]


def detect(context: Context, name: str) -> DetectorResult:
    """Finds the series that are likely to be in an outbreak now.

    Each series is judged by the short or the long look, whichever gives it the higher odds.
    """
    stream, own = context.stream, context.stream.settings.latent_temporal
    require_high(stream)
    chosen = subjects(context)
    looks = _looks(context, chosen)
    judged = np.array([~np.isnan(look.expected).all(axis=0) for look in looks])
    means = chain_means(stream, int(judged.any(axis=0).sum()))
    # One filter ranks all the series. Only the few that are reported are traced back.
    filtered = [outbreak_log_odds(s.counts, s.expected, s.dispersion, **means) for s in looks]
    log_odds, peaks = np.where(judged, np.swapaxes(filtered, 0, 1), -np.inf).max(axis=1)
    best = _highest(log_odds, np.log(LEAST_SHOWN), context) or [int(log_odds.argmax())]
    seen, ends = {}, {}
    for i in dict.fromkeys(best + _highest(peaks, _LEAST_PEAK, context)):
        horizons = [len(look) for look, has in zip(looks, judged[:, i], strict=True) if has]
        both = [
            WatchedSeries.of(context, chosen[i].columns, chosen[i].look, means, h) for h in horizons
        ]
        seen[i] = max(both, key=lambda each: each.watch.log_odds)
        ended = (each.ended for each in both if each.ended and seen[i].watch.probability <= 0.5)
        ends[i] = max(ended, default=None)
    prior_log_odds = float(np.log(means["mean_length"] / means["mean_wait"]))
    found = (
        seen[i].finding(
            name,
            seen[i].watch.log_odds,
            seen[i].watch.probability,
            {"group": chosen[i].name} if own.over == "groups" else None,
            region_wide=len(chosen[i].columns) == len(stream.geography),
            log_likelihood_ratio=seen[i].watch.log_odds - prior_log_odds,
        )
        for i in best
    )
    test = partial(_p_values, context, name, looks, means)
    findings = with_p_values(context, [finding for finding in found if finding], test)
    details: dict[str, Any] = {
        "probability": seen[best[0]].watch.probability,
        "ended": max(filter(None, ends.values()), default=None),
    }
    if own.over != "total":
        details["series"] = [
            {"name": chosen[i].name, "probability": each.watch.probability, "ended": ends[i]}
            for i, each in seen.items()
        ]
    if context.replicates:
        notable = [i for i, each in seen.items() if each.watch.probability > 0.5 or ends[i]]
        fitted = [chosen[i] for i in notable or best[:1]]
        fits = (partial(fit_in_time, context, s.name, s.columns, s.look) for s in fitted)
        details |= beside(own.clusters, fits)
    expected = None if own.over == "groups" else float(np.nansum(looks[0].expected[-1]))
    return DetectorResult(name, "ok", None, findings, expected, looks[0].baseline, details)


def _highest(values: Floats, least: float, context: Context) -> list[int]:
    """Returns the positions of the highest values above ``least``, at most ``max_clusters``."""
    order = np.argsort(-values, stable=True)[: context.max_clusters]
    return [int(i) for i in order if values[i] > least]


def _p_values(
    context: Context, name: str, looks: Sequence[RecentCounts], means: Means, scores: list[float]
) -> list[float]:
    """Returns Bonferroni p-values: the sum of the chances that each look reaches a score."""
    total = np.zeros(len(scores))
    for look in looks:
        judged = look.part(columns=np.flatnonzero(~np.isnan(look.expected).all(axis=0)).tolist())
        total += outbreak_p_values(
            scores,
            judged.expected,
            judged.dispersion,
            replicates=context.replicates,
            seed=context.seed(name),
            early_stop=context.early_stop,
            **means,
        )
    return [min(p_value, 1.0) for p_value in total.tolist()]


def _locations(context: Context, horizon: int) -> RecentCounts:
    """Returns each location's last periods, with a forecast that does not follow the total.

    A share of the current total would hide a rise in every location. So the share is applied to the
    total's forecast, with the errors of both, which is far quicker than a forecast for each
    location.
    """
    own = RecentCounts.of_locations(context, horizon)
    if own.baseline != "share":
        return own
    total = RecentCounts.of_sum(context, horizon)
    shares = own.expected / np.nansum(own.expected, axis=1, keepdims=True).clip(min=1e-300)
    extra = (1 + 1 / own.dispersion) * (1 + 1 / total.dispersion) - 1
    theta = 1 / extra.clip(min=1e-15)
    return RecentCounts.judged(own.counts, shares * total.expected, theta, total.baseline)


def _groups(stream: Stream) -> dict[str, list[int]]:
    """Returns the columns of each named group of locations."""
    try:
        groups = stream.settings.latent_temporal.group_columns(stream.geography)
    except InputError as error:
        raise CannotRunError(str(error).removesuffix(".")) from None
    if not groups and not stream.zone_sets:
        raise CannotRunError("needs `latent_temporal.groups`, or a file of named zones")
    return groups or dict(stream.zone_sets)


def _looks(context: Context, chosen: Sequence[Subject]) -> list[RecentCounts]:
    """Returns each look that the history allows, shortest first, with a column for every series."""
    stream, looks, reasons = context.stream, [], list[CannotRunError]()

    def attempt(look: Callable[[int], RecentCounts], horizon: int) -> RecentCounts:
        try:
            return look(horizon)
        except CannotRunError as reason:
            reasons.append(reason)
            nothing = np.full((min(horizon, len(context.series)), 1), np.nan)
            return RecentCounts(nothing, nothing, nothing, "")

    each = [subject.look for subject in chosen]
    if stream.settings.latent_temporal.over == "locations":
        each = [partial(_locations, context)]
    for durations in WATCHED_DURATIONS:
        look = RecentCounts.joined([attempt(own, durations * stream.max_duration) for own in each])
        if not np.isnan(look.expected).all():
            looks.append(look)
    if not looks:
        raise reasons[0] if reasons else CannotRunError("no series has a baseline")
    return looks
