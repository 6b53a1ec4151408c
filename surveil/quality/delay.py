"""Learns the reporting delay by the chain ladder, from what earlier scans would have seen.

A period's *age* is 0 in the scan that ends with it, and grows by one with each later period.
"""

from dataclasses import dataclass

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.reports import NO_TIME
from surveil.domain.timeline import Timeline
from surveil.quality.arrivals import arrivals_of, earlier_scans

MIN_SCANS = 3
"""The fewest earlier scans from which a delay is learned. One or two may be accidents."""
MATURE = 0.8
"""The completeness from which a period's final count is known well enough to learn from."""

# The default for the periods after which a count is final.
_MAX_DELAY = {"day": 28, "week": 12, "month": 6, "year": 2}
# The periods over which an earlier scan's weight halves, since a feed's delay changes.
_HALF_LIFE = {"day": 28, "week": 13, "month": 8, "year": 4}
# Scans older than this many half-lives would add a sixteenth of the weight, and are not used.
_HALF_LIVES = 4
# A daily stream needs this many of each weekday before the weekdays get their own delays.
_MIN_WEEKS = 4
# The delay of all days together counts for this many cases in each weekday's own.
_WEEKDAY_PRIOR_CASES = 10.0
# The correlation assumed of a delay that is learned from one period, which shows no spread.
_PRIOR_CORRELATION = 0.3
# At a correlation of 1 the beta-binomial has no density.
_MAX_CORRELATION = 0.95


@dataclass(frozen=True, eq=False)
class Delay:
    """Describes a stream's reporting delay. Every array is [ages], newest period first.

    completeness: the part of its final count that a period of that age usually has. It is above
        1 on a feed whose counts are mostly revised down.
    correlation: ρ in the beta-binomial variance of that part, c(1 − c)ρ: how much it differs
        from one period to the next, with the error of its estimate.
    cycle: 7 if each weekday has its own delay, else 1.
    """

    completeness: Floats
    correlation: Floats
    cycle: int

    @property
    def spread(self) -> Floats:
        """The standard deviation of the completeness."""
        return np.sqrt(_binomial_variance(self.completeness) * self.correlation)


def learns_delay(stream: Stream, timeline: Timeline, now: int) -> bool:
    """Returns whether the stream is set to learn its delay, and has had a report with a time."""
    return stream.settings.delay == "learn" and timeline.changes(NO_TIME, now + 1).size > 0


def max_delay(stream: Stream) -> int:
    """Returns the number of periods after which a count is taken as final."""
    return stream.settings.max_delay or _MAX_DELAY[stream.calendar.unit]


def learn_delay(stream: Stream, timeline: Timeline, period: int, now: int) -> Delay | None:
    """Estimates the reporting delay from the reports known at ``now``.

    Returns None for running totals, or if the report times show no delay.
    """
    if timeline.cumulative or not learns_delay(stream, timeline, now):
        return None
    unit, arrivals = stream.calendar.unit, arrivals_of(timeline)
    ages = np.arange(max_delay(stream) + 1)
    scans = np.arange(_HALF_LIVES * _HALF_LIFE[unit] + 1)[:, None]
    instants = earlier_scans(stream.calendar, period, now, len(scans))[:, None]
    # The reporting triangle is [scans, ages]: row k is what the scan of k periods ago saw.
    back = scans + ages
    known = arrivals.totals(period - back, instants)
    informative = arrivals.shows_delay(period - back, instants)
    weights = informative * 0.5 ** (scans / _HALF_LIFE[unit])
    cycle = 7 if unit == "day" and informative[1:, 0].sum() >= 7 * _MIN_WEEKS else 1
    table = _chain_ladder(known, weights, back % cycle, cycle)
    completeness = table[ages % cycle, ages]
    if (completeness == 1).all():
        return None
    finals = np.concatenate([known[0] / np.maximum(completeness, MATURE), known[1:, -1]])
    mature = np.concatenate([completeness >= MATURE, np.ones(len(scans) - 1, dtype=bool)])
    usable: Bools = (scans > 0) & mature[back] & (finals[back] > 0)
    correlation = _correlation(
        known, finals[back], table[back % cycle, ages], weights * usable, cycle
    )
    return Delay(completeness, correlation, cycle)


def _chain_ladder(known: Floats, weights: Floats, weekday: Ints, cycle: int) -> Floats:
    """Returns [cycle, ages]: each age's completeness, as the product of the ratios from it on.

    An age's ratio is the share of the cases known at the next age that were known at this age. A
    weekday's own ratio is drawn towards the ratio of all days while it rests on few cases.
    """
    before, after, weight = known[1:, :-1], known[:-1, 1:], weights[1:, :-1]
    links = before.shape[1]
    learned = ((weight > 0) & (after > 0)).sum(axis=0) >= MIN_SCANS
    slot = (weekday[1:, :-1] * links + np.arange(links)).ravel()
    early, late = (
        np.bincount(slot, (weight * cases).ravel(), cycle * links).reshape(cycle, links)
        for cases in (before, after)
    )
    pooled = (early.sum(axis=0) + 0.5) / (late.sum(axis=0) + 0.5)
    ratios = (early + _WEEKDAY_PRIOR_CASES * pooled) / (late + _WEEKDAY_PRIOR_CASES)
    ratios = np.where(learned, ratios if cycle > 1 else pooled[None], 1.0)
    table = np.ones((cycle, links + 1))
    table[:, :-1] = np.cumprod(ratios[:, ::-1], axis=1)[:, ::-1]
    return table


def _correlation(
    known: Floats, finals: Floats, fitted: Floats, weights: Floats, cycle: int
) -> Floats:
    """Returns [ages]: the beta-binomial correlation by the method of moments, plus uncertainty.

    The arrays are [scans, ages]. The uncertainty falls with the periods and the cases seen.
    """
    unit_variance = _binomial_variance(fitted)
    extra = (weights * ((known - fitted * finals) ** 2 - unit_variance * finals)).sum(axis=0)
    scale = (weights * unit_variance * finals**2).sum(axis=0)
    cases = (weights * finals).sum(axis=0)
    # Kish's effective number of periods: a few large ones teach little about the spread.
    periods = cases**2 / np.maximum(((weights * finals) ** 2).sum(axis=0), 1e-9)
    # A spread that is measured on few periods understates the next period's error.
    effective_periods = np.maximum(periods / cycle, 2)
    measured = (
        np.maximum(extra, 0)
        / np.maximum(scale, 1e-9)
        * (effective_periods + 1)
        / (effective_periods - 1)
    )
    uncertainty = _PRIOR_CORRELATION / np.maximum(periods, 1) ** 2
    uncertainty += np.where(cases > 0, cycle / (cases + cycle), 0)
    correlation: Floats = np.minimum(measured + uncertainty, _MAX_CORRELATION)
    return correlation


def _binomial_variance(completeness: Floats) -> Floats:
    return np.abs(completeness * (1 - completeness))
