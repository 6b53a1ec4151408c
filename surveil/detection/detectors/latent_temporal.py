"""Is an outbreak going on in the stream's total, in a named group of locations, or in one?"""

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
    Stretch,
    Watched,
    chain_means,
    require_high,
    with_p_values,
)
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
    look: Callable[[int], Stretch]


def subjects(context: Context) -> list[Subject]:
    stream = context.stream
    over, ids = stream.settings.latent_temporal.over, stream.geography.ids
    if over == "total":
        return [Subject(None, range(len(ids)), cache(partial(Stretch.of_sum, context)))]
    if over == "groups":
        return [
            Subject(name, columns, cache(partial(Stretch.of_sum, context, columns=columns)))
            for name, columns in _groups(stream).items()
        ]
    every = cache(partial(_locations, context))

    def look(column: int, horizon: int) -> Stretch:
        return every(horizon).part(columns=[column])

    return [Subject(name, [column], partial(look, column)) for column, name in enumerate(ids)]


def detect(context: Context, name: str) -> DetectorResult:
    stream, over = context.stream, context.stream.settings.latent_temporal.over
    require_high(stream)
    chosen, stretch = _side_by_side(context, subjects(context))
    judged = np.flatnonzero(~np.isnan(stretch.expected).all(axis=0)).tolist()
    chosen, stretch = [chosen[i] for i in judged], stretch.part(columns=judged)
    means, most = chain_means(stream, len(chosen)), stream.settings.max_clusters
    log_odds, peaks = outbreak_log_odds(
        stretch.counts, stretch.expected, stretch.dispersion, **means
    )
    # One filter ranks all the series. Only the few that are reported are traced back.
    best = np.argsort(-log_odds, stable=True)[:most].tolist()
    past = [i for i in np.argsort(-peaks, stable=True)[:most].tolist() if peaks[i] > _LEAST_PEAK]
    best = best[:1] + [i for i in best[1:] if log_odds[i] > np.log(LEAST_SHOWN)]
    seen = {i: Watched.of(context, chosen[i].columns, chosen[i].look, means) for i in best + past}
    found = (
        seen[i].finding(
            name,
            seen[i].watch.log_odds,
            seen[i].watch.probability,
            {"group": chosen[i].name} if over == "groups" else None,
            region_wide=len(chosen[i].columns) == len(stream.geography),
        )
        for i in best
    )
    test = partial(
        outbreak_p_values,
        expected=stretch.expected,
        dispersion=stretch.dispersion,
        replicates=context.replicates,
        seed=context.seed(name),
        early_stop=context.early_stop,
        **means,
    )
    findings = with_p_values(context, [finding for finding in found if finding], test)
    details: dict[str, Any] = {
        "probability": seen[best[0]].watch.probability,
        "ended": max((each.ended for each in seen.values() if each.ended), default=None),
    }
    if over != "total":
        details["series"] = [
            {"name": chosen[i].name, "probability": each.watch.probability, "ended": each.ended}
            for i, each in seen.items()
        ]
    if context.replicates:
        notable = [i for i, each in seen.items() if each.watch.probability > 0.5 or each.ended]
        fitted = [chosen[i] for i in notable or best[:1]]
        fits = (partial(fit_in_time, context, s.name, s.columns, s.look) for s in fitted)
        details |= beside(stream.settings.latent_temporal.clusters, fits)
    expected = None if over == "groups" else float(np.nansum(stretch.expected[-1]))
    return DetectorResult(name, "ok", None, findings, expected, stretch.baseline, details)


def _locations(context: Context, horizon: int) -> Stretch:
    """A share of the current total would hide a rise in every location, so it becomes a share of
    the total's forecast, with the errors of both. That is far quicker than a forecast for each."""
    own = Stretch.of_locations(context, horizon)
    if own.baseline != "share":
        return own
    total = Stretch.of_sum(context, horizon)
    shares = own.expected / np.nansum(own.expected, axis=1, keepdims=True).clip(min=1e-300)
    extra = (1 + 1 / own.dispersion) * (1 + 1 / total.dispersion) - 1
    theta = 1 / extra.clip(min=1e-15)
    return Stretch.judged(own.counts, shares * total.expected, theta, total.baseline)


def _groups(stream: Stream) -> dict[str, list[int]]:
    try:
        groups = stream.settings.latent_temporal.group_columns(stream.geography)
    except InputError as error:
        raise CannotRunError(str(error).removesuffix(".")) from None
    if not groups and not stream.zone_sets:
        raise CannotRunError("needs `latent_temporal.groups`, or a file of named zones")
    return groups or dict(stream.zone_sets)


def _side_by_side(context: Context, chosen: list[Subject]) -> tuple[list[Subject], Stretch]:
    """The subjects that have a baseline, and their watched periods."""
    horizon = WATCHED_DURATIONS * context.stream.max_duration
    if context.stream.settings.latent_temporal.over == "locations":
        return chosen, _locations(context, horizon)
    stretches, reasons = {}, []
    for subject in chosen:
        try:
            stretches[subject] = subject.look(horizon)
        except CannotRunError as reason:
            reasons.append(reason)
    if not stretches:
        raise reasons[0]
    return list(stretches), Stretch.joined(list(stretches.values()))
