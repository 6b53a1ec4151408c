"""Decides which cells of the incomplete periods can be scanned, and how complete they are.

The scans take one completeness for a period. So a location that runs well ahead of the others, or
behind them, waits until they have drawn level, and so does a count that comes all at once.
"""

from dataclasses import dataclass

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.forecasts import Series
from surveil.domain.periods import SECOND
from surveil.domain.reports import NO_TIME
from surveil.domain.timeline import Timeline
from surveil.quality.arrivals import arrivals_of, earlier_scans, known_cells, lists_zeros
from surveil.quality.delay import LEAST_SCANS, MATURE, Delay, max_delay
from surveil.quality.noise import margin, upper_limit
from surveil.quality.silences import least_periods

# The earlier scans that show a location's pace. They are few, since a pace can change.
_SCANS = 10
# The periods that show a location's usual count.
_USUAL_PERIODS = 28
# A period this complete has no cell worth waiting for.
_COMPLETE = 0.9995
# A count that is late in more than this part of the scans is *often* late.
_OFTEN = 0.1
# A count of cases that come one by one is large if it is empty with at most this chance. That is
# well under ``_OFTEN``, so a large count that is often empty comes all at once.
_EMPTY_BY_CHANCE = _OFTEN / 3
# Completeness is capped at this in that test, so that a large count has about three cases or more.
_MOST_COMPLETENESS = 0.7
# A location within this part of the others' pace is level with them, however many cases it has.
_TOLERANCE = 0.15
# A fast location is set against less than its whole count, so it needs this multiple of that count
# to be scanned at once.
_FAST_MULTIPLE = 3
# One location needs this multiple of its usual count to show an outbreak in a period that has
# hardly begun to arrive. A location that merely reports early has its usual count.
_OUTBREAK_MULTIPLE = 2
# Completeness is *erratic* if its standard deviation is this part of its mean. It is then taken to
# be the second figure's standard deviations higher, which few early batches exceed.
_ERRATIC, _CAUTION = 0.3, 2.5
# A location has stopped reporting only if it would usually have had this many cases meanwhile.
_LEAST_MISSED = 10


@dataclass(frozen=True, eq=False)
class Pace:
    """How far the reports have come.

    completeness: [T], of the cells that are not waiting.
    waiting: [T, L], the cells that are left out until more has arrived.
    """

    completeness: Floats
    waiting: Bools


def pace_of(
    stream: Stream, timeline: Timeline, period: int, now: int, counts: Floats, delay: Delay
) -> Pace:
    """The pace of a stream that has a delay. ``counts`` is [T, L], as known at ``now``."""
    completeness, waiting = np.ones(len(counts)), np.zeros(counts.shape, dtype=bool)
    part, spread = (each[: len(counts)].copy() for each in (delay.completeness, delay.spread))
    # These views are by age, newest first.
    newest, held = counts[::-1], waiting[::-1]
    ages = int(np.flatnonzero(part < _COMPLETE).max(initial=-1)) + 1
    if ages and (earlier := _earlier_cells(stream, timeline, period, now, newest, delay, ages)):
        known, final = earlier
        listed = lists_zeros(stream, timeline)
        whole, late = _often_late(known, final, part[:ages], listed)
        left_out = (whole & (known == 0)) | (np.isnan(known) & (whole | listed))
        known, final = np.where(left_out, 0, np.nan_to_num(known)), np.where(left_out, 0, final)
        apart = _out_of_step(*_without_the_oddest(known, final))
        waits = apart & ~_already_high(newest[:ages], known, final, apart)
        held[:ages] = waits | (whole & (newest[:ages] == 0))
        held[:ages] |= np.isnan(newest[:ages]) & (whole | late)
        cases, finals = ((each * ~apart).sum(axis=2) for each in (known, final))
        changed = (apart | whole | late).any(axis=1) & ((finals > 0).sum(axis=0) >= LEAST_SCANS)
        for age in np.flatnonzero(changed):
            part[age], spread[age] = _mean_and_spread(cases[:, age], finals[:, age])
    least = stream.settings.min_completeness
    thin = part < least
    arrived = _completeness_in_an_outbreak(newest, part)
    outbreak = thin & ~np.isnan(arrived)
    held[: len(part)][thin & ~outbreak] = True
    part[outbreak], spread[outbreak] = arrived[outbreak], 0
    completeness[::-1][: len(part)] = _cautious(np.maximum(part, least), spread)
    return Pace(completeness, waiting)


