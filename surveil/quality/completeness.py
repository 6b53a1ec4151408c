"""Decides which cells of the incomplete periods can be scanned, and how complete they are.

The scans use one completeness for all the locations of a period. So a location that reports much
faster or slower than the others is left out, or *waits*, until the difference has gone. A count
that arrives all at once waits until it has arrived. A period's *age* is defined in ``delay``.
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
from surveil.quality.delay import MATURE, MIN_SCANS, Delay, max_delay
from surveil.quality.noise import margin, upper_limit
from surveil.quality.silences import min_silent_periods

# The earlier scans that show how fast a location reports. They are few, since that can change.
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
_MAX_COMPLETENESS = 0.7
# A location within this share of the others' completeness is in step, however many cases it has.
_TOLERANCE = 0.15
# A fast location is set against less than its whole count, so it needs this multiple of that count
# to be scanned at once.
_FAST_MULTIPLE = 3
# One location needs this multiple of its usual count to show an outbreak in a period that has
# hardly begun to arrive. A location that merely reports early has its usual count.
_OUTBREAK_MULTIPLE = 2
# Completeness is *erratic* if its standard deviation is this share of its mean.
_ERRATIC = 0.3
# Erratic completeness is taken to be this many standard deviations higher, which few early batches
# exceed.
_CAUTION = 2.5
# A location has stopped reporting only if it would usually have had this many cases meanwhile.
_MIN_MISSED_CASES = 10


@dataclass(frozen=True, eq=False)
class ReportingProgress:
    """Describes how much of each period has been reported.

    completeness: [T], the share of the final count that has arrived in the cells that do not wait.
    waiting: [T, L], the cells that are left out until more has arrived.
    """

    completeness: Floats
    waiting: Bools


def progress_with_delay(
    stream: Stream, timeline: Timeline, period: int, now: int, counts: Floats, delay: Delay
) -> ReportingProgress:
    """Returns the reporting progress of a stream with a delay.

    ``counts`` is [T, L], as known at ``now``.
    """
    completeness = np.ones(len(counts))
    waiting = np.zeros(counts.shape, dtype=bool)
    share, spread = (each[: len(counts)].copy() for each in (delay.completeness, delay.spread))
    # These views are by age, newest first.
    newest, waiting_by_age = counts[::-1], waiting[::-1]
    ages = int(np.flatnonzero(share < _COMPLETE).max(initial=-1)) + 1
    if ages and (earlier := _earlier_cells(stream, timeline, period, now, newest, delay, ages)):
        known, final = earlier
        listed = lists_zeros(stream, timeline)
        all_at_once, late = _often_late(known, final, share[:ages], listed)
        left_out = (all_at_once & (known == 0)) | (np.isnan(known) & (all_at_once | listed))
        known = np.where(left_out, 0, np.nan_to_num(known))
        final = np.where(left_out, 0, final)
        out_of_step = _out_of_step(*_sums_without_outlier(known, final))
        waits = out_of_step & ~_already_high(newest[:ages], known, final, out_of_step)
        waiting_by_age[:ages] = waits | (all_at_once & (newest[:ages] == 0))
        waiting_by_age[:ages] |= np.isnan(newest[:ages]) & (all_at_once | late)
        cases, finals = ((each * ~out_of_step).sum(axis=2) for each in (known, final))
        changed = (out_of_step | all_at_once | late).any(axis=1) & (
            (finals > 0).sum(axis=0) >= MIN_SCANS
        )
        for age in np.flatnonzero(changed):
            share[age], spread[age] = _mean_and_spread(cases[:, age], finals[:, age])
    minimum = stream.settings.min_completeness
    thin = share < minimum
    arrived = _completeness_in_an_outbreak(newest, share)
    outbreak = thin & ~np.isnan(arrived)
    waiting_by_age[: len(share)][thin & ~outbreak] = True
    share[outbreak], spread[outbreak] = arrived[outbreak], 0
    completeness[::-1][: len(share)] = _cautious_completeness(np.maximum(share, minimum), spread)
    return ReportingProgress(completeness, waiting)


def progress_of_running_totals(
    stream: Stream, timeline: Timeline, period: int, now: int, periods: int
) -> ReportingProgress | None:
    """Returns the reporting progress of a stream of running totals, or None if no cell waits.

    A running total arrives whole or not at all, so a cell waits only where totals are often late.
    """
    ages = min(max_delay(stream), periods)
    if not np.isnan(known_cells(timeline, period, 1, now)).any():
        return None
    cycle = 7 if stream.calendar.unit == "day" else 1
    scans = cycle * np.arange(1, _SCANS + 1)
    instants = earlier_scans(stream.calendar, period, now, int(scans[-1]) + 1)[scans]
    used = arrivals_of(timeline).shows_delay(period - scans, instants)
    if used.sum() < MIN_SCANS:
        return None
    present = ~np.isnan(known_cells(timeline, period, int(scans[-1]) + ages, now))
    came = present[scans[used, None] + np.arange(ages)]
    late = came & np.isnan(
        _seen_by_earlier_scans(timeline, period, scans[used], instants[used], ages)
    )
    waiting = np.zeros((periods, len(stream.geography)), dtype=bool)
    waiting[::-1][:ages] = _often(late, came) & (present[:ages].cumsum(axis=0) == 0)
    return ReportingProgress(np.ones(periods), waiting)


def cells_of_stopped_locations(
    stream: Stream, timeline: Timeline, now: int, series: Series
) -> Bools:
    """Returns [T, L]: the last cells of the locations that stopped reporting while others go on.

    Where reports take time, those cells lack what was still to come, and make the other locations
    look high. A cell that is high even so is not marked, and is scanned.
    """
    calendar, width = stream.calendar, series.counts.shape[1]
    rows = slice(timeline.period.searchsorted(series.last_period - max_delay(stream)), None)
    known = timeline.since[rows] <= now
    last_report = np.full(width, NO_TIME)
    np.maximum.at(last_report, timeline.column[rows][known], timeline.since[rows][known])
    cells = np.zeros(series.counts.shape, dtype=bool)
    period_length = calendar.days * 86_400 * SECOND
    quiet_periods = (
        np.where(last_report > NO_TIME, last_report.max() - last_report.astype(float), 0)
        / period_length
    )
    for column in np.flatnonzero(quiet_periods >= min_silent_periods(stream)):
        last = calendar.last_complete(int(last_report[column])) - series.first_period
        start, counts = max(last + 1 - stream.max_duration, 0), series.counts[:, column]
        usual = np.nansum(counts[:start][-_USUAL_PERIODS:]) / max(min(start, _USUAL_PERIODS), 1)
        if quiet_periods[column] * usual >= _MIN_MISSED_CASES:
            cells[start:, column] = ~(counts[start:] > upper_limit(usual))
    return cells


def _seen_by_earlier_scans(
    timeline: Timeline, period: int, scans: Ints, instants: Ints, ages: int
) -> Floats:
    """Returns [scans, ages, L]: the counts that each earlier scan saw.

    ``scans`` gives how many periods ago each scan was, and ``instants`` gives its time.
    """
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
    """Returns the counts that recent scans saw, and the final counts of the same cells.

    Both arrays are [scans, ages, L]. Returns None if too few scans say anything about delay.
    """
    first = int(np.flatnonzero(delay.completeness < MATURE).max(initial=0)) // delay.cycle + 1
    scans = delay.cycle * np.arange(first, first + _SCANS)
    instants = earlier_scans(stream.calendar, period, now, int(scans[-1]) + 1)[scans]
    back = scans[:, None] + np.arange(ages)
    informative = arrivals_of(timeline).shows_delay(period - back, instants[:, None]) & (
        back < len(newest)
    )
    used = informative[:, 0]
    if used.sum() < MIN_SCANS:
        return None
    known = _seen_by_earlier_scans(timeline, period, scans[used], instants[used], ages)
    completeness = delay.completeness[np.minimum(back[used], len(delay.completeness) - 1)]
    final = newest[np.minimum(back[used], len(newest) - 1)] / completeness[:, :, None]
    counted = informative[used, :, None] & ~np.isnan(final)
    return np.where(counted, known, 0), np.where(counted, final, 0)


def _often_late(
    known: Floats, final: Floats, completeness: Floats, listed: bool
) -> tuple[Bools, Bools]:
    """Returns two [ages, L] masks: where a count often comes all at once, and where often late.

    Cases that come one by one seldom leave a cell empty if its final count is large enough. A late
    row can be told from a zero only if the feed lists its zeros, which ``listed`` says.
    """
    min_large = np.log(_EMPTY_BY_CHANCE) / np.log1p(-np.clip(completeness, 1e-6, _MAX_COMPLETENESS))
    large = final >= min_large[:, None]
    mostly_large = 2 * large.sum(axis=0) >= len(known)
    all_at_once = _often(large & ~(known > 0), large) & mostly_large
    # A location whose counts are not large shows the same by having nothing, scan after scan.
    all_at_once |= (final.sum(axis=0) >= 2 * min_large[:, None]) & ~(known > 0).any(axis=0)
    late = _often(np.isnan(known), final > 0) if listed else np.zeros_like(all_at_once)
    return all_at_once, late


def _often(happened: Bools, could: Bools) -> Bools:
    """Returns [ages, L]: where something happened often, in one location or in all together.

    The arguments are [scans, ages, L]: where it happened, and where it could have. Once is not
    often, however few the chances were.
    """
    times, chances = happened.sum(axis=0), could.sum(axis=0)
    overall = times.sum(axis=1) > _OFTEN * chances.sum(axis=1)
    often: Bools = overall[:, None] | ((times >= 2) & (times > _OFTEN * chances))
    return often


def _completeness_in_an_outbreak(newest: Floats, completeness: Floats) -> Floats:
    """Returns [ages]: the completeness of periods that already have more cases than is usual.

    The excess over a complete period may be in the total or in one location. The completeness is
    then the share of their usual cases that the other locations have. Other periods get NaN.

    An outbreak's own first reports can make the delay look long, and must not hide the outbreak.
    """
    mature = int(np.flatnonzero(completeness < MATURE).max(initial=-1)) + 1
    earlier, counts = (
        np.nan_to_num(each)
        for each in (newest[mature:][:_USUAL_PERIODS], newest[: len(completeness)])
    )
    if not len(earlier):
        return np.full(len(completeness), np.nan)
    usual, total = earlier.mean(axis=0), earlier.sum() / len(earlier)
    high = counts > upper_limit(_OUTBREAK_MULTIPLE * usual)
    others = ((counts * ~high).sum(axis=1) + 1e-9) / (~high @ usual + 1e-9)
    above = high.any(axis=1) | (counts.sum(axis=1) > upper_limit(total))
    return np.where(above, np.minimum(others, 1), np.nan)


def _sums_without_outlier(known: Floats, final: Floats) -> tuple[Floats, Floats]:
    """Sums ``known`` and ``final`` over the scans, without each location's most unusual scan.

    Both sums are [ages, L]. The scan left out is the one furthest from the overall completeness.
    One revised count does not make a location slow, and is likeliest where there is an outbreak.
    """
    completeness = known.sum(axis=2, keepdims=True) / np.maximum(
        final.sum(axis=2, keepdims=True), 1e-9
    )
    kept = np.arange(len(known))[:, None, None] != np.abs(completeness * final - known).argmax(
        axis=0
    )
    return (known * kept).sum(axis=0), (final * kept).sum(axis=0)


def _already_high(newest: Floats, known: Floats, final: Floats, out_of_step: Bools) -> Bools:
    """Returns [ages, L]: the incomplete cells that already exceed their usual final count.

    These cells need not wait, since later reports can only add to them. A fast location must exceed
    a multiple of that count. The count is raised in step with any rise in the other locations.
    """
    seen, usual = known.mean(axis=0), final.mean(axis=0)
    others = ~out_of_step & ~np.isnan(newest)
    now, then, in_the_end = (
        np.where(others, each, 0).sum(axis=1, keepdims=True) for each in (newest, seen, usual)
    )
    level = usual * np.maximum((now + 1) / (then + 1), 1)
    level *= np.where(seen * in_the_end > then * usual, _FAST_MULTIPLE, 1)
    beyond: Bools = newest > upper_limit(level)
    return beyond


def _out_of_step(known: Floats, final: Floats) -> Bools:
    """Returns [ages, L]: the locations that report much faster or slower than the rest.

    The slow locations are set aside first, so that the scan keeps those with more to show.
    """
    apart = np.zeros(known.shape, dtype=bool)
    for either_way in (False, True):
        cases, finals = ((each * ~apart).sum(axis=1, keepdims=True) for each in (known, final))
        completeness = cases / np.maximum(finals, 1e-9)
        shortfall = completeness * final - known
        variance = np.abs(completeness * (1 - completeness)) * final
        limit = margin(variance) + _TOLERANCE * completeness * final
        apart |= (np.abs(shortfall) if either_way else shortfall) > limit
    return apart


def _mean_and_spread(cases: Floats, finals: Floats) -> tuple[float, float]:
    """Returns some scans' mean completeness, and its standard deviation beyond binomial noise."""
    completeness = cases.sum() / finals.sum()
    extra = (
        (cases - completeness * finals) ** 2 - abs(completeness * (1 - completeness)) * finals
    ).sum()
    return completeness, np.sqrt(max(extra, 0) / (finals**2).sum())


def _cautious_completeness(completeness: Floats, spread: Floats) -> Floats:
    """Returns [ages]: the completeness, raised towards its upper end by as much as it is erratic.

    Otherwise a batch that comes early would look like an outbreak.
    """
    highest = np.minimum(completeness + _CAUTION * spread, np.maximum(completeness, 1))
    weight = np.minimum(spread / completeness / _ERRATIC, 1) ** 2
    cautious: Floats = completeness + weight * (highest - completeness)
    return cautious
