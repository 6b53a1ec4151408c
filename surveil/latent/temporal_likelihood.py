"""Computes the exact likelihood of k clusters in T periods.

Let cluster j hold Zⱼ of the n cases and the share wⱼ of the background. A placing of the clusters
then has the likelihood ratio Π αⱼ^Zⱼ / Dⁿ, where D = 1 + Σ(αⱼ − 1)·wⱼ. Because D⁻ⁿ = ∫ uⁿ⁻¹ e^(−uD)
du / Γ(n), the sum over placings is, for each u, one pass along a left-to-right chain of 2k + 1
states: wait, cluster 1, wait, and so on. The integral is a sum over a lattice of values of u,
called nodes. The kernels handle all nodes at once, one in each "lane" of their arrays.

The chain may move at each of the T + 1 edges of the periods. It leaves a wait with probability p
and a cluster with probability q, so a placing that covers C periods has the prior
(pq)ᵏ (1 − p)^(T + 1 − C − k) (1 − q)^(C − k).
For a given (1 − q)/(1 − p), the best pair is p = k/(T + 1 − m) and q = k/m for some m, the number
of periods that the clusters are expected to cover. That leaves one parameter, called the cover: the
logit of m's position between k and T + 1 − k.
"""

import math

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats
from surveil.latent.cells import Cells
from surveil.latent.lanes import exp_below_zero

COVER_LIMIT = 20.0
"""The bound on the absolute value of the cover."""
_NEGLIGIBLE = 16.0
"""A node is left out if its log integrand is more than this far below the highest."""
_NODES_PER_ROUND = 32
"""Roughly how many nodes are evaluated in each round of refining the lattice."""

_Passes = tuple[float, Floats, Floats]


