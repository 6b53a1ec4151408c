"""Fits k disjoint clusters by Monte Carlo EM, given a sampler of their positions (Sun 2008).

The parameters are the clusters' log rate ratios and the "log rates": the logarithms of the rate
parameters of the priors on waits and lengths, or on radii.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surveil.domain.arrays import Floats, Ints

_STEP = 1e-3
"""The step in a log rate for derivatives by finite differences."""
_TOLERANCE = 1e-3
"""EM stops once each parameter x moves by less than this times 1 + |x|."""

_ALLOWED_NOISE = 3
"""The drift allowed in a converged log ratio, in standard deviations of its EM steps."""

_ALLOWED_STANDARD_ERRORS = 0.25
"""The further drift allowed, in standard errors of the log ratio."""


@dataclass(frozen=True, eq=False)
class Draws:
    """M placings of k clusters, drawn from the posterior.

    cases, shares: [M, k], the cases and the share of the background in each cluster.
    sizes: for each rate of the prior, the drawn durations or radii, [M, any], as indices into that
        rate's table of log probabilities.
    placings: the clusters' positions, in the sampler's own form.
    """

    cases: Floats
    shares: Floats
    sizes: tuple[Ints, ...]
    placings: Ints

    def log_priors(self, tables: Sequence[Floats]) -> Floats:
        """Returns the part of each draw's log prior that depends on each rate, [rates, M]."""
        return np.array([table[i].sum(axis=1) for table, i in zip(tables, self.sizes, strict=True)])


class Sampler(Protocol):
    """A Gibbs sampler of cluster positions. Each call continues the chain of the call before.

    ``total`` is the number of cases, and ``log_rate_limits`` bounds every log rate.
    """

    total: float
    log_rate_limits: tuple[float, float]

    def tables(self, log_rates: Floats) -> Sequence[Floats]:
        """Returns, for each rate, the log prior probability of each duration or radius."""
        ...

    def draw(self, log_ratios: Floats, log_rates: Floats, sweeps: int, burn_in: int) -> Draws:
        """Runs ``sweeps`` sweeps, and returns the draws that follow the first ``burn_in``."""
        ...


def estimate(
    sampler: Sampler,
    start: tuple[Floats, Floats],
    limits: tuple[float, float],
    schedule: Sequence[tuple[int, int]],
) -> tuple[Floats, Floats, bool]:
    """Runs EM, and returns the log rate ratios, the log rates and whether they converged.

    ``schedule`` has the sweeps and the burn-in of each iteration. EM stops early once no parameter
    moves by 0.1%, but sampling noise seldom allows that. Otherwise the estimate is the mean over
    the later half of the iterations. It counts as converged if the mean log ratios of the third and
    the fourth quarter agree within three times the noise plus a quarter of a standard error.
    """
    log_ratios, log_rates = start
    k, path = len(log_ratios), [np.concatenate(start)]
    for sweeps, burn_in in schedule:
        draws = sampler.draw(log_ratios, log_rates, sweeps, burn_in)
        log_ratios = _update_log_ratios(draws, sampler.total, log_ratios, limits)
        score, rate_information = _prior_derivatives(draws, sampler.tables, log_rates)
        step = np.clip(score.mean(axis=1) / np.maximum(rate_information, 1e-6), -1, 1)
        log_rates = np.clip(log_rates + step, *sampler.log_rate_limits)
        path.append(np.concatenate((log_ratios, log_rates)))
        if (np.abs(path[-1] - path[-2]) < _TOLERANCE * (1 + np.abs(path[-2]))).all():
            return log_ratios, log_rates, True
    late = np.array(path[len(path) // 2 :])
    third, fourth = np.array_split(late[:, :k], 2)
    noise = np.diff(late[:, :k], axis=0).std(axis=0)
    allowed = _ALLOWED_NOISE * noise + _ALLOWED_STANDARD_ERRORS / np.sqrt(
        draws.cases.mean(axis=0) + 1e-9
    )
    converged = bool((np.abs(third.mean(axis=0) - fourth.mean(axis=0)) <= allowed).all())
    return late.mean(axis=0)[:k], late.mean(axis=0)[k:], converged


def louis_information(
    sampler: Sampler, draws: Draws, log_ratios: Floats, log_rates: Floats
) -> Floats:
    """Returns the observed information of the log rate ratios and then the log rates.

    It is the complete-data information less the variance of the complete-data score (Louis 1982).
    """
    k, total = len(log_ratios), sampler.total
    case_chances = _parts(draws, log_ratios)[:, :k]
    score, rate_information = _prior_derivatives(draws, sampler.tables, log_rates)
    complete = np.diag(np.concatenate((total * case_chances.mean(axis=0), rate_information)))
    complete[:k, :k] -= total * case_chances.T @ case_chances / len(case_chances)
    information: Floats = complete - np.cov(
        np.vstack(((draws.cases - total * case_chances).T, score))
    )
    return information


def _parts(draws: Draws, log_ratios: Floats) -> Floats:
    """Returns the chance that a case falls in each cluster, and last outside all, [M, k + 1]."""
    outside = np.maximum(1 - draws.shares.sum(axis=1), 0)
    rates = np.column_stack((draws.shares * np.exp(log_ratios), outside))
    parts: Floats = rates / rates.sum(axis=1, keepdims=True)
    return parts


def _update_log_ratios(
    draws: Draws, total: float, log_ratios: Floats, limits: tuple[float, float]
) -> Floats:
    """Updates the log rate ratios (the M step) by three rounds of iterative scaling.

    The objective is the mean over draws of Σ Zⱼ·log αⱼ − n·log D. Cluster j holds Zⱼ of the n cases
    and the share wⱼ of the background, and D = 1 + Σ(αⱼ − 1)·wⱼ.
    """
    inside = draws.cases.mean(axis=0)
    held = np.append(inside, max(total - inside.sum(), 0)) + 1e-6
    for _ in range(3):
        excess = np.log(held / (total * _parts(draws, log_ratios).mean(axis=0) + 1e-6))
        log_ratios = np.clip(log_ratios + np.clip(excess[:-1] - excess[-1], -0.5, 0.5), *limits)
    return log_ratios


def _prior_derivatives(
    draws: Draws, tables: Callable[[Floats], Sequence[Floats]], log_rates: Floats
) -> tuple[Floats, Floats]:
    """Returns the score of each log rate, [rates, M], and its mean information, [rates]."""
    low, middle, high = (draws.log_priors(tables(log_rates + step)) for step in (-_STEP, 0, _STEP))
    return (high - low) / (2 * _STEP), (2 * middle - low - high).mean(axis=1) / _STEP**2