def pace_of_running_totals(
    stream: Stream, timeline: Timeline, period: int, now: int, periods: int
) -> Pace | None:
    """The pace of running totals, or None if no cell waits.

    A running total comes whole or not at all, so a cell waits only where totals are often late.
    """
    ages = min(max_delay(stream), periods)
    if not np.isnan(known_cells(timeline, period, 1, now)).any():
        return None
    cycle = 7 if stream.calendar.unit == "day" else 1
    scans = cycle * np.arange(1, _SCANS + 1)
    instants = earlier_scans(stream.calendar, period, now, int(scans[-1]) + 1)[scans]
    used = arrivals_of(timeline).teach(period - scans, instants)
    if used.sum() < LEAST_SCANS:
        return None
    present = ~np.isnan(known_cells(timeline, period, int(scans[-1]) + ages, now))
    came = present[scans[used, None] + np.arange(ages)]
    late = came & np.isnan(_seen_then(timeline, period, scans[used], instants[used], ages))
    waiting = np.zeros((periods, len(stream.geography)), dtype=bool)
    waiting[::-1][:ages] = _often(late, came) & (present[:ages].cumsum(axis=0) == 0)
    return Pace(np.ones(periods), waiting)


def cut_off(stream: Stream, timeline: Timeline, now: int, series: Series) -> Bools:
    """[T, L]: the last cells of the locations that have stopped reporting while others go on.

    Where reports take time, those cells lack what was still to come, and the others look high.
    A cell that is high even so is scanned.
    """
    calendar, width = stream.calendar, series.counts.shape[1]
    rows = slice(timeline.period.searchsorted(series.last_period - max_delay(stream)), None)
    known = timeline.since[rows] <= now
    heard = np.full(width, NO_TIME)
    np.maximum.at(heard, timeline.column[rows][known], timeline.since[rows][known])
    cells, length = np.zeros(series.counts.shape, dtype=bool), calendar.days * 86_400 * SECOND
    quiet = np.where(heard > NO_TIME, heard.max() - heard.astype(float), 0) / length
    for column in np.flatnonzero(quiet >= least_periods(stream)):
        last = calendar.last_complete(int(heard[column])) - series.first_period
        start, counts = max(last + 1 - stream.max_duration, 0), series.counts[:, column]
        usual = np.nansum(counts[:start][-_USUAL_PERIODS:]) / max(min(start, _USUAL_PERIODS), 1)
        if quiet[column] * usual >= _LEAST_MISSED:
            cells[start:, column] = ~(counts[start:] > upper_limit(usual))
    return cells


def _seen_then(timeline: Timeline, period: int, scans: Ints, instants: Ints, ages: int) -> Floats:
    """[scans, ages, L]: what the scans of so many periods ago saw."""
    pairs = zip(scans.tolist(), instants.tolist(), strict=True)
    return np.stack([known_cells(timeline, period - k, ages, instant) for k, instant in pairs])


def _earlier_cells(
    stream: Stream,
    timeline: Timeline,
    period: int,
    now: int,
    newest: Floats,
    delay: Delay,
    ages: int,
) -> tuple[Floats, Floats] | None:
    """[scans, ages, L] twice: what recent scans saw, and what those cells have come to."""
    first = int(np.flatnonzero(delay.completeness < MATURE).max(initial=0)) // delay.cycle + 1
    scans = delay.cycle * np.arange(first, first + _SCANS)
    instants = earlier_scans(stream.calendar, period, now, int(scans[-1]) + 1)[scans]
    back = scans[:, None] + np.arange(ages)
    teaches = arrivals_of(timeline).teach(period - back, instants[:, None]) & (back < len(newest))
    used = teaches[:, 0]
    if used.sum() < LEAST_SCANS:
        return None
    known = _seen_then(timeline, period, scans[used], instants[used], ages)
    part = delay.completeness[np.minimum(back[used], len(delay.completeness) - 1)]
    final = newest[np.minimum(back[used], len(newest) - 1)] / part[:, :, None]
    counted = teaches[used, :, None] & ~np.isnan(final)
    return np.where(counted, known, 0), np.where(counted, final, 0)


def _often_late(known: Floats, final: Floats, part: Floats, listed: bool) -> tuple[Bools, Bools]:
    """[ages, L] twice: where a count often comes all at once, and where a row is often late.

    Cases that come one by one seldom leave a cell empty whose final count is large enough.
    """
    least = np.log(_EMPTY_BY_CHANCE) / np.log1p(-np.clip(part, 1e-6, _MOST_COMPLETENESS))
    large = final >= least[:, None]
    mostly_large = 2 * large.sum(axis=0) >= len(known)
    whole = _often(large & ~(known > 0), large) & mostly_large
    # A location whose counts are not large shows the same by having nothing, scan after scan.
    whole |= (final.sum(axis=0) >= 2 * least[:, None]) & ~(known > 0).any(axis=0)
    late = _often(np.isnan(known), final > 0) if listed else np.zeros_like(whole)
    return whole, late


