"""Finds the obvious outbreaks in a stream's history, so that baselines need not learn them.

A map's history is fitted as one level for each period times one share for each location, and a
single series' as a smooth curve. Sums over a few neighbours and a few periods are then set against
that fit. An outbreak only raises counts, so the sums that fall *below* the fit show the noise,
however many outbreaks there are.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numba import njit
from scipy.ndimage import convolve1d, median_filter

from surveil.domain.arrays import Bools, Floats, Ints

NEIGHBOURHOOD_SIZES = (1, 2, 4, 7)
"""The numbers of nearest locations that are summed. A wider outbreak is found part by part."""

DURATIONS = (1, 2, 4)
"""The numbers of consecutive periods that are summed. A longer outbreak is found part by part."""

_SMOOTHED_YEARS = 0.4
"""The width of a single series' smoothing. An outbreak must be well under half as long."""

_MOST_REFITS = 4
"""The most times that the history is fitted again without the outbreaks found so far."""

_CONVERGED_SHARE = 0.01
"""Refitting stops once a round adds no more than this share of the known cells to the outbreaks."""

_FALSE_POSITIVES = 0.3
"""About how many windows in the whole history pass for an outbreak by chance."""

_NOISE_CENTRES = 60
"""About how many locations' windows measure the noise. More would cost time and change little."""

_SIZE_CLASSES = 32
"""The number of classes of expected count, by powers of two, in which noise is measured."""

_NEXT_CLASS_WEIGHT = 0.1
"""The weight of the next size class's windows in the estimate of a class's noise."""


def local_outbreaks(counts: Floats, exposure: Floats, nearest: Ints, longest: int) -> Bools:
    """Returns a mask, [periods, locations], of the cells that lie in obvious local outbreaks.

    counts: [periods, locations], oldest first.
    exposure: the same shape. The counts are proportional to it, and a cell with 0 is missing.
    nearest: [locations, K], each location followed by its nearest neighbours.
    longest: a rise that is still going on after more periods than this is a new level, and is
        not in the mask.
    """
    known = exposure > 0
    # In cube roots an outbreak weighs too little to explain itself, even in a rare disease.
    rough = _two_way_fit(np.cbrt(counts), np.cbrt(exposure), known) ** 3
    first = _two_way_fit(np.minimum(counts, 2 * rough + 2), exposure, known)
    return _search(counts, known, first, partial(_two_way_fit, counts, exposure), nearest, longest)


def series_outbreaks(counts: Floats, exposure: Floats, per_year: float, longest: int) -> Bools:
    """Returns a mask, [periods, 1], of the obvious outbreaks in a single series.

    A peak that most years have is no outbreak. ``per_year`` is the number of periods in a year, and
    the other arguments are as in ``local_outbreaks``.
    """
    known, half = exposure > 0, max(round(_SMOOTHED_YEARS * per_year / 2), 2)
    if known.sum() <= 2 * half:
        return np.zeros_like(known)
    times, weights = np.arange(len(counts)), np.bartlett(2 * half + 3)[1:-1]

    def filled(values: Floats, used: Bools) -> Floats:
        return np.interp(times, times[used[:, 0]], values[used])[:, None]

    def smooth(cases: Floats, used: Bools) -> Floats:
        sums = [convolve1d(each * used, weights, axis=0) for each in (cases, exposure)]
        return filled((sums[0] + 0.5) / np.maximum(sums[1], 1e-300), sums[1] > 0) * exposure

    rates = filled(counts / np.maximum(exposure, 1e-300), known)
    middle = median_filter(rates, (2 * half + 1, 1)) * exposure
    first = np.maximum(middle, smooth(np.minimum(counts, middle + 2), known))
    peaks = _yearly_peaks(np.where(known, counts / np.maximum(first, 1e-300), 1), per_year)

    def refit(used: Bools) -> Floats:
        return smooth(counts / peaks, used if used.any() else known) * peaks

    outbreaks = _search(counts, known, first * peaks, refit, np.zeros((1, 1), np.int64), longest)
    # At either end the curve cannot follow a slope, so a season's rise would pass for an outbreak.
    for inwards in (outbreaks, outbreaks[::-1]):
        inwards[np.logical_and.accumulate(inwards)] = False
    return outbreaks


def _yearly_peaks(ratios: Floats, per_year: float) -> Floats:
    """Returns each period's median ratio at the same time of all years, where that is above 1."""
    years = int(len(ratios) / per_year)
    if years < 2 or per_year < 2:
        return np.ones(ratios.shape)
    offsets = np.rint(per_year * np.arange(-years, years + 1)).astype(np.int64)
    rows = np.arange(len(ratios))[:, None] + offsets
    inside = (rows >= 0) & (rows < len(ratios))
    ranked = np.sort(np.where(inside, ratios[rows.clip(0, len(ratios) - 1), 0], np.inf), axis=1)
    middle = (inside.sum(axis=1, keepdims=True) - 1) // 2
    peaks: Floats = np.maximum(np.take_along_axis(ranked, middle, axis=1), 1)
    return peaks


