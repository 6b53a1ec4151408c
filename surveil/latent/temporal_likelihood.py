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

_Passes = tuple[float, Floats, Floats, float, float]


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
        k = len(place) - 1
        height, nodes, moves, covered, turn = self._passes(place)
        sums = (self.running @ moves.reshape(self.periods + 1, -1)).reshape(3, k, 2, -1)
        cases, shares, lengths = sums[:, :, 1] - sums[:, :, 0]
        gradient = np.empty(k + 1)
        gradient[:k] = cases.sum(axis=1) - np.exp(place[:k]) * (shares @ nodes)
        gradient[k] = (lengths.sum() - covered) * turn
        return height, gradient

    def edges(self, place: Floats) -> Floats:
        """The posterior of the edge at which each cluster starts and ends, [k, 2, T + 1]."""
        laws: Floats = self._passes(place)[2].sum(axis=2).T.reshape(len(place) - 1, 2, -1)
        return laws

    def _passes(self, place: Floats) -> _Passes:
        """The height, the nodes u, the posterior moves [T + 1, 2k, nodes], m, and the cover's
        effect on log((1 − q)/(1 − p)). A search asks again for its last place."""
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
        top = heights.max()
        weights = np.exp(heights - top)
        total = weights.sum()
        posterior = np.zeros((2 * k + 1) * len(nodes))
        posterior[-len(nodes) :] = weights / total
        _backward(moves, posterior, len(nodes))
        height = self._constant + prior + top + math.log(total)
        return height, nodes, moves.reshape(-1, 2 * k, len(nodes)), k + inside, turn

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
        lattice = first + stride * np.arange(4 * (-(-span // stride) // 4 + 1))
        while True:
            v = lattice * step
            nodes = n * np.exp(v)
            sums, moves = self._chain(log_ratios, stay, nodes)
            heights = sums + n * (v - np.expm1(v))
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

    def _chain(self, log_ratios: Floats, stay: float, nodes: Floats) -> tuple[Floats, Floats]:
        k, lanes = len(log_ratios), len(nodes)
        terms = np.zeros((3, k, 2, lanes))
        terms[0, :, 0] = log_ratios[:, None]
        terms[1, :, 0] = np.expm1(log_ratios)[:, None] * nodes
        terms[2, :, 0] = stay
        mass = np.ones((2, 2, (2 * k + 1) * lanes))
        mass[:, 0] = -1e300
        mass[:, 0, :lanes] = 0
        moves = np.empty((self.periods + 1, 2 * k * lanes))
        _forward(self._cases, self._shares, terms.reshape(3, -1), mass, moves, lanes)
        exponent, factor = mass[(self.periods + 1) % 2, :, -lanes:]
        return exponent + np.log(factor), moves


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


@njit(nogil=True, cache=True)
def _backward(moves: Floats, state: Floats, lanes: int) -> None:
    """Hand the posterior back along the parts in ``moves``, which become the chances of moves."""
    own = state[lanes:]
    for t in range(len(moves) - 1, -1, -1):
        moved = moves[t]
        for i in range(len(moved)):
            chance = moved[i] * own[i]
            moved[i] = chance if chance > 1e-100 else 0.0
            own[i] -= moved[i]
        for i in range(len(moved)):
            state[i] += moved[i]