class TemporalLikelihood:
    """The likelihood of one series, as a function of the parameters ``place``.

    ``place``, [k + 1], holds the log rate ratios and then the cover.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.periods = len(cells.cases)
        self.running = np.zeros((3, self.periods + 1))
        """[3, T + 1], the cumulative cases, shares and periods before each edge."""
        np.cumsum([cells.cases, cells.shares, np.ones(self.periods)], 1, out=self.running[:, 1:])
        n = self.total = max(cells.total, 0.5)
        self._cases, self._shares = np.append(cells.cases, 0), np.append(cells.shares, 0)
        # In v = log(u/n) a placing's integrand is exp(n·(v − D·eᵛ)), of width 1/√n.
        self._step = 1.1 / math.sqrt(n + 12)
        reach = math.sqrt(2 * _NEGLIGIBLE / n)
        self._tails = (reach + reach**2 / 3, math.log1p(reach + reach**2 / 2))
        self._constant = math.log(self._step) + n * math.log(n) - n - math.lgamma(n)
        self._last: tuple[bytes, _Passes] | None = None

    def cover(self, k: int, covered: float) -> float:
        """Returns the cover at which k clusters are expected to hold ``covered`` periods."""
        odds = max(covered - k, 1e-6) / max(self.periods + 1 - k - covered, 1e-6)
        return min(max(math.log(odds), -COVER_LIMIT), COVER_LIMIT)

    def null_height(self, k: int) -> float:
        """Returns the log of the greatest prior probability of exactly k clusters.

        It is reached when each cluster lasts one period.
        """
        trials = self.periods + 1 - k
        chance = k / trials
        return math.log(math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k))

    def slope(self, place: Floats) -> tuple[float, Floats]:
        """Returns the log likelihood less the background's alone, and its gradient, [k + 1]."""
        return self._passes(place)[:2]

    def edges(self, place: Floats) -> Floats:
        """Returns the posterior of each cluster's starting and ending edge, [k, 2, T + 1]."""
        k, moves = len(place) - 1, self._passes(place)[2].reshape(self.periods + 1, -1)
        lanes = moves.shape[1] // (2 * k)
        return (moves.reshape(-1, lanes) @ np.ones(lanes)).reshape(-1, 2 * k).T.reshape(k, 2, -1)

    def _passes(self, place: Floats) -> _Passes:
        """Returns the height, its gradient, and the posterior of the moves, [T + 1, 2k·nodes].

        The latest result is cached, because a search asks for its last parameters again.
        """
        if self._last is None or self._last[0] != place.tobytes():
            self._last = place.tobytes(), self._run(place)
        return self._last[1]

    def _run(self, place: Floats) -> _Passes:
        """Runs the forward and the backward pass, and returns what ``_passes`` describes."""
        k = len(place) - 1
        spare = self.periods + 1 - 2 * k
        inside, outside = spare / (1 + math.exp(-place[k])), spare / (1 + math.exp(place[k]))
        stay_out, stay_in = -math.log1p(k / outside), -math.log1p(k / inside)
        prior = k * math.log(k * k / ((k + inside) * (k + outside))) + spare * stay_out
        cover_derivative = k * (outside / (k + inside) + inside / (k + outside)) / spare
        nodes, heights, moves = self._integrand(place[:k], stay_in - stay_out)
        height, gradient = _backward(self.running, place, nodes, heights, moves)
        gradient[k] = (gradient[k] - k - inside) * cover_derivative
        return self._constant + prior + height, gradient, moves

    def _integrand(self, log_ratios: Floats, stay: float) -> tuple[Floats, Floats, Floats]:
        """Returns the nodes u that matter, their log integrands, and their forward passes' moves.

        The nodes lie on an even lattice in v = log(u/n) that spans all possible D. A long lattice
        is searched from coarse to fine. The chain's log sum is convex in u, so a chord bounds it
        between two nodes, and an interval with a negligible bound is dropped.
        """
        n, step = self.total, self._step
        extremes = [0.0, *log_ratios.tolist()]
        first = math.floor((-max(extremes) - self._tails[0]) / step)
        span = math.ceil((self._tails[1] - min(extremes)) / step) - first
        stride = -(-span // (_NODES_PER_ROUND - 1))
        lattice = np.arange(first, first + stride * 4 * (-(-span // stride) // 4 + 1), stride)
        while True:
            v = lattice * step
            nodes, sums, heights, moves = _chain(self._cases, self._shares, log_ratios, stay, n, v)
            if stride == 1:
                return nodes, heights, moves
            fall = np.maximum(1 - np.diff(sums) / np.diff(nodes), 1e-300)
            peak = np.clip(-np.log(fall), v[:-1], v[1:])
            bound = heights[:-1] + n * (peak - v[:-1]) - fall * (n * np.exp(peak) - nodes[:-1])
            kept = lattice[:-1][
                (bound > heights.max() - _NEGLIGIBLE) & (np.diff(lattice) <= stride)
            ]
            kept = np.append(kept, min(lattice[heights.argmax()], lattice[-2]))
            finer = max(1, min(stride // 2, (len(kept) - 1) * stride // _NODES_PER_ROUND))
            lattice = np.unique(kept[:, None] + np.append(np.arange(0, stride, finer), stride))
            lattice = np.append(lattice, lattice[-1] + finer * np.arange(1, 1 + -len(lattice) % 4))
            stride = finer


@njit(nogil=True, cache=True, error_model="numpy")
def _chain(
    cases: Floats, shares: Floats, log_ratios: Floats, stay: float, n: float, v: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Runs the forward pass at each v = log(u/n).

    Returns u, the chain's log sum and the log integrand, each [nodes], and the ``moves`` that
    ``_forward`` fills in.
    """
    k, lanes = len(log_ratios), len(v)
    nodes, sums, heights = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    terms, mass = np.zeros((3, 2 * k * lanes)), np.empty((2, 2, (2 * k + 1) * lanes))
    for i in range(mass.shape[2]):
        mass[0, 0, i] = mass[1, 0, i] = 0.0 if i < lanes else -1e300
        mass[0, 1, i] = mass[1, 1, i] = 1.0
    for lane in range(lanes):
        nodes[lane] = n * math.exp(v[lane])
        for j in range(k):
            i = 2 * j * lanes + lane
            terms[0, i], terms[2, i] = log_ratios[j], stay
            terms[1, i] = math.expm1(log_ratios[j]) * nodes[lane]
    moves = np.empty((len(cases), 2 * k * lanes))
    _forward(cases, shares, terms, mass, moves, lanes)
    for lane in range(lanes):
        last, i = len(cases) % 2, 2 * k * lanes + lane
        sums[lane] = mass[last, 0, i] + math.log(mass[last, 1, i])
        heights[lane] = sums[lane] + n * (v[lane] - math.expm1(v[lane]))
    return nodes, sums, heights, moves


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
def _forward(
    cases: Floats, shares: Floats, terms: Floats, mass: Floats, moves: Floats, lanes: int
) -> None:
    """Sums the weights of the paths into each state, for all nodes at once.

    A period in cluster j, with y cases and the share w, adds y·log αⱼ − u·(αⱼ − 1)·w to a path's
    log weight. A sum is held as factor·e^exponent, with the best path's exponent, so it needs no
    logarithm and cannot underflow. ``moves`` receives the fraction of each sum that has just come
    from the previous state.
    """
    per_case, per_share, stay = terms[0], terms[1], terms[2]
    for t in range(len(cases)):
        exponent, factor = mass[t & 1, 0], mass[t & 1, 1]
        own_exponent, own_factor = exponent[lanes:], factor[lanes:]
        new_exponent, new_factor = mass[1 - (t & 1), 0][lanes:], mass[1 - (t & 1), 1][lanes:]
        y, w, moved = cases[t], shares[t], moves[t]
        # Short loops let the processor overlap their iterations.
        for i in range(len(moved)):
            stayed, came = own_exponent[i] + stay[i], exponent[i]
            top = came if came > stayed else stayed
            new_exponent[i] = top + y * per_case[i] - w * per_share[i]
            new_factor[i] = came - stayed
        for i in range(len(moved)):
            moved[i] = exp_below_zero(-abs(new_factor[i]))
        for i in range(len(moved)):
            small, came_first = moved[i], new_factor[i] > 0
            arriving = factor[i] * max(small, 1.0 * came_first)
            total = arriving + own_factor[i] * max(small, 1.0 - came_first)
            new_factor[i] = total
            moved[i] = arriving / total


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
def _backward(
    running: Floats, place: Floats, nodes: Floats, heights: Floats, moves: Floats
) -> tuple[float, Floats]:
    """Runs the backward pass, which turns the fractions in ``moves`` into posterior probabilities.

    Returns the log of the sum of the nodes' integrands, and an array of [k + 1]. Its first k
    entries are the derivatives in each log αⱼ, which are the posterior means of Zⱼ − u·αⱼ·wⱼ. Its
    last is the posterior mean number of periods in clusters.
    """
    k, lanes, size = len(place) - 1, len(nodes), moves.shape[1]
    state, top, total = np.zeros(size + lanes), heights.max(), 0.0
    for lane in range(lanes):
        total += math.exp(heights[lane] - top)
    for lane in range(lanes):
        state[size + lane] = math.exp(heights[lane] - top) / total
    own, cases, shares, periods = state[lanes:], np.zeros(size), np.zeros(size), np.zeros(size)
    for t in range(len(moves) - 1, -1, -1):
        moved, cases_before, share_before = moves[t], running[0, t], running[1, t]
        for i in range(size):
            chance = moved[i] * own[i]
            moved[i] = chance if chance > 1e-100 else 0.0
            own[i] -= moved[i]
        for i in range(size):
            state[i] += moved[i]
            cases[i] += moved[i] * cases_before
            shares[i] += moved[i] * share_before
            periods[i] += moved[i] * t
    means = np.zeros(k + 1)
    for j in range(k):
        for lane in range(lanes):
            start, end = 2 * j * lanes + lane, (2 * j + 1) * lanes + lane
            means[j] += cases[end] - cases[start]
            means[j] -= nodes[lane] * math.exp(place[j]) * (shares[end] - shares[start])
            means[k] += periods[end] - periods[start]
    return top + math.log(total), means