def _search(
    counts: Floats,
    known: Bools,
    first_fit: Floats,
    refit: Callable[[Bools], Floats],
    nearest: Ints,
    longest: int,
) -> Bools:
    """Marks the outliers from a first fit, and then from fits to the cells that were left."""
    threshold = math.log(counts.size / _FALSE_POSITIVES)
    observed = np.ascontiguousarray(counts.T)
    sample = nearest[:: max(len(nearest) // _NOISE_CENTRES, 1)].copy()

    def outliers(fit: Floats) -> Bools:
        expected = np.ascontiguousarray(fit.T)
        noise = overdispersion(observed, expected, sample)
        marked: Bools = outlying(observed, expected, nearest, noise, threshold).T
        return marked & known

    outbreaks, found = outliers(first_fit), 0
    for _ in range(_MOST_REFITS):
        if outbreaks.sum() - found <= _CONVERGED_SHARE * known.sum() * bool(found):
            break
        outbreaks, found = outliers(refit(known & ~outbreaks)), outbreaks.sum()
    _unmark_level_shifts(outbreaks, known, longest)
    return outbreaks


def _two_way_fit(counts: Floats, exposure: Floats, used: Bools) -> Floats:
    """Fits level × share × exposure to the ``used`` cells, and returns it for every cell.

    Half a case for each period and location keeps the fit above zero.
    """
    counts, weights = counts * used, exposure * used
    by_period, by_location = counts.sum(axis=1) + 0.5, counts.sum(axis=0) + 0.5
    levels = np.ones(len(counts))
    for _ in range(3):
        shares = by_location / np.maximum(levels @ weights, 1e-9) * weights.any(axis=0)
        levels = by_period / np.maximum(weights @ shares, 1e-9) * weights.any(axis=1)
    fitted: Floats = levels[:, None] * shares * exposure
    return fitted


@njit(cache=True, nogil=True, error_model="numpy")
def overdispersion(observed: Floats, expected: Floats, chains: Ints) -> Floats:
    """Returns variance / mean of window sums, [neighbourhood sizes, durations, size classes].

    It is the mean Poisson deviance of the sums that are below their fit, and at least 1. Each
    class borrows from those near it, as if the excess over 1 grew in step with the mean. A sum
    that expects under one case cannot fall far, and counts for Poisson noise by its mean.
    ``observed`` and ``expected`` are [locations, periods].
    """
    shape = (len(NEIGHBOURHOOD_SIZES), len(DURATIONS), _SIZE_CLASSES)
    excesses, windows, ratios = np.zeros(shape), np.zeros(shape), np.ones(shape)
    running, sums = _running_sums(observed, expected), np.empty((2, observed.shape[1] + 1))
    for chain in chains:
        sums[:] = 0
        for zone, size in enumerate(NEIGHBOURHOOD_SIZES):
            if size > len(chain):
                break
            _add_members(running, chain[NEIGHBOURHOOD_SIZES[zone - 1] if zone else 0 : size], sums)
            for span, duration in enumerate(DURATIONS):
                for stop in range(observed.shape[1], duration - 1, -duration):
                    cases = sums[0, stop] - sums[0, stop - duration]
                    mean = sums[1, stop] - sums[1, stop - duration]
                    if mean < 1:
                        windows[zone, span, 0] += mean / 2
                    elif cases < mean:
                        deviance = 2 * (mean - cases + cases * math.log(max(cases, 1e-9) / mean))
                        excesses[zone, span, _size_class(mean)] += deviance - 1
                        windows[zone, span, _size_class(mean)] += 1
    for zone in range(shape[0]):
        for span in range(shape[1]):
            for own in range(_SIZE_CLASSES):
                excess = weight = 0.0
                for other in range(_SIZE_CLASSES):
                    if windows[zone, span, other]:
                        class_weight = _NEXT_CLASS_WEIGHT ** abs(own - other)
                        excess += class_weight * excesses[zone, span, other] * 2.0 ** (own - other)
                        weight += class_weight * windows[zone, span, other]
                if excess > 0:
                    ratios[zone, span, own] += excess / weight
    return ratios


@njit(cache=True, nogil=True, error_model="numpy")
def outlying(
    observed: Floats, expected: Floats, chains: Ints, noise: Floats, threshold: float
) -> Bools:
    """Marks, [locations, periods], the cells that carry the excess of an outlying window.

    A window is outlying if its sum's negative binomial log likelihood ratio passes the threshold.
    That ratio is at most excess² / (2 × expected), which spares nearly all the logarithms. The
    highest windows are marked first, and each later one must pass without the marked cells. A
    large window that barely overlaps an outbreak would otherwise mark unaffected cells.
    """
    running, sums = _running_sums(observed, expected), np.empty((2, observed.shape[1] + 1))
    ratios, windows = [0.0][:0], [(0, 0, 0, 0)][:0]
    for centre, chain in enumerate(chains):
        sums[:] = 0
        for zone, size in enumerate(NEIGHBOURHOOD_SIZES):
            if size > len(chain):
                break
            _add_members(running, chain[NEIGHBOURHOOD_SIZES[zone - 1] if zone else 0 : size], sums)
            for span, duration in enumerate(DURATIONS):
                for stop in range(duration, observed.shape[1] + 1):
                    cases = sums[0, stop] - sums[0, stop - duration]
                    mean = sums[1, stop] - sums[1, stop - duration]
                    if (cases - mean) * abs(cases - mean) > 2 * threshold * mean:
                        ratio = _log_ratio(cases, mean, noise[zone, span])
                        if ratio > threshold:
                            ratios.append(-ratio)
                            windows.append((centre, zone, span, stop))
    marked = np.zeros(observed.shape, np.bool_)
    for number in np.argsort(np.array(ratios), kind="mergesort"):
        centre, zone, span, stop = windows[number]
        members, start = chains[centre, : NEIGHBOURHOOD_SIZES[zone]], stop - DURATIONS[span]
        _mark(observed, expected, members, start, stop, noise[zone, span], threshold, marked)
    return marked


@njit(cache=True, nogil=True, error_model="numpy")
def _log_ratio(cases: float, mean: float, noise: Floats) -> float:
    """Returns a high sum's negative binomial log likelihood ratio. ``noise`` is by size class."""
    mean = max(mean, 1e-9)
    if cases <= mean:
        return 0.0
    theta = mean / max(noise[_size_class(mean)] - 1, 1e-6)
    return float(
        cases * math.log(cases / mean)
        - (cases + theta) * math.log1p((cases - mean) / (mean + theta))
    )


@njit(cache=True, nogil=True)
def _running_sums(observed: Floats, expected: Floats) -> Floats:
    """Returns [locations, 2, periods + 1]: the observed and expected cases up to each period."""
    running = np.zeros((observed.shape[0], 2, observed.shape[1] + 1))
    for i in range(observed.shape[0]):
        for t in range(observed.shape[1]):
            running[i, 0, t + 1] = running[i, 0, t] + observed[i, t]
            running[i, 1, t + 1] = running[i, 1, t] + expected[i, t]
    return running


@njit(cache=True, nogil=True)
def _add_members(running: Floats, members: Ints, sums: Floats) -> None:
    """Adds these locations' running sums to a zone's ``sums``, [2, periods + 1]."""
    for member in members:
        for row in range(2):
            for t in range(sums.shape[1]):
                sums[row, t] += running[member, row, t]


@njit(cache=True, nogil=True)
def _size_class(mean: float) -> int:
    """Groups expected counts by powers of two. All those under 2 are class 0."""
    return min(int(math.log2(max(mean, 1.0))), _SIZE_CLASSES - 1)


@njit(cache=True, nogil=True, error_model="numpy")
def _mark(
    observed: Floats,
    expected: Floats,
    members: Ints,
    start: int,
    stop: int,
    noise: Floats,
    threshold: float,
    marked: Bools,
) -> None:
    """Marks the cells that carry a window's excess, if its unmarked cells are still outlying.

    A cell is marked if both its period and its location fit the window's relative risk better than
    they fit no rise.
    """
    cases = mean = 0.0
    for member in members:
        for t in range(start, stop):
            if not marked[member, t]:
                cases, mean = cases + observed[member, t], mean + expected[member, t]
    if _log_ratio(cases, mean, noise) <= threshold:
        return
    risk = cases / max(mean, 1e-9)
    break_even = (risk - 1) / math.log(risk)
    by_member, by_period = np.zeros(len(members)), np.zeros(stop - start)
    for i, member in enumerate(members):
        for t in range(start, stop):
            gain = (
                0.0 if marked[member, t] else observed[member, t] - break_even * expected[member, t]
            )
            by_member[i] += gain
            by_period[t - start] += gain
    for i, member in enumerate(members):
        for t in range(start, stop):
            marked[member, t] |= by_member[i] > 0 and by_period[t - start] > 0


def _unmark_level_shifts(outbreaks: Bools, known: Bools, longest: int) -> None:
    """Unmarks the locations whose rise is a new level and not an outbreak.

    Those are the locations that have been marked for over ``longest`` periods up to about now, and
    the locations that would be left with under half of their history.
    """
    outbreaks[:, outbreaks[-longest - DURATIONS[-1] :].sum(axis=0) > longest] = False
    outbreaks[:, 2 * outbreaks.sum(axis=0) > known.sum(axis=0)] = False
