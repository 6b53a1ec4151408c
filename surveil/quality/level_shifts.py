"""Finds lasting steps in one location's level, against the other locations.

Periods are summed into blocks that are fixed in the calendar, so that every scan finds a past step
in the same place. A run of blocks is set against the year or so before it. A run that differs is a
step if it lies level, differs from the typical location too, began abruptly and has not ended.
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
_SHORT, _LONG = 3, 9
# The blocks before a run that give the old level. With fewer, a new location is still building up.
_LEAST_BEFORE, _MOST_BEFORE = 6, 13
# A smaller change of level is left to the baselines.
_LEAST_RATIO = 1.7
# The standard deviations by which a run must differ. It is high, since every run is tried.
_LEAST_SCORE = 5.0
# A ratio of fewer cases than this is mostly noise.
_LEAST_CASES = 20
# A block that should have fewer cases than this, at either level, cannot tell the two apart.
_INFORMATIVE_CASES = 4
# The standard deviations of the location's own earlier blocks by which the run must differ.
_LEAST_OWN_SCORE = 4
# A run lies level if its χ² for each degree of freedom is below the first figure. The second is
# the dispersion that even the calmest location is allowed.
_MOST_MISFIT, _LEAST_DISPERSION = 3, 0.005
# The same two figures for the single periods about a step, which fit only if the step is abrupt.
_MOST_PERIOD_MISFIT, _LEAST_PERIOD_DISPERSION = 2.5, 0.01
# Against the typical location, a run must differ by this ratio, and by this many Poisson
# standard deviations. Both are lower than above, since the typical location is itself noisy.
_LEAST_PEER_RATIO, _LEAST_PEER_SCORE = 1.5, 4
# The log likelihood ratio for a return to the old level at which a step has ended.
_ENDED = 8.0
_MEDIAN_OF_CHI_SQUARED = 0.455


@dataclass(frozen=True)
class Step:
    """A step at the row ``first``. Its figures run to ``last``, when it had lasted long enough."""

    column: int
    first: int
    last: int
    observed: float
    expected: float
    chance: float
    share: float


@dataclass(frozen=True)
class _Shift:
    """A run of ``blocks`` from ``block`` on, in which a location differs from its earlier level.

    share: the location's cases over the others', before the run.
    ratio: the location's cases in the run, over what that share gives.
    score: the logarithm of the ratio, in standard deviations.
    swing: the variance beyond Poisson of all the stream's log ratios.
    """

    block: int
    blocks: int
    column: int
    share: float
    ratio: float
    score: float
    swing: float

    @property
    def before(self) -> slice:
        """The blocks at the old level. The one just before the run may hold both levels."""
        return slice(max(self.block - 1 - _MOST_BEFORE, 0), self.block - 1)

    @property
    def after(self) -> slice:
        return slice(self.block, self.block + self.blocks)


def find_steps(stream: Stream, first_period: int, counts: Floats) -> list[Step]:
    """The steps that still hold in ``counts``, which is [T, L]."""
    counts = _unbroken(counts)
    length = stream.settings.step_after or _STEP_AFTER[stream.calendar.unit]
    size, width = length // _SHORT, counts.shape[1]
    offset = -first_period % size
    whole = (len(counts) - offset) // size
    if width < 3 or whole <= _LEAST_BEFORE + _SHORT:
        return []
    own = np.einsum("bpl->bl", counts[offset : offset + whole * size].reshape(whole, size, width))
    totals = np.nansum(own, axis=1)
    steps: list[Step] = []
    for shift in _shifts(own, totals, _SHORT) + _shifts(own, totals, _LONG):
        start, column = offset + shift.block * size, shift.column
        if any(s.column == column and abs(start - s.first) < _LEAST_BEFORE * size for s in steps):
            continue
        spread = _spread_if_level(shift, own[:, column], totals - own[:, column])
        if spread and _differs_from_peers(shift, own):
            lasting = length * shift.blocks // _SHORT
            steps += filter(None, [_dated(shift, counts, start, size, lasting, spread)])
    return steps


def _unbroken(counts: Floats) -> Floats:
    """The counts with each location's history starting after its last unknown count.

    A location that has a known period before a step then has every period after it as well.
    """
    unknown = np.isnan(counts)
    rows = np.flatnonzero(unknown.any(axis=1))
    if not rows.size:
        return counts
    unknown[: rows[-1] + 1] = np.logical_or.accumulate(unknown[rows[-1] :: -1])[::-1]
    return np.where(unknown, np.nan, counts)


def _shifts(own: Floats, totals: Floats, blocks: int) -> list[_Shift]:
    """The runs of ``blocks`` whose change of level is large for this stream."""
    block, column, share, ratio, poisson = compare_blocks(own, totals, blocks)
    if not len(block):
        return []
    shift = np.abs(np.log(ratio))
    swing = max(_median(shift) ** 2 / _MEDIAN_OF_CHI_SQUARED - _median(poisson), 0.0)
    score = shift / np.sqrt(poisson + swing)
    large = np.flatnonzero((score >= _LEAST_SCORE) & (shift >= np.log(_LEAST_RATIO)))
    return [
        _Shift(int(block[i]), blocks, int(column[i]), share[i], ratio[i], score[i], swing)
        for i in large
    ]


@njit(nogil=True, cache=True, error_model="numpy")
def compare_blocks(own: Floats, totals: Floats, blocks: int) -> Floats:
    """[5, N], for each run of ``blocks`` with enough cases, in order of time.

    The rows are its first block, its column, that location's earlier cases over the others', the
    ratio of its cases to what that gives, and the Poisson variance of the ratio's logarithm.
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
    for block in range(_LEAST_BEFORE + 1, count - blocks + 1):
        oldest = max(block - 1 - _MOST_BEFORE, 0)
        for column in range(width):
            earlier = sums[block - 1, column] - sums[oldest, column] + 0.5
            others = rests[block - 1, column] - rests[oldest, column]
            observed = sums[block + blocks, column] - sums[block, column] + 0.5
            others_after = rests[block + blocks, column] - rests[block, column]
            share = earlier / others
            expected = share * others_after
            if min(others, others_after) >= _LEAST_CASES <= max(observed, expected):
                runs[0, found], runs[1, found], runs[2, found] = block, column, share
                runs[3, found] = observed / expected
                runs[4, found] = (1 + expected / earlier) / np.sqrt(observed * expected)
                found += 1
    return runs[:, :found]


