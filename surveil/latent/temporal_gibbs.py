"""Fits clusters in time as the papers do: by Monte Carlo EM, with gamma waits and lengths.

Durations are rounded up to whole periods, so with gamma shapes of 1 the model is the same as in
``temporal_exact``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats, Ints
from surveil.latent.cells import Cells
from surveil.latent.monte_carlo_em import Draws, estimate, louis_information
from surveil.latent.temporal_exact import maximise_exactly, median_placing, start_at
from surveil.latent.temporal_likelihood import TemporalLikelihood

SCHEDULE = ((100, 50),) * 5 + ((1000, 501),) * 50
"""The sweeps and burn-in of each iteration in Sun (2008), appendix C."""

_LAST_SWEEPS = (5000, 500)
"""The sweeps and the burn-in of the draws at the final estimate."""


class EdgeSampler:
    """A Gibbs sampler of the starting and ending edges of k clusters.

    The chain starts from ``placing``, [k, 2]. ``shapes`` holds the gamma shapes of the waits and of
    the cluster lengths.
    """

    def __init__(
        self, likelihood: TemporalLikelihood, shapes: Floats, placing: Ints, seed: int
    ) -> None:
        self.total, self.periods = likelihood.total, likelihood.periods
        self.log_rate_limits = (math.log(0.01 / self.periods), math.log(10 + 3 * shapes.max()))
        self._running, self._shapes = likelihood.running, shapes
        self._edges = np.concatenate(([-1], placing.ravel(), [self.periods]))
        self._rng = np.random.default_rng(seed)

    def tables(self, log_rates: Floats) -> tuple[Floats, Floats]:
        """Returns the log probabilities that a wait, and a cluster, lasts d = 0 to T + 1 periods.

        The waits' table has a second half, with the log probabilities of more than d periods. That
        half serves the last wait, which the end of the series cuts short.
        """
        from scipy.special import gammainc, gammaincc

        scaled = np.exp(log_rates)[:, None] * np.arange(self.periods + 2)
        below, above = (tail(self._shapes[:, None], scaled) for tail in (gammainc, gammaincc))
        chances = np.where(below < 0.5, np.diff(below, prepend=0), -np.diff(above, prepend=1))
        waits, lengths = np.append(chances[0], above[0]), chances[1]
        return np.log(np.maximum(waits, 1e-300)), np.log(np.maximum(lengths, 1e-300))

    def draw(self, log_ratios: Floats, log_rates: Floats, sweeps: int, burn_in: int) -> Draws:
        k = len(log_ratios)
        record = np.empty((sweeps, 2 * k + 2), dtype=np.int64)
        uniforms = self._rng.random((sweeps, k, 3))
        work = np.empty(self.periods + 1)
        waits, lengths = self.tables(log_rates)
        _sweep(
            self._running,
            self.total,
            log_ratios,
            waits,
            lengths,
            uniforms,
            self._edges,
            record,
            work,
        )
        durations, placings = np.diff(record[burn_in:]), record[burn_in:, 1:-1].reshape(-1, k, 2)
        durations[:, -1] += self.periods + 2
        cases, shares = self._running[:2, placings[..., 1]] - self._running[:2, placings[..., 0]]
        return Draws(cases, shares, (durations[:, ::2], durations[:, 1::2]), placings)

    def null_height(self, k: int) -> float:
        """Returns the log of the greatest prior probability of exactly k clusters.

        The probability comes from convolving the distributions of the durations.
        """
        from scipy.optimize import minimize
        from scipy.signal import convolve

        size = self.periods + 2

        def negative_log_chance(log_rates: Floats) -> float:
            waits, lengths = map(np.exp, self.tables(log_rates))
            reached = waits[size:]
            for chances in (waits[:size], lengths) * k:
                reached = convolve(reached, chances)[:size]
            return -math.log(max(reached[-1], 1e-300))

        wait, length = np.log(self._shapes * k / self.periods)
        box = [self.log_rate_limits] * 2
        starts = np.clip(
            [(wait, math.inf), (wait + 0.7, length + 0.7), (math.inf, length)], *box[0]
        )
        return -min(float(minimize(negative_log_chance, start, bounds=box).fun) for start in starts)


@dataclass(frozen=True, eq=False)
class SampledMaximum:
    """The fit at which Monte Carlo EM ended: an ``inference.Maximum`` with its last ``draws``."""

    sampler: EdgeSampler
    draws: Draws
    log_ratios: Floats
    log_rates: Floats
    height: float
    null_height: float
    converged: bool

    def edges(self) -> Floats:
        """Returns the posterior of each cluster's starting and ending edge, [k, 2, T + 1]."""
        size, placings = self.sampler.periods + 1, self.draws.placings
        tallies = [
            np.bincount(edge, minlength=size) for edge in placings.reshape(len(placings), -1).T
        ]
        return np.reshape(tallies, (-1, 2, size)) / float(len(placings))

    def information(self) -> Floats:
        return louis_information(self.sampler, self.draws, self.log_ratios, self.log_rates)


