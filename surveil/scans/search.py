"""The search over windows that every statistic shares."""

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
"""A retrospective scan keeps the screens of this many windows, and builds the others anew."""


class Window(NamedTuple):
    """The first ``size`` locations of a chain, for ``duration`` periods that end ``lag`` ago."""

    score: float
    duration: int
    size: int
    lag: int
    centre: int
    chain: int


class _Pass(NamedTuple):
    """One direction, and one period in which the windows end."""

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
        duration, self._shortest = durations[-1], durations[0]
        self._duration, self._min_relative_risk = duration, min_relative_risk
        self._sums, self._bounds = Buffers(np.float32), Buffers(np.float32)
        self._longest = int(np.diff(self._zones.starts).max())
        # Where most windows have too few cases to score, a replicate's best score prunes nothing.
        self._sparse = model.expected.mean() * duration < max(study.min_cases, 1)
        windows = len(self._zones.members) * duration
        remedy = "Use smaller zones or a shorter max_duration."
        refuse_if_too_large(f"{windows:,} windows", 8 * windows * len(signs), remedy)
        lags = range(study.scanned - self._shortest + 1 if retrospective else 1)
        keys = [(lag, sign) for lag in lags for sign in signs]
        kept = max(len(signs), _KEPT_WINDOWS // (windows + 32 * duration * self._zones.locations))
        self._kept, self._others = [self._pass(*key) for key in keys[:kept]], keys[kept:]

    def _pass(self, lag: int, sign: int) -> _Pass:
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
            self._shortest,
        )
        return _Pass(rows, windows, self._model.screen(rows, sign))

    def _passes(self) -> Iterator[_Pass]:
        yield from self._kept
        yield from (self._pass(*key) for key in self._others)

    def _scratch(self, screen: Screen) -> Scratch:
        return Scratch(
            np.zeros((self._longest + 1, self._duration, 4)),
            np.empty((self._longest * self._duration, 2 + screen.parameters.shape[2])),
        )

    def _peaks(self, counts: Counts, step: _Pass) -> Singles:
        zones = self._zones
        sums = self._sums.take(2 * zones.locations, LANES)
        peaks = self._bounds.take(len(zones.penalties) * step.screen.terms.shape[3], LANES)
        expected = step.windows.expected
        find_peaks(
            counts, expected, step.screen, self._shortest, zones._tiles, zones.starts, sums, peaks
        )
        if step.windows.sign > 0 and self._sparse:
            fewest = max(self._study.min_cases, 1)
            drop_sparse_chains(counts, zones.members, zones.starts, fewest, sums, peaks)
        return peaks

    def maxima(self, blocks: Counts) -> Floats:
        """[n·LANES], the best score in each replicate of [n, scanned, L, LANES], or 0."""
        maxima = np.zeros((len(blocks), LANES))
        nothing = np.zeros(self._zones.locations, np.bool_)
        for step in self._passes():
            scratch = self._scratch(step.screen)
            for block, best in zip(blocks, maxima, strict=True):
                counts = block[step.rows]
                peaks = self._peaks(counts, step)
                raise_maxima(counts, step.windows, step.screen, peaks, nothing, scratch, best)
        return maxima.ravel()

    def clusters(self, most: int, one_a_centre: bool) -> list[Window]:
        """The best windows of the data that share no location, best first."""
        counts = self._study.counts[: self._study.scanned, :, None]
        peaks = [
            self._peaks(counts[step.rows].repeat(LANES, axis=2), step)[:, :1].copy()
            for step in self._passes()
        ]
        taken = np.zeros(self._zones.locations, np.bool_)
        offers = None
        if one_a_centre and self._zones.centres is not None:
            edges = np.flatnonzero(np.diff(self._zones.centres, prepend=-1, append=-1)).tolist()
            offers = self._best(counts, peaks, list(pairwise(edges)), taken)
        found: list[Window] = []
        while len(found) < most:
            if offers is None:
                free = self._best(counts, peaks, [(0, len(self._zones.penalties))], taken)
            else:
                free = offers = [w for w in offers if not taken[self.members(w)].any()]
            if not free:
                break
            found.append(_first(free))
            taken[self.members(found[-1])] = True
        return found

    def members(self, window: Window) -> list[int]:
        start = self._zones.starts[window.chain]
        return sorted(self._zones.members[start : start + window.size].tolist())

    def _best(
        self, counts: Counts, peaks: list[Singles], groups: list[tuple[int, int]], taken: Bools
    ) -> list[Window]:
        """The best window of each range of chains that has one."""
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
                    best[chains] = _first([window, best.get(chains, window)])
        return list(best.values())


def _first(windows: Iterable[Window]) -> Window:
    ranked = sorted(windows, reverse=True)
    return min((w for w in ranked if w.score >= ranked[0].score * (1 - TIE)), key=lambda w: w[1:])
