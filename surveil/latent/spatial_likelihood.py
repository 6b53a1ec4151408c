"""Computes the likelihood of clusters on a map: exactly for one, by Gibbs sampling for more.

The k clusters share no site, and are ordered by their centres' first coordinate. A placing has the
weight k! · Π priorⱼ · αⱼ^Zⱼ / Dⁿ, with D = 1 + Σ(αⱼ − 1)·wⱼ (Sun 2008, equation 3.8). Cluster j
holds Zⱼ of the n cases and the share wⱼ of the background.
"""

import math

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats, Ints
from surveil.latent.cells import Cells
from surveil.latent.lanes import exp_below_zero
from surveil.latent.monte_carlo_em import Draws
from surveil.latent.spatial_windows import Rings, Windows

_ORDINATE_SWEEPS = 40
"""The sweeps over which each cluster's posterior probability is averaged in Chib's method."""


class SpatialLikelihood:
    """The likelihood of one data set on a map's W candidate windows.

    ``cases`` and ``shares``, each [W], are the windows' cases and shares of the background.
    """

    def __init__(self, windows: Windows, cells: Cells) -> None:
        self.windows, self.total = windows, max(cells.total, 0.5)
        self.cases = windows.sums(cells.cases)
        self.shares = windows.sums(cells.shares).clip(max=1)
        self._row_priors = windows.row_priors[windows.rows]

    def posterior(self, place: Floats) -> tuple[float, Floats]:
        """Returns the one-cluster model's height, and each window's posterior probability, [W].

        ``place``, [2], holds the log rate ratio and the log rate of the prior on the radius.
        """
        logs = self.cases * place[0] - self.total * np.log1p(math.expm1(place[0]) * self.shares)
        logs += self._row_priors + self.windows.radius_priors(place[1])[self.windows.levels]
        top = logs.max()
        masses = np.exp((logs - top).clip(min=-100))
        return top + math.log(masses.sum()), masses / masses.sum()

    def slope(self, place: Floats) -> tuple[float, Floats]:
        """Returns the one-cluster model's height at ``place``, and its gradient, [2]."""
        height, masses = self.posterior(place)
        case_chances = math.exp(place[0]) * self.shares / (1 + math.expm1(place[0]) * self.shares)
        low, high = (self.windows.radius_priors(place[1] + step) for step in (-1e-5, 1e-5))
        rate_scores = ((high - low) / 2e-5)[self.windows.levels]
        return height, np.array(
            [masses @ (self.cases - self.total * case_chances), masses @ rate_scores]
        )

    def log_weights(self, placings: Ints, log_ratios: Floats, log_rate: float) -> Floats:
        """Returns the log weight of each of M ``placings``, [M, k], as [M]."""
        radii = self.windows.radius_priors(log_rate)[self.windows.levels[placings]]
        logs: Floats = (self.cases[placings] * log_ratios + self._row_priors[placings] + radii).sum(
            1
        )
        rest: Floats = self.total * np.log1p(self.shares[placings] @ np.expm1(log_ratios))
        return logs - rest + math.lgamma(len(log_ratios) + 1)


