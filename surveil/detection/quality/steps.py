"""Lasting steps in one location's level, against the other locations.

Periods are summed into blocks that are fixed in the calendar, so that every scan finds a past step
in the same place. Three blocks at a new level are set against the year or so before them. Where
the locations' shares swing widely from season to season, nine blocks are tried as well.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import ndtr

from surveil.config.streams import Stream
from surveil.domain.arrays import Floats

_STEP_AFTER = {"day": 91, "week": 13, "month": 6, "year": 3}
_SHORT, _LONG, _LEAST_BEFORE, _MOST_BEFORE = 3, 9, 6, 13
_LEAST_RATIO = 1.7
_LEAST_SCORE = 5.0
_LEAST_CASES = 20
_TELLING_BLOCK = 4
_CALM = 0.01
_MEDIAN_OF_CHI_SQUARED = 0.455
_TURNED = 8.0


@dataclass(frozen=True)
class Step:
    """From the row ``first``. The figures are those up to ``last``, when it had lasted enough."""

    column: int
    first: int
    last: int
    observed: float
    expected: float
    chance: float
    share: float


@dataclass(frozen=True)
class _Shift:
    """``blocks`` from ``block`` on are ``ratio`` times the ``share`` of the others before them."""

    block: int
    blocks: int
    column: int
    share: float
    ratio: float
    score: float
    swing: float

    @property
    def before(self) -> slice:
        """The block just before may hold both levels, so it belongs to neither."""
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
    shifts, swing = _shifts(own, totals, _SHORT)
    if swing > _CALM:
        shifts += _shifts(own, totals, _LONG)[0]
    steps: list[Step] = []
    for shift in shifts:
        start, column = offset + shift.block * size, shift.column
        if any(s.column == column and abs(start - s.first) < _LEAST_BEFORE * size for s in steps):
            continue
        spread = _spread_if_level(shift, own[:, column], totals - own[:, column])
        if spread and _alone(shift, own):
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


def _shifts(own: Floats, totals: Floats, blocks: int) -> tuple[list[_Shift], float]:
    """Those that are large for this stream, and the variance of its log ratios beyond Poisson."""
    block, column, share, ratio, poisson = compare_blocks(own, totals, blocks)
    if not len(block):
        return [], 0.0
    shift = np.abs(np.log(ratio))
    swing = max(_median(shift) ** 2 / _MEDIAN_OF_CHI_SQUARED - _median(poisson), 0.0)
    score = shift / np.sqrt(poisson + swing)
    large = np.flatnonzero((score >= _LEAST_SCORE) & (shift >= np.log(_LEAST_RATIO)))
    return [
        _Shift(int(block[i]), blocks, int(column[i]), share[i], ratio[i], score[i], swing)
        for i in large
    ], swing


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
    """The earlier blocks' overdispersion, if the later ones lie level, as no outbreak does."""
    observed, old = own[shift.after], shift.share * rest[shift.after]
    new = shift.ratio * old
    telling = np.maximum(old, new) >= _TELLING_BLOCK
    nearer = np.abs(np.sqrt(observed) - np.sqrt(new)) < np.abs(np.sqrt(observed) - np.sqrt(old))
    if 3 * telling.sum() <= 2 * shift.blocks or not nearer[telling].all():
        return None
    counts = own[shift.before]
    counts, means = counts[~np.isnan(counts)], shift.share * rest[shift.before][~np.isnan(counts)]
    if len(counts) < _LEAST_BEFORE:
        return None
    spread = max(float(((counts - means) ** 2 / (means + 0.5)).sum()) / (len(counts) - 1), 1.0)
    extra, averaging = (spread - 1) / max(means.mean(), 1), 1 / shift.blocks + 1 / len(counts)
    distinct = np.log(shift.ratio) ** 2 > 16 * extra * averaging
    # An outbreak's slow start inflates the location's own variance, but not the stream's.
    extra = min(extra, shift.swing / averaging) + 0.005
    uneven = ((observed - new) ** 2 / (new + 0.5 + extra * new**2)).sum() / (shift.blocks - 1)
    return spread if uneven < 3 and distinct else None


def _alone(shift: _Shift, own: Floats) -> bool:
    """Whether it moved against the typical location too, and not just against a large one."""
    earlier, later = own[shift.before], own[shift.after]
    if np.isnan(earlier[0, shift.column]):
        earlier = earlier[~np.isnan(earlier[:, shift.column])]
    before = earlier.sum(axis=0)
    ratios = (later.sum(axis=0) + 0.5) / (before + 0.5)
    peers = before >= _LEAST_CASES
    typical = _median(ratios[peers if peers.sum() >= 3 else ~np.isnan(ratios)])
    observed, expected = later[:, shift.column].sum(), typical * (before[shift.column] + 0.5)
    apart = abs(np.log(ratios[shift.column] / typical)) >= np.log(1.5)
    return bool(apart and abs(np.sqrt(observed) - np.sqrt(expected)) >= 2)


def _dated(
    shift: _Shift, counts: Floats, start: int, size: int, lasting: int, spread: float
) -> Step | None:
    """Places the step by its likelihood. None if it is too short, gradual or over."""
    origin = start - 2 * size
    own = counts[origin:, shift.column]
    usual = shift.share * (np.nansum(counts[origin:], axis=1) - own)
    gains = own * np.log(shift.ratio) - (shift.ratio - 1) * usual
    support = np.append(0, np.nancumsum(gains))
    first = int(support[: 3 * size + 1].argmin())
    peak = first + int(support[first:].argmax())
    if peak - first < lasting or support[peak] - support[-1] > _TURNED * spread:
        return None
    stop = max(first + lasting, (2 + shift.blocks) * size)
    fitted = usual[:stop] * np.where(np.arange(stop) < first, 1, shift.ratio)
    extra = (spread - 1) / max(usual[:stop].mean(), 0.1) + 0.01
    misfit = np.sort((own[:stop] - fitted) ** 2 / (fitted + 0.5 + extra * fitted**2))
    # A step is abrupt, though it may come in the middle of one period.
    if not misfit[:-1].mean() < 2.5:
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
