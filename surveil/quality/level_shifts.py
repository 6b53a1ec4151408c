"""Finds lasting steps in one location's level, against the other locations.

Periods are summed into blocks that are fixed in the calendar, so that every scan finds a past step
in the same place. A run of blocks is compared with the year or so before it. A run that differs is
a step if it is flat, differs from the typical location too, began abruptly and has not ended.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import ndtr

from surveil.config.streams import Stream
from surveil.domain.arrays import Floats

# The periods that a new level must last by default: longer than most outbreaks do.
_STEP_AFTER = {"day": 91, "week": 13, "month": 6, "year": 3}
# The blocks in those periods, and in a longer run that can show a step where shares swing widely.
_SHORT_RUN, _LONG_RUN = 3, 9
# The blocks before a run that give the old level. With fewer, a new location is still building up.
_MIN_BEFORE, _MAX_BEFORE = 6, 13
# A smaller change of level is left to the baselines.
_MIN_RATIO = 1.7
# The standard deviations by which a run must differ. It is high, since every run is tried.
_MIN_SCORE = 5.0
# A ratio of fewer cases than this is mostly noise.
_MIN_CASES = 20
# A block that should have fewer cases than this, at either level, cannot tell the two apart.
_INFORMATIVE_CASES = 4
# The standard deviations of the location's own earlier blocks by which the run must differ.
_MIN_OWN_SCORE = 4
# A run is flat if its χ² per degree of freedom is below this.
_MAX_MISFIT = 3
# That test allows even the calmest location this dispersion.
_MIN_DISPERSION = 0.005
# The same two limits for the single periods around a step, which fit only if it is abrupt.
_MAX_PERIOD_MISFIT, _MIN_PERIOD_DISPERSION = 2.5, 0.01
# Against the typical location, a run must differ by this ratio, and by this many Poisson
# standard deviations. Both are lower than above, since the typical location is itself noisy.
_MIN_PEER_RATIO, _MIN_PEER_SCORE = 1.5, 4
# The log likelihood ratio for a return to the old level at which a step has ended.
_ENDED_LOG_RATIO = 8.0
# The median of χ² with one degree of freedom, which turns a median square into a variance.
_MEDIAN_OF_CHI_SQUARED = 0.455
# Steps are sought only in a stream with this many locations.
_MIN_LOCATIONS = 3


@dataclass(frozen=True)
class Step:
    """Describes a lasting step in one location's level, which begins at the row ``first``.

    last: the row at which the step had lasted long enough. The figures run from ``first`` to here.
    expected: the cases that the earlier level would give.
    chance: roughly how probable such a change is without a step.
    share: the location's share of the stream's cases before the step.
    """

    column: int
    first: int
    last: int
    observed: float
    expected: float
    chance: float
    share: float


@dataclass(frozen=True)
class _Shift:
    """Describes a run of ``blocks`` from ``block`` on, in which a location's level has changed.

    share: the location's cases over the others', before the run.
    ratio: the location's cases in the run, over what that share gives.
    score: the logarithm of the ratio, in standard deviations.
    extra_variance: the variance beyond Poisson of all the stream's log ratios.
    """

    block: int
    blocks: int
    column: int
    share: float
    ratio: float
    score: float
    extra_variance: float

    @property
    def before(self) -> slice:
        """The blocks at the old level. The one just before the run may hold both levels."""
        return slice(max(self.block - 1 - _MAX_BEFORE, 0), self.block - 1)

    @property
    def after(self) -> slice:
        return slice(self.block, self.block + self.blocks)


def find_steps(stream: Stream, first_period: int, counts: Floats) -> list[Step]:
    """Returns the steps that still hold in ``counts``, which is [T, L]."""
    counts = _since_last_unknown(counts)
    length = stream.settings.step_after or _STEP_AFTER[stream.calendar.unit]
    size, width = length // _SHORT_RUN, counts.shape[1]
    offset = -first_period % size
    block_count = (len(counts) - offset) // size
    if width < _MIN_LOCATIONS or block_count <= _MIN_BEFORE + _SHORT_RUN:
        return []
    own = np.einsum(
        "bpl->bl", counts[offset : offset + block_count * size].reshape(block_count, size, width)
    )
    totals = np.nansum(own, axis=1)
    steps: list[Step] = []
    for shift in _shifts(own, totals, _SHORT_RUN) + _shifts(own, totals, _LONG_RUN):
        start, column = offset + shift.block * size, shift.column
        if any(
            step.column == column and abs(start - step.first) < _MIN_BEFORE * size for step in steps
        ):
            continue
        spread = _spread_if_flat(shift, own[:, column], totals - own[:, column])
        if spread and _differs_from_peers(shift, own):
            min_periods = length * shift.blocks // _SHORT_RUN
            steps += filter(None, [_locate_step(shift, counts, start, size, min_periods, spread)])
    return steps


def _since_last_unknown(counts: Floats) -> Floats:
    """Returns the counts with each location's history starting after its last unknown count.

    A location that has a known period before a step then has every period after it as well.
    """
    unknown = np.isnan(counts)
    rows = np.flatnonzero(unknown.any(axis=1))
    if not rows.size:
        return counts
    unknown[: rows[-1] + 1] = np.logical_or.accumulate(unknown[rows[-1] :: -1])[::-1]
    return np.where(unknown, np.nan, counts)


def _shifts(own: Floats, totals: Floats, blocks: int) -> list[_Shift]:
    """Returns the runs of ``blocks`` whose change of level is large for this stream."""
    block, column, share, ratio, poisson = compare_blocks(own, totals, blocks)
    if not len(block):
        return []
    shift = np.abs(np.log(ratio))
    extra_variance = max(_median(shift) ** 2 / _MEDIAN_OF_CHI_SQUARED - _median(poisson), 0.0)
    score = shift / np.sqrt(poisson + extra_variance)
    large = np.flatnonzero((score >= _MIN_SCORE) & (shift >= np.log(_MIN_RATIO)))
    return [
        _Shift(int(block[i]), blocks, int(column[i]), share[i], ratio[i], score[i], extra_variance)
        for i in large
    ]


@njit(nogil=True, cache=True, error_model="numpy")
def compare_blocks(own: Floats, totals: Floats, blocks: int) -> Floats:
    """Compares each location's runs of ``blocks`` with the blocks before them.

    ``own`` is [blocks, L], and ``totals`` holds its row sums. The result is [5, N], with a column
    for each run that has enough cases, in order of time. Its rows are the run's first block, the
    location's column, the location's earlier cases over the others', the ratio of the run's cases
    to what that share gives, and the Poisson variance of the ratio's logarithm.
    """
    count, width = own.shape
    sums, rests = np.zeros((count + 1, width)), np.zeros((count + 1, width))
    for block in range(count):
        for column in range(width):
            cases = own[block, column]
            known = not np.isnan(cases)
            sums[block + 1, column] = sums[block, column] + (cases if known else 0)
            rests[block + 1, column] = rests[block, column] + (
                totals[block] - cases if known else 0
            )
    runs, found = np.empty((5, count * width)), 0
    for block in range(_MIN_BEFORE + 1, count - blocks + 1):
        oldest = max(block - 1 - _MAX_BEFORE, 0)
        for column in range(width):
            earlier = sums[block - 1, column] - sums[oldest, column] + 0.5
            others = rests[block - 1, column] - rests[oldest, column]
            observed = sums[block + blocks, column] - sums[block, column] + 0.5
            others_after = rests[block + blocks, column] - rests[block, column]
            share = earlier / others
            expected = share * others_after
            if min(others, others_after) >= _MIN_CASES <= max(observed, expected):
                runs[0, found], runs[1, found], runs[2, found] = block, column, share
                runs[3, found] = observed / expected
                runs[4, found] = (1 + expected / earlier) / np.sqrt(observed * expected)
                found += 1
    return runs[:, :found]


def _median(values: Floats) -> float:
    """Returns the median, or the upper of the two middle values."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _spread_if_flat(shift: _Shift, own: Floats, rest: Floats) -> float | None:
    """Returns the earlier blocks' variance over their mean if the run is flat, and else None.

    An outbreak rises and falls, and so does not stay at one new level. ``own`` and ``rest`` are the
    blocks of the location and of all the others.
    """
    observed, old = own[shift.after], shift.share * rest[shift.after]
    new = shift.ratio * old
    informative = np.maximum(old, new) >= _INFORMATIVE_CASES
    nearer = np.abs(np.sqrt(observed) - np.sqrt(new)) < np.abs(np.sqrt(observed) - np.sqrt(old))
    # Over two thirds of the blocks must be informative, and all of those nearer to the new level.
    if 3 * informative.sum() <= 2 * shift.blocks or not nearer[informative].all():
        return None
    known = ~np.isnan(own[shift.before])
    if known.sum() < _MIN_BEFORE:
        return None
    counts, means = own[shift.before][known], shift.share * rest[shift.before][known]
    spread = max(float(((counts - means) ** 2 / (means + 0.5)).sum()) / (len(counts) - 1), 1.0)
    dispersion, averaging = (spread - 1) / max(means.mean(), 1), 1 / shift.blocks + 1 / len(counts)
    distinct = np.log(shift.ratio) ** 2 > _MIN_OWN_SCORE**2 * dispersion * averaging
    # An outbreak's slow start inflates the location's own variance, but not the stream's.
    dispersion = min(dispersion, shift.extra_variance / averaging) + _MIN_DISPERSION
    misfit = ((observed - new) ** 2 / (new + 0.5 + dispersion * new**2)).sum() / (shift.blocks - 1)
    return spread if misfit < _MAX_MISFIT and distinct else None


