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

    def filter(self, counts: Floats, expected: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
        """Log odds, [T, S], and the last series' weights of the ratios in an outbreak, [T, R].

        The arguments are [T, S], and NaN marks a missing period.
        """
        log_odds = np.empty(counts.shape)
        mix = np.empty((len(counts), len(self.ratios)))
        _forward(
            np.array(counts.T, order="C"),
            np.array(expected.T, order="C"),
            np.array(dispersion.T, order="C"),
            self.ratios,
            np.log(self.ratios),
            self.enter,
            self.leave,
            log_odds,
            mix,
            np.empty(len(self.ratios)),
        )
        return log_odds, mix

    def trace_back(self, filtered: Floats, mix: Floats) -> tuple[Floats, Floats]:
        """Each period's smoothed probability, [T], and its chance of being the start, [T]."""
        smoothed, starts = np.empty(len(mix)), np.empty(len(mix))
        last = np.stack((filtered[-1] * mix[-1], mix[-1]))
        _backward(filtered, mix, self.enter, self.leave, last, smoothed, starts)
        return smoothed, starts


@njit(nogil=True, cache=True, error_model="numpy")
def _forward(
    counts: Floats,
    expected: Floats,
    dispersion: Floats,
    ratios: Floats,
    log_ratios: Floats,
    enter: float,
    leave: float,
    log_odds: Floats,
    mix: Floats,
    evidence: Floats,
) -> None:
    """Filter [S, T] series into ``log_odds``, [T, S].

    Against no outbreak, y cases have the log likelihood ratio
    y·log r − (y + θ)·log(1 + (r − 1)·μ/(θ + μ)), which is y·log r − (r − 1)·μ for θ = ∞.
    Every state is predicted with a chance of at least leave·enter/R, so nothing that matters
    underflows once the largest ratio is factored out.
    """
    size = len(ratios)
    for s in range(counts.shape[0]):
        going = enter / (enter + leave * (1 - enter))
        for t in range(counts.shape[1]):
            y, mean, theta = counts[s, t], expected[s, t], dispersion[s, t]
            top = -math.inf
            for r in range(size):
                if y != y or mean != mean or theta != theta:
                    evidence[r] = 0.0
                elif theta == math.inf:
                    evidence[r] = y * log_ratios[r] - (ratios[r] - 1) * mean
                else:
                    rise = math.log1p((ratios[r] - 1) * mean / (theta + mean))
                    evidence[r] = y * log_ratios[r] - (y + theta) * rise
                if evidence[r] > top:
                    top = evidence[r]
            free = 1 - going * (1 - leave)
            total = 0.0
            for r in range(size):
                before = mix[t - 1, r] if t else 1 / size
                mix[t, r] = ((1 - free) * before + free * enter / size) * math.exp(
                    evidence[r] - top
                )
                total += mix[t, r]
            for r in range(size):
                mix[t, r] /= total
            log_odds[t, s] = top + math.log(total / (free * (1 - enter)))
            going = 1 / (1 + math.exp(-log_odds[t, s]))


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
