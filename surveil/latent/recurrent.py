"""The recurrent chain, wait ⇄ outbreak, and its forward and backward passes.

An outbreak multiplies the expected count by a rate ratio drawn evenly from a grid. In each period
it ends with chance ``leave``, and a wait ends with chance ``enter``. A wait may end in the period
in which it began, so an outbreak can change its ratio without a quiet period between.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError, quoted
from surveil.latent.lanes import exp_below_zero

RATIOS = tuple(float(ratio) for ratio in np.geomspace(1.5, 30, 12))


@dataclass(frozen=True, eq=False)
class Chain:
    """The chances of a change of state in one period, and the rate ratios, [R]."""

    enter: float
    leave: float
    ratios: Floats

    @classmethod
    def of(cls, mean_wait: float, mean_length: float, ratios: Sequence[float]) -> "Chain":
        for name, mean in (("mean_wait", mean_wait), ("mean_length", mean_length)):
            if not 0.1 <= mean <= 1e9:
                raise InputError(f"{name} is {quoted(mean)}. Give 0.1 to 1e9 periods.")
        grid = np.array(ratios, dtype=np.float64)
        if grid.ndim != 1 or not grid.size or not 1 < grid.min() <= grid.max() < math.inf:
            raise InputError(f"ratios is {quoted(ratios)}. Give a list of numbers above 1.")
        return cls(-math.expm1(-1 / mean_wait), -math.expm1(-1 / mean_length), grid)

    @property
    def prior_log_odds(self) -> float:
        """The log odds of an outbreak in any one period, before counts are seen."""
        return math.log(self.enter / (self.leave * (1 - self.enter)))

    def filter(
        self, counts: Floats, expected: Floats, dispersion: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Filter S series, each argument [T, S], with NaN for a missing period.

        The result is the last period's log odds, [S], the highest probability so far, [S], and for
        the last series each period's probability, [T], and weights of the ratios, [T, R].
        """
        (periods, series), size = counts.shape, len(self.ratios)
        going = np.full(series, 1 / (1 + math.exp(-self.prior_log_odds)))
        log_odds, filtered, mix = np.empty(series), np.empty(periods), np.empty((periods, size))
        peaks = np.zeros(series)
        _forward(
            np.array((counts, expected, dispersion), order="C"),
            np.array((self.ratios - 1, np.log(self.ratios))),
            self.enter,
            self.leave,
            going,
            np.full((series, size), 1 / size),
            np.empty((3, size)),
            log_odds,
            peaks,
            filtered,
            mix,
        )
        return log_odds, peaks, filtered, mix

    def trace_back(self, filtered: Floats, mix: Floats) -> tuple[Floats, Floats]:
        """Each period's smoothed probability, [T], and its chance of being the start, [T]."""
        smoothed, starts = np.empty(len(mix)), np.empty(len(mix))
        last = np.stack((filtered[-1] * mix[-1], mix[-1]))
        _backward(filtered, mix, self.enter, self.leave, last, smoothed, starts)
        return smoothed, starts


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
def _forward(
    data: Floats,
    ratios: Floats,
    enter: float,
    leave: float,
    going: Floats,
    weights: Floats,
    work: Floats,
    log_odds: Floats,
    peaks: Floats,
    filtered: Floats,
    mix: Floats,
) -> None:
    """Advance each series' probability ``going``, [S], and ``weights`` of the ratios, [S, R].

    Against no outbreak, y cases have the log likelihood ratio
    y·log r − (y + θ)·log(1 + (r − 1)·μ/(θ + μ)), which is y·log r − (r − 1)·μ for θ = ∞. It is a
    line in y, which replicates share. Every state is predicted with a chance of at least
    leave·enter/R, so nothing that matters underflows once the best ratio is factored out.
    """
    _, periods, series = data.shape
    size, slope, offset, evidence = weights.shape[1], work[0], work[1], work[2]
    mean = theta = math.nan
    for t in range(periods):
        for s in range(series):
            y = data[0, t, s]
            if data[1, t, s] != mean or data[2, t, s] != theta:
                mean, theta = data[1, t, s], data[2, t, s]
                for r in range(size):
                    rise = math.log1p(ratios[0, r] * mean / (theta + mean))
                    slope[r] = ratios[1, r] - rise
                    offset[r] = ratios[0, r] * mean if theta == math.inf else theta * rise
            missing, top = math.isnan(y + mean + theta), -math.inf
            for r in range(size):
                evidence[r] = 0.0 if missing else y * slope[r] - offset[r]
                top = evidence[r] if evidence[r] > top else top
            stays = going[s] * (1 - leave)
            for r in range(size):
                predicted = stays * weights[s, r] + (1 - stays) * enter / size
                evidence[r] = predicted * exp_below_zero(evidence[r] - top)
            total = 0.0
            for r in range(size):
                total += evidence[r]
            for r in range(size):
                weights[s, r] = evidence[r] / total
            odds = total / ((1 - stays) * (1 - enter))
            going[s] = odds / (odds + math.exp(-top))
            peaks[s] = max(peaks[s], going[s])
            if t == periods - 1:
                log_odds[s] = top + math.log(odds)
        filtered[t] = going[-1]
        for r in range(size):
            mix[t, r] = weights[-1, r]


@njit(nogil=True, cache=True, error_model="numpy")
def _backward(
    filtered: Floats,
    mix: Floats,
    enter: float,
    leave: float,
    state: Floats,
    smoothed: Floats,
    starts: Floats,
) -> None:
    """Carry two distributions over the ratios, ``state`` [2, R], back from the last period.

    Given the next state, a state depends on the past alone, through the filter. Row 0 is the
    whole posterior. Row 1 is given an outbreak in the last period, and loses to ``starts`` the
    mass that reaches a wait.
    """
    size = mix.shape[1]
    smoothed[-1] = filtered[-1]
    unstarted = 1.0
    for t in range(len(filtered) - 2, -1, -1):
        going = filtered[t]
        free = 1 - going * (1 - leave)
        for row in range(2):
            fresh = 0.0 if row else 1 - smoothed[t + 1]
            for r in range(size):
                new = free * enter / size
                share = state[row, r] * new / (new + (1 - free) * mix[t, r])
                fresh += share
                state[row, r] -= share
            total = 0.0
            for r in range(size):
                state[row, r] += fresh * going * leave * mix[t, r] / free
                total += state[row, r]
            if row:
                starts[t + 1] = fresh * (1 - going) / free
                unstarted = total
            else:
                smoothed[t] = total
    starts[0] = unstarted
