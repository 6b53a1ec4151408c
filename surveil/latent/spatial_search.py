"""Maximises the spatial likelihood, adding one cluster at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.latent.cells import Cells
from surveil.latent.monte_carlo_em import estimate, louis_information
from surveil.latent.search import crude_log_ratios, curvature, promising, scan_scores, summits
from surveil.latent.spatial_likelihood import SpatialLikelihood, WindowSampler
from surveil.latent.spatial_windows import Windows

_SCHEDULE = ((16, 0),) * 16
"""The sweeps and the burn-in of each iteration of Monte Carlo EM."""
_LAST_SWEEPS = 200
"""The sweeps at the final estimate, which give the posterior and the information."""


@dataclass(frozen=True, eq=False)
class SpatialMaximum:
    """The best fit found for k clusters on a map: an ``inference.Maximum`` with these additions.

    log_ratios: [k], the log rate ratios.
    masses: [k, W], each cluster's posterior probability of being each window.
    likeliest: [k], the windows of the best placing.
    information: computes the observed information when it is called.
    """

    height: float
    null_height: float
    converged: bool
    log_ratios: Floats
    masses: Floats
    likeliest: Ints
    information: Callable[[], Floats]


def maximise_in_space(
    windows: Windows, cells: Cells, ks: Sequence[int], limits: tuple[float, float], seed: int
) -> dict[int, SpatialMaximum]:
    """Returns the best fit found for each of ``ks``, leaving out any k too large for the map."""
    room = min(max(ks), windows.centres, cells.room)
    if room < min(ks):
        return {}
    likelihood = SpatialLikelihood(windows, cells)
    maxima = {1: _fit_one(likelihood, limits)}
    for k in range(2, room + 1):
        start = _grow(likelihood, maxima[k - 1].likeliest, limits)
        maxima[k] = _fit_several(likelihood, start, limits, seed)
    return {k: maxima[k] for k in ks if k in maxima}


def _fit_one(likelihood: SpatialLikelihood, limits: tuple[float, float]) -> SpatialMaximum:
    """Fits one cluster by maximising the exact likelihood from several starts."""
    windows, total = likelihood.windows, likelihood.total
    starts = []
    for placing in _additions(likelihood, np.empty(0, np.int64), limits, 1):
        cases = likelihood.cases[placing[0]]
        scale = np.sqrt([cases * max(1 - cases / total, 0) / 2 + 1, 0.5])
        starts.append((np.concatenate(_start_at(likelihood, placing, limits)), scale))
    best = summits(likelihood.slope, starts, [limits, windows.log_rate_limits])[0]
    masses = likelihood.posterior(best.place)[1][None]
    return SpatialMaximum(
        best.height,
        windows.null_height(1),
        best.converged,
        best.place[:1],
        masses,
        masses.argmax(axis=1),
        lambda: curvature(likelihood.slope, best.place, np.array([math.sqrt(total), 1])),
    )


def _fit_several(
    likelihood: SpatialLikelihood, placing: Ints, limits: tuple[float, float], seed: int
) -> SpatialMaximum:
    """Fits several clusters by Monte Carlo EM, starting from ``placing``, [k]."""
    sampler = WindowSampler(likelihood, placing, seed)
    start = _start_at(likelihood, placing, limits)
    log_ratios, log_rates, converged = estimate(sampler, start, limits, _SCHEDULE)
    draws = sampler.draw(log_ratios, log_rates, _LAST_SWEEPS, 0)
    weights = likelihood.log_weights(draws.placings, log_ratios, log_rates[0])
    likeliest = draws.placings[weights.argmax()]
    tallies = [np.bincount(drawn, minlength=len(likelihood.cases)) for drawn in draws.placings.T]
    return SpatialMaximum(
        sampler.height(likeliest, log_ratios, log_rates),
        likelihood.windows.null_height(len(placing)),
        converged,
        log_ratios,
        np.divide(tallies, _LAST_SWEEPS),
        likeliest,
        lambda: louis_information(sampler, draws, log_ratios, log_rates),
    )


def _start_at(
    likelihood: SpatialLikelihood, placing: Ints, limits: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Returns starting values that suit a placing: log rate ratios, [k], and the log rate, [1]."""
    cases, shares = likelihood.cases[placing], likelihood.shares[placing]
    log_ratios = crude_log_ratios(cases, shares, likelihood.total, limits)
    return log_ratios, np.array([likelihood.windows.log_rate_for(placing)])


def _additions(
    likelihood: SpatialLikelihood, placing: Ints, limits: tuple[float, float], most_share: float
) -> list[Ints]:
    """Returns copies of ``placing``, each with one promising window added.

    The added window holds at most ``most_share`` of the background. Sorting a placing's windows by
    index also sorts them by centre, as the model requires.
    """
    cases, shares = likelihood.cases, likelihood.shares
    free = likelihood.windows.clear_of(placing)
    free = free[shares[free] <= most_share]
    rest = likelihood.total - cases[placing].sum(), 1 - shares[placing].sum()
    scores = scan_scores(cases[free], shares[free], *rest)
    picks = promising(scores, likelihood.windows.breadth[free], limits)
    return [np.sort(np.append(placing, free[pick])) for pick in picks]


def _grow(likelihood: SpatialLikelihood, parent: Ints, limits: tuple[float, float]) -> Ints:
    """Returns the best starting placing with one more cluster than ``parent``.

    Either a window is added, or one of the parent's windows is replaced by two.
    """
    windows = likelihood.windows
    grown = _additions(likelihood, parent, limits, 1)
    for j, window in enumerate(parent):
        for half in _additions(
            likelihood, np.delete(parent, j), limits, likelihood.shares[window] / 2
        ):
            grown += _additions(likelihood, half, limits, 1)
    if not grown:
        zero_radius = (windows.levels == 0) & (windows.rows % len(windows.layout.forms) == 0)
        return np.flatnonzero(zero_radius)[: len(parent) + 1]

    def start_score(placing: Ints) -> float:
        log_ratios, log_rates = _start_at(likelihood, placing, limits)
        weight = likelihood.log_weights(placing[None], log_ratios, log_rates[0])[0]
        return float(weight + windows.breadth[placing].sum())

    return max(grown, key=start_score)
