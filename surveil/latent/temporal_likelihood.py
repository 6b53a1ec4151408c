"""The exact likelihood of k clusters in T periods.

With shares w of the background, a placing of the clusters gives n cases the likelihood ratio
Π αⱼ^Zⱼ / Dⁿ, where D = 1 + Σ(αⱼ − 1)·wⱼ. As D⁻ⁿ = ∫ uⁿ⁻¹ e^(−uD) du / Γ(n), the sum over placings
is, for each u, a pass along a left-to-right chain of 2k + 1 states: wait, cluster 1, wait, …

The chain may move at each of the T + 1 edges of the periods. It leaves a wait with chance p and a
cluster with chance q, so a placing that covers C periods has the prior
(pq)ᵏ (1 − p)^(T + 1 − C − k) (1 − q)^(C − k). For a given (1 − q)/(1 − p) the best pair is
p = k/(T + 1 − m) and q = k/m for some m, which leaves one parameter: the logit of m's place
between k and T + 1 − k, called the cover.
"""

import math

import numpy as np
from numba import njit

from surveil.domain.arrays import Floats
from surveil.latent.cells import Cells
from surveil.latent.lanes import exp_below_zero

COVER_LIMIT = 20.0
_NEGLIGIBLE = 16.0
_NODES_A_ROUND = 32

_Passes = tuple[float, Floats, Floats]


class TemporalLikelihood:
    """A function of a place, [k + 1]: the log rate ratios, then the cover."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.periods = len(cells.cases)
        self.running = np.zeros((3, self.periods + 1))
        """Cases, shares and periods before each edge."""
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
        """The cover at which k clusters are expected to hold ``covered`` periods."""
        odds = max(covered - k, 1e-6) / max(self.periods + 1 - k - covered, 1e-6)
        return min(max(math.log(odds), -COVER_LIMIT), COVER_LIMIT)

    def null_height(self, k: int) -> float:
        """log max P(k clusters), which is reached when each lasts one period."""
        trials = self.periods + 1 - k
        chance = k / trials
        return math.log(math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k))

    def slope(self, place: Floats) -> tuple[float, Floats]:
        """The log likelihood over that of the background alone, and its gradient, [k + 1]."""
        return self._passes(place)[:2]

    def edges(self, place: Floats) -> Floats:
        """The posterior of the edge at which each cluster starts and ends, [k, 2, T + 1]."""
        k, moves = len(place) - 1, self._passes(place)[2].reshape(self.periods + 1, -1)
        lanes = moves.shape[1] // (2 * k)
        return (moves.reshape(-1, lanes) @ np.ones(lanes)).reshape(-1, 2 * k).T.reshape(k, 2, -1)

    def _passes(self, place: Floats) -> _Passes:
        """The height, the gradient and the posterior moves, [T + 1, 2k·nodes].

        A search asks again for its last place.
        """
        if self._last is None or self._last[0] != place.tobytes():
            self._last = place.tobytes(), self._run(place)
        return self._last[1]

    def _run(self, place: Floats) -> _Passes:
        k = len(place) - 1
        spare = self.periods + 1 - 2 * k
        inside, outside = spare / (1 + math.exp(-place[k])), spare / (1 + math.exp(place[k]))
        stay_out, stay_in = -math.log1p(k / outside), -math.log1p(k / inside)
        prior = k * math.log(k * k / ((k + inside) * (k + outside))) + spare * stay_out
        turn = k * (outside / (k + inside) + inside / (k + outside)) / spare
        nodes, heights, moves = self._integrand(place[:k], stay_in - stay_out)
        height, gradient = _backward(self.running, place, nodes, heights, moves)
        gradient[k] = (gradient[k] - k - inside) * turn
        return self._constant + prior + height, gradient, moves

    def _integrand(self, log_ratios: Floats, stay: float) -> tuple[Floats, Floats, Floats]:
        """Every node of an even lattice in v that matters, with its log height and forward pass.

        The lattice spans all possible D. Where it is long, it is searched from coarse to fine:
        the chain's log sum is convex in u, so a chord bounds it between two nodes.
        """
        n, step = self.total, self._step
        extremes = [0.0, *log_ratios.tolist()]
        first = math.floor((-max(extremes) - self._tails[0]) / step)
        span = math.ceil((self._tails[1] - min(extremes)) / step) - first
        stride = -(-span // (_NODES_A_ROUND - 1))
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
            finer = max(1, min(stride // 2, (len(kept) - 1) * stride // _NODES_A_ROUND))
            lattice = np.unique(kept[:, None] + np.append(np.arange(0, stride, finer), stride))
            lattice = np.append(lattice, lattice[-1] + finer * np.arange(1, 1 + -len(lattice) % 4))
            stride = finer


@njit(nogil=True, cache=True, error_model="numpy")
def _chain(
    cases: Floats, shares: Floats, log_ratios: Floats, stay: float, n: float, v: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """At each v = log(u/n): u, the chain's log sum, the log of the integrand; and all moves."""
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
    """Sum the paths into each state, for all nodes at once.

    A period in cluster j adds y·log αⱼ − u·(αⱼ − 1)·w. A sum is held as factor·e^exponent, with the
    best path's exponent, so it needs no logarithm and cannot underflow. ``moves`` receives the part
    of each sum that has just come from the state before.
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
    """Hand the posterior back along the parts in ``moves``, which become the chances of moves.

    The result is the log sum of the nodes' heights, and [k + 1]: the slope in each log αⱼ, which is
    the posterior mean of Zⱼ − u·αⱼ·wⱼ, and last the mean number of periods in clusters.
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
