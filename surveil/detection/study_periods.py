"""Builds the tables of the scans whose expected counts come from a study period, not a baseline."""

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.context import Context
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import CannotRunError, ShortHistoryError

_LEAST_DEFAULT = 36
"""The fewest periods in a study period that the user has not set."""

_FITTING_ROUNDS = 30
"""The rounds of iterative proportional fitting that fill a table's gaps."""


def study_length(stream: Stream) -> int:
    """Returns the number of periods in the study period."""
    usual = max(round(stream.calendar.per_year), _LEAST_DEFAULT, 2 * stream.max_duration)
    return stream.settings.study_period or usual


def population_table(context: Context, searched: int) -> tuple[Floats, Floats]:
    """Returns the counts and the population at risk, both [T, L] and NaN in the same cells.

    Known outbreaks are left out, except from the last ``searched`` periods, which hold windows.
    """
    counts, at_risk = _known_counts(context, searched), _at_risk(context)
    at_risk = at_risk[-len(counts) :]
    present = (at_risk > 0) & ~np.isnan(counts)
    counts, at_risk = np.where(present, counts, np.nan), np.where(present, at_risk, np.nan)
    if not present[-searched:].any():
        raise CannotRunError("no location has both a population and a count in the periods scanned")
    if (labels := weekdays(context, len(counts))) is not None:
        for day in np.unique(labels):
            rows = labels == day
            at_risk[rows] *= np.nansum(counts[rows]) / (np.nansum(at_risk[rows]) or 1)
    return counts, at_risk


def permutation_table(context: Context, searched: int) -> Floats:
    """Returns the counts of the study period, [T, L].

    Gaps and known outbreaks before the last ``searched`` periods are filled in.
    """
    if len(context.stream.geography) < 2:
        raise CannotRunError("needs several locations")
    counts = _known_counts(context, searched)
    require_comparison(context, len(counts))
    if np.isnan(counts[-searched:]).all():
        raise CannotRunError("no location has a count in the periods scanned")
    gaps = np.isnan(counts)
    gaps[-searched:] = False
    labels = weekdays(context, len(counts))
    if labels is None:
        labels = np.zeros(len(counts), np.int64)
    for label in np.unique(labels[gaps.any(axis=1)]):
        rows = labels == label
        counts[rows] = _filled(counts[rows], gaps[rows])
    return counts


def require_comparison(context: Context, periods: int) -> None:
    """Declines a table that is shorter than twice the longest window.

    A window can stand out in time only if there are as many periods again to compare it with.
    """
    stream = context.stream
    needed = stream.calendar.span(2 * stream.max_duration)
    if study_length(stream) < 2 * stream.max_duration:
        raise CannotRunError(f"needs a `study_period` of {needed}, twice `max_duration`")
    if periods < 2 * stream.max_duration:
        raise ShortHistoryError(f"needs {needed} of history, has {periods}")


def weekdays(context: Context, periods: int) -> Ints | None:
    """Returns the weekday of each of the last periods, or None if the stream does not adjust."""
    if context.stream.settings.adjust_for_weekday and context.stream.calendar.unit == "day":
        return context.series.first_days[-periods:] % 7
    return None


def _known_counts(context: Context, searched: int) -> Floats:
    """Returns the study period's counts, with NaN in known outbreaks before the windows."""
    series, length = context.series, study_length(context.stream)
    counts = series.counts[-length:].copy()
    if series.excluded is not None:
        counts[:-searched][series.excluded[-length:][:-searched]] = np.nan
    return counts


def _at_risk(context: Context) -> Floats:
    """Returns the size of each cell, [all periods, L].

    That is the denominator, or else the person-days, or else the source's expected count.
    """
    stream, series, snapshot = context.stream, context.series, context.snapshot
    people = stream.geography.population
    if snapshot.series.exposure is not None:
        return snapshot.series.exposure
    edges = stream.calendar.first_days(np.arange(series.first_period, series.last_period + 2))
    days: Floats = np.diff(edges)[:, None].astype(float)
    if snapshot.completeness is not None:
        days *= snapshot.completeness[:, None]
    if stream.populations is not None:
        return days * stream.populations.at((edges[:-1] + edges[1:]) // 2)
    if people is not None:
        return days * people
    if series.expected is not None:
        return series.expected
    if len(stream.geography) == 1:
        return days
    raise CannotRunError(
        "needs a population column among the locations, a `populations` file, or denominators"
    )


def _filled(counts: Floats, gaps: Bools) -> Floats:
    """Fills the gaps with what the margins of the known cells imply, by proportional fitting.

    Left empty, one gap would blind the scan to its location for the whole study period. The fit
    includes the windows' own cases, so the filled cells are no evidence of a cluster.
    """
    known, cases = (~np.isnan(counts)).astype(float), np.nan_to_num(counts)
    by_period, by_location = cases.sum(axis=1), cases.sum(axis=0)
    places = np.ones(counts.shape[1])
    for _ in range(_FITTING_ROUNDS):
        times = by_period / np.maximum(known @ places, 1e-12)
        places = by_location / np.maximum(times @ known, 1e-12)
    # Rounding the running sum keeps each location's total, which is all that the scan uses.
    running = np.round(np.cumsum(np.outer(times, places) * gaps, axis=0))
    return np.where(gaps, np.diff(running, axis=0, prepend=0), counts)
