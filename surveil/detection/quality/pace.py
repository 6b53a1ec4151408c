"""Which cells of the incomplete periods can be scanned, and how complete they are.

The scans take one completeness for a period. So a location that runs well ahead of the others, or
behind them, waits until they have drawn level, and so does a count that comes all at once.
"""

from dataclasses import dataclass

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.quality.arrivals import arrivals_of, earlier_scans, known_cells, lists_zeros
from surveil.detection.quality.delay import LEAST_SCANS, MATURE, Delay, max_delay
from surveil.detection.quality.silences import least_periods
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.forecasts import Series
from surveil.domain.periods import SECOND
from surveil.domain.reports import NO_TIME
from surveil.domain.timeline import Timeline

_SCANS = 10
_COMPLETE = 0.9995
_OFTEN = 0.1
_TOLERANCE = 0.15
_ERRATIC = 0.3
_FAST_MULTIPLE = 3
_USUAL = 28
_OWED = 10


@dataclass(frozen=True, eq=False)
class Pace:
    """completeness: [T], of the cells that are not ``waiting``, [T, L]."""

    completeness: Floats
    waiting: Bools


def pace_of(
    stream: Stream, timeline: Timeline, period: int, now: int, counts: Floats, delay: Delay
) -> Pace:
    """``counts`` is [T, L], as known at ``now``."""
    completeness, waiting = np.ones(len(counts)), np.zeros(counts.shape, dtype=bool)
    part, spread = (each[: len(counts)].copy() for each in (delay.completeness, delay.spread))
    # These views are by age, newest first.
    newest, held = counts[::-1], waiting[::-1]
    ages = int(np.flatnonzero(part < _COMPLETE).max(initial=-1)) + 1
    if ages and (lessons := _lessons(stream, timeline, period, now, newest, delay, ages)):
        known, final = lessons
        listed = lists_zeros(stream, timeline)
        lumpy, late = _late_at_times(known, final, part[:ages], listed)
        left_out = (lumpy & (known == 0)) | (np.isnan(known) & (lumpy | listed))
        known, final = np.where(left_out, 0, np.nan_to_num(known)), np.where(left_out, 0, final)
        apart = _out_of_step(*_without_the_oddest(known, final))
        waits = apart & ~_beyond_any_pace(newest[:ages], known, final, apart)
        held[:ages] = waits | (lumpy & (newest[:ages] == 0))
        held[:ages] |= np.isnan(newest[:ages]) & (lumpy | late)
        cases, finals = ((each * ~apart).sum(axis=2) for each in (known, final))
        changed = (apart | lumpy | late).any(axis=1) & ((finals > 0).sum(axis=0) >= LEAST_SCANS)
        for age in np.flatnonzero(changed):
            part[age], spread[age] = _mean_and_spread(cases[:, age], finals[:, age])
    least = stream.settings.min_completeness
    thin = part < least
    arrived = _arrived_in_an_outbreak(newest, part)
    plain = thin & ~np.isnan(arrived)
    held[: len(part)][thin & ~plain] = True
    part[plain], spread[plain] = arrived[plain], 0
    completeness[::-1][: len(part)] = _cautious(np.maximum(part, least), spread)
    return Pace(completeness, waiting)


def pace_of_running_totals(
    stream: Stream, timeline: Timeline, period: int, now: int, periods: int
) -> Pace | None:
    """A running total comes whole or not at all, so all to learn is where it is often late."""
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
        usual = np.nansum(counts[:start][-_USUAL:]) / max(min(start, _USUAL), 1)
        if quiet[column] * usual >= _OWED:
            cells[start:, column] = ~(counts[start:] > usual + 3 * np.sqrt(usual + 1))
    return cells


def _seen_then(timeline: Timeline, period: int, scans: Ints, instants: Ints, ages: int) -> Floats:
    """[scans, ages, L]: what the scans of so many periods ago saw."""
    pairs = zip(scans.tolist(), instants.tolist(), strict=True)
    return np.stack([known_cells(timeline, period - k, ages, instant) for k, instant in pairs])


