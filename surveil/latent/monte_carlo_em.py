"""Monte Carlo EM with Louis's information, for any sampler of k disjoint clusters (Sun 2008)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surveil.domain.arrays import Floats, Ints

_STEP = 1e-3
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Draws:
    """M placings of k clusters.

    ``cases`` and ``shares`` are [M, k]. ``sizes`` has, for each rate of the prior, indices [M, any]
    into that rate's table of log chances. ``placings`` is the sampler's own record.
    """

    cases: Floats
    shares: Floats
    sizes: tuple[Ints, ...]
    placings: Ints

    def log_priors(self, tables: Sequence[Floats]) -> Floats:
        """Each rate's part of each draw's log prior, [rates, M]."""
        return np.array([table[i].sum(axis=1) for table, i in zip(tables, self.sizes, strict=True)])


class Sampler(Protocol):
    """A Gibbs sampler that goes on from where it stopped."""

    total: float
    log_rate_limits: tuple[float, float]

    def tables(self, log_rates: Floats) -> Sequence[Floats]: ...

    def draw(self, log_ratios: Floats, log_rates: Floats, sweeps: int, burn_in: int) -> Draws: ...


def estimate(
    sampler: Sampler,
    start: tuple[Floats, Floats],
    limits: tuple[float, float],
    schedule: Sequence[tuple[int, int]],
) -> tuple[Floats, Floats, bool]:
    """The log rate ratios, the log rates, and whether they settled.

    ``schedule`` has the sweeps and burn-in of each iteration. EM stops once nothing moves by 0.1%.
    Sampling noise seldom allows that; then the answer is the mean of the later half. It has
    settled if that half's two parts agree within the noise and a quarter of a standard error.
    """
    log_ratios, log_rates = start
    k, path = len(log_ratios), [np.concatenate(start)]
    for sweeps, burn_in in schedule:
        draws = sampler.draw(log_ratios, log_rates, sweeps, burn_in)
        log_ratios = _better_ratios(draws, sampler.total, log_ratios, limits)
        score, bend = _prior_derivatives(draws, sampler.tables, log_rates)
        step = np.clip(score.mean(axis=1) / np.maximum(bend, 1e-6), -1, 1)
        log_rates = np.clip(log_rates + step, *sampler.log_rate_limits)
        path.append(np.concatenate((log_ratios, log_rates)))
        if (np.abs(path[-1] - path[-2]) < _TOLERANCE * (1 + np.abs(path[-2]))).all():
            return log_ratios, log_rates, True
    late = np.array(path[len(path) // 2 :])
    third, fourth = np.array_split(late[:, :k], 2)
    noise = np.diff(late[:, :k], axis=0).std(axis=0)
    allowed = 3 * noise + 0.25 / np.sqrt(draws.cases.mean(axis=0) + 1e-9)
    settled = bool((np.abs(third.mean(axis=0) - fourth.mean(axis=0)) <= allowed).all())
    return late.mean(axis=0)[:k], late.mean(axis=0)[k:], settled


def louis_information(
    sampler: Sampler, draws: Draws, log_ratios: Floats, log_rates: Floats
) -> Floats:
    """The complete information less the variance of the complete score (Louis 1982)."""
    k, total = len(log_ratios), sampler.total
    parts = _parts(draws, log_ratios)[:, :k]
    score, bend = _prior_derivatives(draws, sampler.tables, log_rates)
    complete = np.diag(np.concatenate((total * parts.mean(axis=0), bend)))
    complete[:k, :k] -= total * parts.T @ parts / len(parts)
    information: Floats = complete - np.cov(np.vstack(((draws.cases - total * parts).T, score)))
    return information


def _parts(draws: Draws, log_ratios: Floats) -> Floats:
    """The chance that a case falls in each cluster, and last outside them, [M, k + 1]."""
    outside = np.maximum(1 - draws.shares.sum(axis=1), 0)
    rates = np.column_stack((draws.shares * np.exp(log_ratios), outside))
    parts: Floats = rates / rates.sum(axis=1, keepdims=True)
    return parts


def _better_ratios(
    draws: Draws, total: float, log_ratios: Floats, limits: tuple[float, float]
) -> Floats:
    """Maximise the mean of Σ Zⱼ·log αⱼ − n·log D by iterative scaling."""
    inside = draws.cases.mean(axis=0)
    held = np.append(inside, max(total - inside.sum(), 0)) + 1e-6
    for _ in range(3):
        excess = np.log(held / (total * _parts(draws, log_ratios).mean(axis=0) + 1e-6))
        log_ratios = np.clip(log_ratios + np.clip(excess[:-1] - excess[-1], -0.5, 0.5), *limits)
    return log_ratios


def _prior_derivatives(
    draws: Draws, tables: Callable[[Floats], Sequence[Floats]], log_rates: Floats
) -> tuple[Floats, Floats]:
    """The score of each log rate, [rates, M], and its mean information, [rates]."""
    low, middle, high = (draws.log_priors(tables(log_rates + step)) for step in (-_STEP, 0, _STEP))
    return (high - low) / (2 * _STEP), (2 * middle - low - high).mean(axis=1) / _STEP**2
