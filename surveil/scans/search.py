"""Searches all windows for the best scores. Every statistic shares this search.

The search has two stages. ``upper_bounds`` gives each chain of zones a peak, which is an upper
bound on the scores of its windows. ``refinement`` then computes exact scores, only in the chains
whose peak could beat the best score so far.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from surveil.domain.arrays import Bools, Floats
from surveil.scans.buffers import Buffers
from surveil.scans.lanes import LANES
from surveil.scans.model import Counts, Model, Screen, Singles, Study
from surveil.scans.refinement import TIE, Scratch, Windows, best_window, raise_maxima
from surveil.scans.upper_bounds import drop_sparse_chains, find_peaks
from surveil.scans.zones import refuse_if_too_large

_KEPT_WINDOWS = 2**25
"""The most windows whose screens a retrospective scan caches. The others are rebuilt each time."""


class Window(NamedTuple):
    """Identifies a scored window by its chain and its periods.

    The window holds the first ``size`` locations of ``chain``, for ``duration`` periods that end
    ``lag`` periods before the last. The fields after ``score`` break ties, in their order.
    """

    score: float
    duration: int
    size: int
    lag: int
    centre: int
    chain: int


class _Pass(NamedTuple):
    """Holds what is needed to search one direction, among the windows that end in one period."""

    rows: slice
    windows: Windows
    screen: Screen


class Search:
    """Finds the best windows of the data, and the best score of each replicate."""

    def __init__(
        self,
        study: Study,
        model: Model,
        durations: range,
        signs: tuple[int, ...],
        retrospective: bool,
        min_relative_risk: float,
    ) -> None:
        self._study, self._model, self._zones = study, model, study.zones
        duration, self._min_duration = durations[-1], durations[0]
        self._duration, self._min_relative_risk = duration, min_relative_risk
        self._sums, self._bounds = Buffers(np.float32), Buffers(np.float32)
        self._max_chain_length = int(np.diff(self._zones.starts).max())
        # Where most windows have too few cases to score, a replicate's best score prunes nothing.
        self._sparse = model.expected.mean() * duration < max(study.min_cases, 1)
        windows = len(self._zones.members) * duration
        remedy = "Use smaller zones or a shorter max_duration."
        refuse_if_too_large(f"{windows:,} windows", 8 * windows * len(signs), remedy)
        lags = range(study.scanned - self._min_duration + 1 if retrospective else 1)
        keys = [(lag, sign) for lag in lags for sign in signs]
        kept = max(len(signs), _KEPT_WINDOWS // (windows + 32 * duration * self._zones.locations))
        self._cached_passes, self._uncached_keys = (
            [self._pass(*key) for key in keys[:kept]],
            keys[kept:],
        )

    def _pass(self, lag: int, sign: int) -> _Pass:
        """Prepares the pass for the windows that end ``lag`` periods before the last."""
        rows, zones = slice(lag, lag + self._duration), self._zones
        windows = Windows(
            zones.members,
            zones.starts,
            zones.closes,
            zones.penalties,
            np.arange(len(zones.penalties)) if zones.centres is None else zones.centres,
            self._model.expected[rows],
            sign,
            self._study.min_cases,
            self._min_relative_risk,
            self._model.total,
            self._study.cases,
            self._min_duration,
        )
        return _Pass(rows, windows, self._model.screen(rows, sign))

    def _passes(self) -> Iterator[_Pass]:
        """Yields the cached passes, and then builds the others one at a time."""
        yield from self._cached_passes
        yield from (self._pass(*key) for key in self._uncached_keys)

    def _scratch(self, screen: Screen) -> Scratch:
        return Scratch(
            np.zeros((self._max_chain_length + 1, self._duration, 4)),
            np.empty((self._max_chain_length * self._duration, 2 + screen.parameters.shape[2])),
        )

    def _peaks(self, counts: Counts, step: _Pass) -> Singles:
        """Returns [C·J, LANES], an upper bound on the scores in each chain and channel."""
        zones = self._zones
        sums = self._sums.take(2 * zones.locations, LANES)
        peaks = self._bounds.take(len(zones.penalties) * step.screen.terms.shape[3], LANES)
        expected = step.windows.expected
        find_peaks(
            counts,
            expected,
            step.screen,
            self._min_duration,
            zones._tiles,
            zones.starts,
            sums,
            peaks,
        )
        if step.windows.sign > 0 and self._sparse:
            fewest = max(self._study.min_cases, 1)
            drop_sparse_chains(counts, zones.members, zones.starts, fewest, sums, peaks)
        return peaks

    def maxima(self, blocks: Counts) -> Floats:
        """Returns [n·LANES], the best score or 0 in each replicate of [n, scanned, L, LANES]."""
        maxima = np.zeros((len(blocks), LANES))
        nothing_taken = np.zeros(self._zones.locations, np.bool_)
        for step in self._passes():
            scratch = self._scratch(step.screen)
            for block, best in zip(blocks, maxima, strict=True):
                counts = block[step.rows]
                peaks = self._peaks(counts, step)
                raise_maxima(counts, step.windows, step.screen, peaks, nothing_taken, scratch, best)
        return maxima.ravel()

    def clusters(self, most: int, one_a_centre: bool) -> list[Window]:
        """Returns up to ``most`` of the data's best windows that share no location, best first.

        With ``one_a_centre``, only each centre's best window is a candidate, as in SaTScan.
        """
        counts = self._study.counts[: self._study.scanned, :, None]
        peaks = [
            self._peaks(counts[step.rows].repeat(LANES, axis=2), step)[:, :1].copy()
            for step in self._passes()
        ]
        taken = np.zeros(self._zones.locations, np.bool_)
        centre_bests = None
        if one_a_centre and self._zones.centres is not None:
            edges = np.flatnonzero(np.diff(self._zones.centres, prepend=-1, append=-1)).tolist()
            centre_bests = self._best(counts, peaks, list(pairwise(edges)), taken)
        found: list[Window] = []
        while len(found) < most:
            if centre_bests is None:
                candidates = self._best(counts, peaks, [(0, len(self._zones.penalties))], taken)
            else:
                candidates = centre_bests = [
                    w for w in centre_bests if not taken[self.members(w)].any()
                ]
            if not candidates:
                break
            found.append(_highest_scoring(candidates))
            taken[self.members(found[-1])] = True
        return found

    def members(self, window: Window) -> list[int]:
        """Returns the window's locations, ascending."""
        start = self._zones.starts[window.chain]
        return sorted(self._zones.members[start : start + window.size].tolist())

    def _best(
        self, counts: Counts, peaks: list[Singles], groups: list[tuple[int, int]], taken: Bools
    ) -> list[Window]:
        """Returns the best window without a ``taken`` location in each range of chains, if any."""
        best: dict[tuple[int, int], Window] = {}
        for (rows, windows, screen), peak in zip(self._passes(), peaks, strict=True):
            scratch = self._scratch(screen)
            for chains in groups:
                floor = best[chains].score if chains in best else 0.0
                score, (duration, size, centre, chain) = best_window(
                    counts[rows], 0, windows, screen, peak, chains, taken, floor, scratch
                )
                if duration:
                    window = Window(score, duration, size, rows.start, centre, chain)
                    best[chains] = _highest_scoring([window, best.get(chains, window)])
        return list(best.values())


def _highest_scoring(windows: Iterable[Window]) -> Window:
    """Returns the window with the highest score. ``Window`` says how ties are broken."""
    ranked = sorted(windows, reverse=True)
    return min((w for w in ranked if w.score >= ranked[0].score * (1 - TIE)), key=lambda w: w[1:])
