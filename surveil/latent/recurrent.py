"""Models a series as a hidden Markov chain that alternates between waits and outbreaks.

An outbreak multiplies the expected count by a rate ratio, drawn uniformly from a grid. In each
period an outbreak ends with probability ``leave``, and a wait ends with probability ``enter``. A
wait may end in the period in which it began, so an outbreak can change its ratio without a quiet
period between.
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
"""The default grid of an outbreak's rate ratios, evenly spaced on a log scale."""


@dataclass(frozen=True, eq=False)
class Chain:
    """The chain's parameters: its probabilities of a change of state, and its rate ratios, [R]."""

    enter: float
    leave: float
    ratios: Floats

    @classmethod
    def of(cls, mean_wait: float, mean_length: float, ratios: Sequence[float]) -> "Chain":
        """Checks the mean wait and the mean outbreak length, in periods, and builds the chain."""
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
        """Runs the forward pass on S series. Each argument is [T, S], with NaN where missing.

        Returns four arrays:

        [S], the log odds of an outbreak in the last period;
        [S], the highest probability of an outbreak in any period;
        [T], for the last series, each period's probability of an outbreak given the counts so far;
        [T, R], for the last series, the probabilities of the rate ratios given an outbreak.
        """
        (periods, series), size = counts.shape, len(self.ratios)
        in_outbreak = np.full(series, 1 / (1 + math.exp(-self.prior_log_odds)))
        log_odds, filtered, mix = np.empty(series), np.empty(periods), np.empty((periods, size))
        peaks = np.zeros(series)
        _forward(
            np.array((counts, expected, dispersion), order="C"),
            np.array((self.ratios - 1, np.log(self.ratios))),
            self.enter,
            self.leave,
            in_outbreak,
            np.full((series, size), 1 / size),
            np.empty((3, size)),
            log_odds,
            peaks,
            filtered,
            mix,
        )
        return log_odds, peaks, filtered, mix

    def trace_back(self, filtered: Floats, mix: Floats) -> tuple[Floats, Floats]:
        """Runs the backward pass on the last two results of ``filter``.

        Returns each period's probability of an outbreak given the whole series, [T], and its
        probability of being the start of an outbreak that is going on in the last period, [T].
        """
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
    in_outbreak: Floats,
    weights: Floats,
    work: Floats,
    log_odds: Floats,
    peaks: Floats,
    filtered: Floats,
    mix: Floats,
) -> None:
    """Runs the forward pass, and fills in ``log_odds``, ``peaks``, ``filtered`` and ``mix``.

    Those are the four results of ``Chain.filter``. ``data``, [3, T, S], holds the counts, their
    means and their dispersions, and ``ratios``, [2, R], holds r − 1 and log r. The state is each
    series' ``in_outbreak`` probability, [S], and its ``weights`` of the ratios, [S, R].

    Against no outbreak, y cases have the log likelihood ratio y·log r − (y + θ)·log(1 + (r −
    1)·μ/(θ + μ)), which is y·log r − (r − 1)·μ for θ = ∞. That is linear in y, so replicates share
    its slope and offset. Every state is predicted with a probability of at least leave·enter/R, so
    nothing that matters underflows once the best ratio is factored out.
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
            stays = in_outbreak[s] * (1 - leave)
            for r in range(size):
                predicted = stays * weights[s, r] + (1 - stays) * enter / size
                evidence[r] = predicted * exp_below_zero(evidence[r] - top)
            total = 0.0
            for r in range(size):
                total += evidence[r]
            for r in range(size):
                weights[s, r] = evidence[r] / total
            odds = total / ((1 - stays) * (1 - enter))
            in_outbreak[s] = odds / (odds + math.exp(-top))
            peaks[s] = max(peaks[s], in_outbreak[s])
            if t == periods - 1:
                log_odds[s] = top + math.log(odds)
        filtered[t] = in_outbreak[-1]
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
    """Runs the backward pass, and fills in ``smoothed`` and ``starts``, each [T].

    Given the next state, a state depends only on the past, which the forward pass has summarised.
    ``state``, [2, R], holds two distributions over the ratios, which are carried back from the last
    period. Row 0 is the whole posterior. Row 1 assumes an outbreak in the last period, and the
    probability that leaves row 1 for a wait is recorded in ``starts``.
    """
    size = mix.shape[1]
    smoothed[-1] = filtered[-1]
    unstarted = 1.0
    for t in range(len(filtered) - 2, -1, -1):
        in_outbreak = filtered[t]
        free = 1 - in_outbreak * (1 - leave)
        for row in range(2):
            fresh = 0.0 if row else 1 - smoothed[t + 1]
            for r in range(size):
                new = free * enter / size
                share = state[row, r] * new / (new + (1 - free) * mix[t, r])
                fresh += share
                state[row, r] -= share
            total = 0.0
            for r in range(size):
                state[row, r] += fresh * in_outbreak * leave * mix[t, r] / free
                total += state[row, r]
            if row:
                starts[t + 1] = fresh * (1 - in_outbreak) / free
                unstarted = total
            else:
                smoothed[t] = total
    starts[0] = unstarted