def _lessons(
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


def _late_at_times(known: Floats, final: Floats, part: Floats, listed: bool) -> tuple[Bools, Bools]:
    """[ages, L] twice: where a count often comes all at once, and where a row is often late.

    Cases that come one by one seldom leave a cell empty whose final count is large enough.
    """
    enough = np.log(_OFTEN / 3) / np.log1p(-np.clip(part, 1e-6, 0.7))
    telling = final >= enough[:, None]
    # A location with small counts shows it by having nothing, scan after scan.
    never = (final.sum(axis=0) >= 2 * enough[:, None]) & ~(known > 0).any(axis=0)
    lumpy = _often(telling & ~(known > 0), telling) & (2 * telling.sum(axis=0) >= len(known))
    late = _often(np.isnan(known), final > 0) if listed else np.zeros_like(lumpy)
    return lumpy | never, late


def _often(happened: Bools, could: Bools) -> Bools:
    """[ages, L]: in that location alone, or in all of them together."""
    times, chances = happened.sum(axis=0), could.sum(axis=0)
    overall = times.sum(axis=1) > _OFTEN * chances.sum(axis=1)
    often: Bools = overall[:, None] | ((times >= 2) & (times > _OFTEN * chances))
    return often


def _arrived_in_an_outbreak(newest: Floats, part: Floats) -> Floats:
    """[ages]: where a period already has more cases than complete ones do, in all or somewhere, the
    part of the usual cases that its other locations have. NaN for the other periods.

    An outbreak's own first reports can make the delay look long, and must not hide it.
    """
    mature = int(np.flatnonzero(part < MATURE).max(initial=-1)) + 1
    earlier, counts = (
        np.nan_to_num(each) for each in (newest[mature:][:_USUAL], newest[: len(part)])
    )
    if not len(earlier):
        return np.full(len(part), np.nan)
    usual, total = earlier.mean(axis=0), earlier.sum() / len(earlier)
    high = counts > 2 * usual + 4 * np.sqrt(usual + 1)
    others = ((counts * ~high).sum(axis=1) + 1e-9) / (~high @ usual + 1e-9)
    above = high.any(axis=1) | (counts.sum(axis=1) > total + 3 * np.sqrt(total + 1))
    return np.where(above, np.minimum(others, 1), np.nan)


def _without_the_oddest(known: Floats, final: Floats) -> tuple[Floats, Floats]:
    """[ages, L] twice: the sums over all scans but each location's furthest from the others' pace.

    One revised count is no habit, and is likeliest where there is an outbreak.
    """
    part = known.sum(axis=2, keepdims=True) / np.maximum(final.sum(axis=2, keepdims=True), 1e-9)
    kept = np.arange(len(known))[:, None, None] != np.abs(part * final - known).argmax(axis=0)
    return (known * kept).sum(axis=0), (final * kept).sum(axis=0)


def _beyond_any_pace(newest: Floats, known: Floats, final: Floats, apart: Bools) -> Bools:
    """[ages, L]: the counts that need not wait, since later reports can only add to them.

    A slow location's is above all that it usually comes to. A fast one's is several times that,
    since it will be set against less. Both allow for a rise in the other locations.
    """
    seen, usual, others = known.mean(axis=0), final.mean(axis=0), ~apart & ~np.isnan(newest)
    now, then, whole = (
        np.where(others, each, 0).sum(axis=1, keepdims=True) for each in (newest, seen, usual)
    )
    level = usual * np.maximum((now + 1) / (then + 1), 1)
    level *= np.where(seen * whole > then * usual, _FAST_MULTIPLE, 1)
    beyond: Bools = newest > level + 3 * np.sqrt(level + 1)
    return beyond


def _out_of_step(known: Floats, final: Floats) -> Bools:
    """[ages, L]: the slow locations, and then those that are still far from the rest."""
    apart = np.zeros(known.shape, dtype=bool)
    for either_way in (False, False, True):
        cases, finals = ((each * ~apart).sum(axis=1, keepdims=True) for each in (known, final))
        part = cases / np.maximum(finals, 1e-9)
        gap = part * final - known
        limit = 3 * np.sqrt(np.abs(part * (1 - part)) * final) + _TOLERANCE * part * final + 1
        apart |= (np.abs(gap) if either_way else gap) > limit
    return apart


def _mean_and_spread(cases: Floats, finals: Floats) -> tuple[float, float]:
    part = cases.sum() / finals.sum()
    extra = ((cases - part * finals) ** 2 - abs(part * (1 - part)) * finals).sum()
    return part, np.sqrt(max(extra, 0) / (finals**2).sum())


def _cautious(part: Floats, spread: Floats) -> Floats:
    """The more erratic a completeness is, the nearer to its upper end it is taken to be.

    Otherwise a batch that comes early would look like an outbreak.
    """
    highest = np.minimum(part + 2.5 * spread, np.maximum(part, 1))
    weight = np.minimum(spread / part / _ERRATIC, 1) ** 2
    cautious: Floats = part + weight * (highest - part)
    return cautious
