"""What the models in time and in space share: the choice of k, the tests and the stated results."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import Generic, Literal, Protocol, TypeVar, get_args

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError, quoted
from surveil.latent.cells import Cells

Alternative = Literal["two-sided", "dense", "sparse"]
Criterion = Literal["aic", "bic"]
Status = Literal["ok", "too few cases", "no room", "unbounded", "not converged"]

SMALLEST_P_VALUE = 1e-300
MOST_CLUSTERS = 20
LOG_RATIO_LIMIT = math.log(1e6)

_NOTES: Mapping[Status, str] = {
    "ok": "",
    "too few cases": "No cluster was fitted: each needs at least two cases.",
    "no room": "No cluster was fitted: there are too few periods or locations for so many.",
    "unbounded": "A cluster holds no case, or none lies outside the clusters, so the data do not "
    "bound the rate ratio. The likelihood ratio test still holds.",
    "not converged": "The search stopped before it settled. These are its last values.",
}


@dataclass(frozen=True)
class Candidate:
    """One row of the table of k. The smallest criterion is the best."""

    clusters: int
    log_likelihood: float
    aic: float
    bic: float
    log_likelihood_ratio: float
    p_value: float


@dataclass(frozen=True)
class Cluster:
    """A cluster's rate against that outside all clusters, and the Wald test of its logarithm.

    ``standard_error`` is infinite where the data do not fix the ratio. ``expected`` shares all
    cases out by the background.
    """

    rate_ratio: float
    standard_error: float
    wald_p_value: float
    observed: float
    expected: float


ClusterT = TypeVar("ClusterT", bound=Cluster)


@dataclass(frozen=True, eq=False)
class Fit(Generic[ClusterT]):
    """The chosen model, its test against no cluster, and the ``table`` it was chosen from.

    ``probabilities``, [N], is each period's or location's chance of lying in a cluster, given
    that there are this many. ``fitted``, [N], is its fitted count. ``p_value`` is by Monte Carlo
    if there were replicates, and is otherwise ``chi_square_p_value``.
    """

    clusters: tuple[ClusterT, ...]
    probabilities: Floats
    fitted: Floats
    log_likelihood_ratio: float
    p_value: float
    chi_square_p_value: float
    table: tuple[Candidate, ...]
    status: Status

    @property
    def alphas(self) -> Floats:
        """The clusters' rate ratios, [k]."""
        return np.array([cluster.rate_ratio for cluster in self.clusters])

    @property
    def note(self) -> str:
        """The status as a sentence; empty if all is well."""
        return _NOTES[self.status]


class Maximum(Protocol):
    """A fitter's best for one k. Both heights are relative to the background's likelihood."""

    @property
    def height(self) -> float: ...

    @property
    def null_height(self) -> float: ...

    @property
    def converged(self) -> bool: ...


MaximumT = TypeVar("MaximumT", bound=Maximum)


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {quoted(value)}. Choose {' or '.join(map(quoted, choices))}.")


def check_whole(name: str, value: object, least: int, most: int = 2**64) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == 2**64 else f"from {least} to {most}"
        raise InputError(f"{name} is {quoted(value)}. Give a whole number {span}.")


def monte_carlo_p_value(outcomes: Iterable[bool], replicates: int) -> float:
    """Stops once a twentieth of the replicates have reached the data (Besag and Clifford 1991)."""
    reached = 0
    for drawn, outcome in enumerate(islice(outcomes, replicates), 1):
        reached += outcome
        if reached > replicates // 20:
            return reached / drawn
    return (reached + 1) / (replicates + 1)