def _often(happened: Bools, could: Bools) -> Bools:
    """[ages, L]: where something happened often, in that location or in all of them together.

    The arguments are [scans, ages, L]. Once is not often, however few the chances were.
    """
    times, chances = happened.sum(axis=0), could.sum(axis=0)
    overall = times.sum(axis=1) > _OFTEN * chances.sum(axis=1)
    often: Bools = overall[:, None] | ((times >= 2) & (times > _OFTEN * chances))
    return often


def _completeness_in_an_outbreak(newest: Floats, part: Floats) -> Floats:
    """[ages]: the completeness of each period that already has more cases than a complete one.

    The excess may be in the total or in one location. The completeness is then the part of their
    usual cases that the other locations have. It is NaN for the other periods.

    An outbreak's own first reports can make the delay look long, and must not hide it.
    """
    mature = int(np.flatnonzero(part < MATURE).max(initial=-1)) + 1
    earlier, counts = (
        np.nan_to_num(each) for each in (newest[mature:][:_USUAL_PERIODS], newest[: len(part)])
    )
    if not len(earlier):
        return np.full(len(part), np.nan)
    usual, total = earlier.mean(axis=0), earlier.sum() / len(earlier)
    high = counts > upper_limit(_OUTBREAK_MULTIPLE * usual)
    others = ((counts * ~high).sum(axis=1) + 1e-9) / (~high @ usual + 1e-9)
    above = high.any(axis=1) | (counts.sum(axis=1) > upper_limit(total))
    return np.where(above, np.minimum(others, 1), np.nan)


def _without_the_oddest(known: Floats, final: Floats) -> tuple[Floats, Floats]:
    """[ages, L] twice: the sums over all scans but each location's furthest from the others' pace.

    One revised count is no habit, and is likeliest where there is an outbreak.
    """
    part = known.sum(axis=2, keepdims=True) / np.maximum(final.sum(axis=2, keepdims=True), 1e-9)
    kept = np.arange(len(known))[:, None, None] != np.abs(part * final - known).argmax(axis=0)
    return (known * kept).sum(axis=0), (final * kept).sum(axis=0)


def _already_high(newest: Floats, known: Floats, final: Floats, apart: Bools) -> Bools:
    """[ages, L]: the incomplete cells that already exceed the location's usual final count.

    These cells need not wait, since later reports can only add to them. A fast location must exceed
    a multiple of that count. The count is raised in step with any rise in the other locations.
    """
    seen, usual, others = known.mean(axis=0), final.mean(axis=0), ~apart & ~np.isnan(newest)
    now, then, in_the_end = (
        np.where(others, each, 0).sum(axis=1, keepdims=True) for each in (newest, seen, usual)
    )
    level = usual * np.maximum((now + 1) / (then + 1), 1)
    level *= np.where(seen * in_the_end > then * usual, _FAST_MULTIPLE, 1)
    beyond: Bools = newest > upper_limit(level)
    return beyond


def _out_of_step(known: Floats, final: Floats) -> Bools:
    """[ages, L]: the locations whose pace is far from that of the rest.

    The slow locations are set aside first, so that the scan keeps those with more to show.
    """
    apart = np.zeros(known.shape, dtype=bool)
    for either_way in (False, True):
        cases, finals = ((each * ~apart).sum(axis=1, keepdims=True) for each in (known, final))
        part = cases / np.maximum(finals, 1e-9)
        gap = part * final - known
        variance = np.abs(part * (1 - part)) * final
        limit = margin(variance) + _TOLERANCE * part * final
        apart |= (np.abs(gap) if either_way else gap) > limit
    return apart


def _mean_and_spread(cases: Floats, finals: Floats) -> tuple[float, float]:
    """The completeness over some scans, and its standard deviation beyond binomial noise."""
    part = cases.sum() / finals.sum()
    extra = ((cases - part * finals) ** 2 - abs(part * (1 - part)) * finals).sum()
    return part, np.sqrt(max(extra, 0) / (finals**2).sum())


def _cautious(part: Floats, spread: Floats) -> Floats:
    """[ages]: the completeness, raised towards its upper end by as much as it is erratic.

    Otherwise a batch that comes early would look like an outbreak.
    """
    highest = np.minimum(part + _CAUTION * spread, np.maximum(part, 1))
    weight = np.minimum(spread / part / _ERRATIC, 1) ** 2
    cautious: Floats = part + weight * (highest - part)
    return cautious