def _median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _spread_if_level(shift: _Shift, own: Floats, rest: Floats) -> float | None:
    """The earlier blocks' variance over their mean, or None unless the run lies at one new level.

    An outbreak rises and falls, and so does not lie level. ``own`` and ``rest`` are the blocks of
    the location and of all the others.
    """
    observed, old = own[shift.after], shift.share * rest[shift.after]
    new = shift.ratio * old
    informative = np.maximum(old, new) >= _INFORMATIVE_CASES
    nearer = np.abs(np.sqrt(observed) - np.sqrt(new)) < np.abs(np.sqrt(observed) - np.sqrt(old))
    # Over two thirds of the blocks must be informative, and all of those nearer to the new level.
    if 3 * informative.sum() <= 2 * shift.blocks or not nearer[informative].all():
        return None
    known = ~np.isnan(own[shift.before])
    if known.sum() < _LEAST_BEFORE:
        return None
    counts, means = own[shift.before][known], shift.share * rest[shift.before][known]
    spread = max(float(((counts - means) ** 2 / (means + 0.5)).sum()) / (len(counts) - 1), 1.0)
    dispersion, averaging = (spread - 1) / max(means.mean(), 1), 1 / shift.blocks + 1 / len(counts)
    distinct = np.log(shift.ratio) ** 2 > _LEAST_OWN_SCORE**2 * dispersion * averaging
    # An outbreak's slow start inflates the location's own variance, but not the stream's.
    dispersion = min(dispersion, shift.swing / averaging) + _LEAST_DISPERSION
    misfit = ((observed - new) ** 2 / (new + 0.5 + dispersion * new**2)).sum() / (shift.blocks - 1)
    return spread if misfit < _MOST_MISFIT and distinct else None


def _differs_from_peers(shift: _Shift, own: Floats) -> bool:
    """True if the location moved against the median location, and not only against a large one."""
    earlier, later = own[shift.before], own[shift.after].sum(axis=0)
    before = earlier[~np.isnan(earlier[:, shift.column])].sum(axis=0) + 0.5
    # The location's own ratio is always known, so the median is never of nothing.
    ratios = (later + 0.5) / before
    typical = _median(ratios[~np.isnan(ratios)])
    # The square root of a Poisson count has a standard deviation of a half.
    score = 2 * abs(np.sqrt(later[shift.column]) - np.sqrt(typical * before[shift.column]))
    apart = abs(np.log(ratios[shift.column] / typical)) >= np.log(_LEAST_PEER_RATIO)
    return bool(apart and score >= _LEAST_PEER_SCORE)


def _dated(
    shift: _Shift, counts: Floats, start: int, size: int, lasting: int, spread: float
) -> Step | None:
    """The step at its likeliest period near ``start``, or None if too short, gradual or over."""
    origin = start - 2 * size
    own = counts[origin:, shift.column]
    usual = shift.share * (np.nansum(counts[origin:], axis=1) - own)
    gains = own * np.log(shift.ratio) - (shift.ratio - 1) * usual
    support = np.append(0, np.nancumsum(gains))
    first = int(support[: 3 * size + 1].argmin())
    peak = first + int(support[first:].argmax())
    if peak - first < lasting or support[peak] - support[-1] > _ENDED * spread:
        return None
    stop = max(first + lasting, (2 + shift.blocks) * size)
    fitted = usual[:stop] * np.where(np.arange(stop) < first, 1, shift.ratio)
    dispersion = (spread - 1) / max(usual[:stop].mean(), 0.1) + _LEAST_PERIOD_DISPERSION
    misfit = np.sort((own[:stop] - fitted) ** 2 / (fitted + 0.5 + dispersion * fitted**2))
    # The worst period is excused, since a step may come in the middle of one.
    if not misfit[:-1].mean() < _MOST_PERIOD_MISFIT:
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