@dataclass(frozen=True)
class Question:
    """Which numbers of clusters to try, how to choose among them, and how to test the choice."""

    clusters: tuple[int, ...]
    criterion: Criterion
    alternative: Alternative
    replicates: int
    seed: int

    @classmethod
    def of(
        cls,
        clusters: int | Iterable[int],
        criterion: Criterion,
        alternative: Alternative,
        replicates: int,
        seed: int,
    ) -> "Question":
        ks = list(clusters) if isinstance(clusters, Iterable) else [clusters]
        if not ks:
            raise InputError("clusters is empty. Give a number, or several, as range(1, 5).")
        for k in ks:
            check_whole("clusters", k, 0, MOST_CLUSTERS)
        check_choice("criterion", criterion, get_args(Criterion))
        check_choice("alternative", alternative, get_args(Alternative))
        check_whole("replicates", replicates, 0)
        check_whole("seed", seed, 0)
        return cls(tuple(sorted(set(map(int, ks)))), criterion, alternative, replicates, seed)

    @property
    def limits(self) -> tuple[float, float]:
        """Of a log rate ratio."""
        return (
            0.0 if self.alternative == "dense" else -LOG_RATIO_LIMIT,
            0.0 if self.alternative == "sparse" else LOG_RATIO_LIMIT,
        )

    def answer(
        self,
        cells: Cells,
        maximise: Callable[[Cells, Sequence[int]], Mapping[int, MaximumT]],
        describe: Callable[[MaximumT], tuple[tuple[ClusterT, ...], Floats]],
    ) -> Fit[ClusterT]:
        """Fit, choose and test.

        ``maximise`` leaves out each k that has no room. ``describe`` gives the clusters and each
        cell's chance of lying in each, [k, N].
        """
        cases = float(cells.counts.sum())
        ks = [k for k in self.clusters if 0 < 2 * k <= cases]
        maxima = maximise(cells, ks) if ks else {}
        table = self._table(cells, maxima)
        best = self._best(table)
        if best is None or not best.clusters:
            status: Status = (
                "ok" if maxima or self.clusters == (0,) else "no room" if ks else "too few cases"
            )
            return Fit(
                (), np.zeros(len(cells.counts)), cells.expected, 0.0, 1.0, 1.0, table, status
            )

        def statistic(replicate: Cells) -> float:
            chosen = self._best(self._table(replicate, maximise(replicate, ks)))
            return chosen.log_likelihood_ratio if chosen else 0

        clusters, inside = describe(maxima[best.clusters])
        inside = np.clip(inside, 0, 1)
        probabilities = np.minimum(inside.sum(axis=0), 1)
        ratios = np.array([cluster.rate_ratio for cluster in clusters])
        rates = cells.background * (1 - probabilities + ratios @ inside)
        held = np.append(inside @ cells.counts, (1 - probabilities) @ cells.counts)
        settled: Status = "ok" if maxima[best.clusters].converged else "not converged"
        return Fit(
            clusters,
            probabilities,
            rates * cases / rates.sum(),
            best.log_likelihood_ratio,
            self._simulate(cells, best, statistic) if self.replicates else best.p_value,
            best.p_value,
            table,
            "unbounded" if held.min() < 0.01 else settled,
        )

    def _table(self, cells: Cells, maxima: Mapping[int, Maximum]) -> tuple[Candidate, ...]:
        heights = {0: (0.0, 0.0)} if 0 in self.clusters else {}
        heights |= {k: (float(best.height), best.null_height) for k, best in sorted(maxima.items())}
        penalty = math.log(max(cells.total, 2))
        rows = []
        for k, (height, null_height) in heights.items():
            value, ratio = cells.log_likelihood + height, max(height - null_height, 0.0)
            p_value = self._chi_square(k, ratio)
            rows.append(
                Candidate(k, value, 2 * (k - value), k * penalty - 2 * value, ratio, p_value)
            )
        return tuple(rows)

    def _best(self, table: Sequence[Candidate]) -> Candidate | None:
        return min(table, key=lambda row: getattr(row, self.criterion), default=None)

    def _chi_square(self, k: int, log_ratio: float) -> float:
        """χ² on k degrees; for one side, the mixture that k independent ratios would give."""
        from scipy.special import chdtrc

        if log_ratio < 1e-9:
            return 1.0
        if self.alternative == "two-sided":
            tail = chdtrc(k, 2 * log_ratio)
        else:
            tail = sum(math.comb(k, j) * chdtrc(j, 2 * log_ratio) for j in range(1, k + 1)) / 2**k
        return max(float(tail), SMALLEST_P_VALUE)

    def _simulate(
        self, cells: Cells, best: Candidate, statistic: Callable[[Cells], float]
    ) -> float:
        rng = np.random.default_rng([self.seed, 1])
        ratios = (statistic(cells.replicate(rng)) for _ in range(self.replicates))
        reached = (ratio >= best.log_likelihood_ratio - 1e-9 for ratio in ratios)
        return monte_carlo_p_value(reached, self.replicates)

    def wald(self, log_ratios: Floats, information: Floats) -> list[tuple[float, float, float]]:
        """Each rate ratio, its standard error and its p-value.

        ``information`` is of the k log ratios and then the other parameters. Those along which
        the likelihood is flat are held fixed.
        """
        k = len(log_ratios)
        errors = np.full(len(information), np.inf)
        curved = np.flatnonzero(np.diag(information) > 1e-3)
        for free in (curved, curved[curved < k]):
            block = information[np.ix_(free, free)]
            if free.size and np.linalg.eigvalsh(block)[0] > 1e-9:
                errors[free] = np.sqrt(np.diag(np.linalg.inv(block)))
                break
        sides = 1 if self.alternative == "two-sided" else 2
        tests = []
        for log_ratio, error in zip(log_ratios.tolist(), errors[:k].tolist(), strict=True):
            z = abs(log_ratio) / error
            p_value = max(math.erfc(z / math.sqrt(2)) / sides, SMALLEST_P_VALUE) if z else 1.0
            tests.append((math.exp(log_ratio), math.exp(log_ratio) * error, p_value))
        return tests