class WindowSampler:
    """A Gibbs sampler that draws each cluster's window given the other clusters' windows.

    The chain starts from ``placing``, [k]. An auxiliary variable u is drawn from Gamma(n, D). Given
    u, the factor D⁻ⁿ becomes e^(−uD), so weighing a window needs no logarithm.
    """

    def __init__(self, likelihood: SpatialLikelihood, placing: Ints, seed: int) -> None:
        self._likelihood, self._windows = likelihood, likelihood.windows
        self.total, self.log_rate_limits = likelihood.total, self._windows.log_rate_limits
        self._rng = np.random.default_rng(seed)
        self._work = np.empty(len(likelihood.cases)), np.empty(len(likelihood.cases), np.int64)
        self._place(placing)

    def tables(self, log_rates: Floats) -> tuple[Floats]:
        return (self._windows.radius_priors(log_rates[0]),)

    def draw(self, log_ratios: Floats, log_rates: Floats, sweeps: int, burn_in: int) -> Draws:
        (priors,) = self.tables(log_rates)
        record = np.empty((sweeps, len(log_ratios)), dtype=np.int64)
        for row in record:
            for j in range(len(log_ratios)):
                self._step(j, log_ratios, priors, 0)
            row[:] = self._placing
        kept, likelihood = record[burn_in:], self._likelihood
        return Draws(
            likelihood.cases[kept], likelihood.shares[kept], (self._windows.levels[kept],), kept
        )

    def height(self, best: Ints, log_ratios: Floats, log_rates: Floats) -> float:
        """Estimates the model's height from one likely placing, ``best`` (Chib 1995).

        The likelihood is the placing's weight over its posterior probability. That probability is a
        product over the clusters, each given the clusters before it.
        """
        (priors,) = self.tables(log_rates)
        height = float(self._likelihood.log_weights(best[None], log_ratios, log_rates[0])[0])
        for held in range(len(best)):
            self._place(best)
            chance = 0.0
            for _ in range(_ORDINATE_SWEEPS):
                chance += self._step(held, log_ratios, priors, best[held]) / _ORDINATE_SWEEPS
                for j in range(held + 1, len(best)):
                    self._step(j, log_ratios, priors, 0)
            height -= math.log(max(chance, 1e-300))
        return height

    def _place(self, placing: Ints) -> None:
        """Restarts the chain from this placing."""
        self._placing = placing.copy()
        self._clear = [self._windows.clearance(window) for window in placing]

    def _step(self, j: int, log_ratios: Floats, priors: Floats, watched: int) -> float:
        """Draws u and then cluster j's window. Returns the ``watched`` window's probability."""
        windows, placing, likelihood = self._windows, self._placing, self._likelihood
        forms, excess = len(windows.layout.forms), np.expm1(log_ratios)
        u = self._rng.gamma(self.total) / (1 + excess @ likelihood.shares[placing])
        clear = np.minimum.reduce(self._clear[:j] + self._clear[j + 1 :])
        if j:
            clear[: (windows.rows[placing[j - 1]] // forms + 1) * forms] = 0
        if j + 1 < len(placing):
            clear[windows.rows[placing[j + 1]] // forms * forms :] = 0
        drawn, chance = _draw_window(
            likelihood.cases,
            likelihood.shares,
            log_ratios[j],
            u * excess[j],
            windows.row_priors,
            priors,
            windows.offsets,
            clear,
            self._rng.random(),
            watched,
            *self._work,
        )
        if drawn != placing[j]:
            placing[j], self._clear[j] = drawn, windows.clearance(drawn)
        return float(chance)


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "nsz"})
def _draw_window(
    cases: Floats,
    shares: Floats,
    per_case: float,
    per_share: float,
    row_priors: Floats,
    radius_priors: Floats,
    offsets: Ints,
    clear: Rings,
    uniform: float,
    watched: int,
    weights: Floats,
    windows: Ints,
) -> tuple[int, float]:
    """Draws a window in proportion to prior · exp(Z·log α − u·(α − 1)·w).

    Only the first ``clear`` windows of each row can be drawn. Returns the drawn window, and the
    probability that the ``watched`` window had. A window that weighs less than e^−40 of the best so
    far is skipped, since all such windows together weigh less than the rounding error. ``weights``
    and ``windows`` are scratch space.
    """
    size, top, watched_weight = 0, -1e300, -1e300
    for row in range(len(clear)):
        first = offsets[row]
        for window in range(first, min(offsets[row + 1], first + clear[row])):
            weight = cases[window] * per_case - shares[window] * per_share
            weight += row_priors[row] + radius_priors[window - first]
            if window == watched:
                watched_weight = weight
            if weight > top - 40:
                weights[size], windows[size] = weight, window
                size += 1
                if weight > top:
                    top = weight
    for i in range(size):
        weights[i] = exp_below_zero(weights[i] - top)
    total = 0.0
    for i in range(size):
        total += weights[i]
    left, i = uniform * total - weights[0], 0
    while left > 0 and i < size - 1:
        i += 1
        left -= weights[i]
    return windows[i], math.exp(watched_weight - top) / total