def maximise_by_sampling(
    cells: Cells, ks: Sequence[int], limits: tuple[float, float], shapes: Floats, seed: int
) -> dict[int, SampledMaximum]:
    """Fits each of ``ks`` by Monte Carlo EM, leaving out any k too large for the series.

    EM finds only the nearest maximum, so it starts from the median placing of the exact fit.
    """
    return {
        k: sample_from(exact.likelihood, median_placing(exact.edges()), limits, shapes, seed)
        for k, exact in maximise_exactly(cells, ks, limits).items()
    }


def sample_from(
    likelihood: TemporalLikelihood,
    placing: Ints,
    limits: tuple[float, float],
    shapes: Floats,
    seed: int,
) -> SampledMaximum:
    """Runs Monte Carlo EM from one placing, [k, 2].

    The likelihood is found by importance sampling. It is the exact likelihood of an exponential
    model whose clusters are as long, times the mean ratio of the gamma prior to the exponential
    prior under that model's posterior. The papers average over draws from the prior instead, which
    misses a sharp peak.
    """
    k, periods = len(placing), likelihood.periods
    sampler = EdgeSampler(likelihood, shapes, placing, seed)
    covered = float(np.diff(placing).sum())
    log_rates = np.log(shapes * k / np.array([periods + 1 - covered, covered]))
    start = start_at(likelihood, placing, limits)[0][:k], log_rates
    log_ratios, log_rates, converged = estimate(sampler, start, limits, SCHEDULE)
    draws = sampler.draw(log_ratios, log_rates, *_LAST_SWEEPS)
    covered = float(np.clip(draws.sizes[1].sum(axis=1).mean(), k + 1e-3, periods + 1 - k - 1e-3))
    height = likelihood.slope(np.append(log_ratios, likelihood.cover(k, covered)))[0]
    null_height = likelihood.null_height(k)
    if (shapes != 1).any():
        exponential = EdgeSampler(likelihood, np.ones(2), draws.placings[-1], seed)
        rates = np.log(-np.log1p(-k / np.array([periods + 1 - covered, covered])))
        exponential_draws = exponential.draw(log_ratios, rates, *_LAST_SWEEPS)
        gain = exponential_draws.log_priors(
            sampler.tables(log_rates)
        ) - exponential_draws.log_priors(exponential.tables(rates))
        height += float(np.logaddexp.reduce(gain.sum(axis=0))) - math.log(gain.shape[1])
        null_height = sampler.null_height(k)
    return SampledMaximum(sampler, draws, log_ratios, log_rates, height, null_height, converged)


@njit(nogil=True, cache=True, error_model="numpy")
def _sweep(
    running: Floats,
    total: float,
    log_ratios: Floats,
    waits: Floats,
    lengths: Floats,
    uniforms: Floats,
    edges: Ints,
    record: Ints,
    work: Floats,
) -> None:
    """Runs one Gibbs sweep for each row of ``record``, and stores the edges there.

    For each cluster, a sweep draws its start, then its end, then its position at a fixed length,
    each given everything else. A draw weighs every possible value by α^Z / Dⁿ times the prior of
    the three durations that it affects. ``edges`` holds −1, the clusters' edges, and T.
    """
    k, periods = len(log_ratios), running.shape[1] - 1
    cases, shares = running[0], running[1]
    for sweep in range(len(record)):
        for j in range(k):
            rest = 1.0
            for i in range(k):
                if i != j:
                    share = shares[edges[2 * i + 2]] - shares[edges[2 * i + 1]]
                    rest += math.expm1(log_ratios[i]) * share
            excess = math.expm1(log_ratios[j])
            before, after = edges[2 * j], edges[2 * j + 3]
            censored = periods + 2 if j == k - 1 else 0
            latest = after if censored else after - 1
            for move in range(3):
                first, end = edges[2 * j + 1], edges[2 * j + 2]
                moves_first, moves_end = move != 1, move != 0
                low = before + 1 - first if moves_first else first + 1 - end
                high = latest - end if moves_end else end - 1 - first
                top = -math.inf
                for i in range(high - low + 1):
                    a, b = first + (low + i) * moves_first, end + (low + i) * moves_end
                    work[i] = (
                        (cases[b] - cases[a]) * log_ratios[j]
                        - total * math.log(rest + excess * (shares[b] - shares[a]))
                        + waits[a - before]
                        + lengths[b - a]
                        + waits[censored + after - b]
                    )
                    if work[i] > top:
                        top = work[i]
                mass = 0.0
                for i in range(high - low + 1):
                    mass += math.exp(work[i] - top)
                    work[i] = mass
                shift = low
                while shift < high and work[shift - low] <= uniforms[sweep, j, move] * mass:
                    shift += 1
                edges[2 * j + 1] += shift * moves_first
                edges[2 * j + 2] += shift * moves_end
        for i in range(len(edges)):
            record[sweep, i] = edges[i]