def _differs_from_peers(shift: _Shift, own: Floats) -> bool:
    """Returns whether the location moved against the median location, not just a large one."""
    earlier, later = own[shift.before], own[shift.after].sum(axis=0)
    before = earlier[~np.isnan(earlier[:, shift.column])].sum(axis=0) + 0.5
    # The location's own ratio is always known, so the median is never of nothing.
    ratios = (later + 0.5) / before
    typical = _median(ratios[~np.isnan(ratios)])
    # The square root of a Poisson count has a standard deviation of a half.
    score = 2 * abs(np.sqrt(later[shift.column]) - np.sqrt(typical * before[shift.column]))
    apart = abs(np.log(ratios[shift.column] / typical)) >= np.log(_MIN_PEER_RATIO)
    return bool(apart and score >= _MIN_PEER_SCORE)


def _locate_step(
    shift: _Shift, counts: Floats, start: int, size: int, min_periods: int, spread: float
) -> Step | None:
    """Returns the step at its likeliest row near ``start``.

    Returns None if the step is too short, is gradual or has ended. ``size`` is the periods in a
    block, and ``spread`` is the earlier blocks' variance over their mean.
    """
    origin = start - 2 * size
    own = counts[origin:, shift.column]
    usual = shift.share * (np.nansum(counts[origin:], axis=1) - own)
    gains = own * np.log(shift.ratio) - (shift.ratio - 1) * usual
    support = np.append(0, np.nancumsum(gains))
    first = int(support[: 3 * size + 1].argmin())
    peak = first + int(support[first:].argmax())
    if peak - first < min_periods or support[peak] - support[-1] > _ENDED_LOG_RATIO * spread:
        return None
    stop = max(first + min_periods, (2 + shift.blocks) * size)
    fitted = usual[:stop] * np.where(np.arange(stop) < first, 1, shift.ratio)
    dispersion = (spread - 1) / max(usual[:stop].mean(), 0.1) + _MIN_PERIOD_DISPERSION
    misfit = np.sort((own[:stop] - fitted) ** 2 / (fitted + 0.5 + dispersion * fitted**2))
    # The worst period is excused, since a step may come in the middle of one.
    if not misfit[:-1].mean() < _MAX_PERIOD_MISFIT:
        return None
    return Step(
        int(shift.column),
        int(origin + first),
        int(origin + stop - 1),
        float(own[first:stop].sum()),
        float(usual[first:stop].sum()),
        float(ndtr(-shift.score)),
        float(shift.share / (1 + shift.share)),
    )
