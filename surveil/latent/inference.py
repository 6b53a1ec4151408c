"""Chooses the number of clusters, k, and tests the result, for both time and space."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, tee
from numbers import Integral
from typing import Literal, Protocol, TypeVar, get_args

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError, quoted
from surveil.latent.cells import Cells
from surveil.latent.dispersion import residual_dispersion
from surveil.latent.results import Candidate, ClusterT, Fit, Status

Alternative = Literal["two-sided", "dense", "sparse"]
Criterion = Literal["aic", "bic"]

SMALLEST_P_VALUE = 1e-300
"""The floor under every p-value, so that none is 0."""
MOST_CLUSTERS = 20
"""The largest number of clusters that a caller may ask for."""
LOG_RATIO_LIMIT = math.log(1e6)
"""The bound on a log rate ratio: a ratio stays between one millionth and a million."""
_LOG_ODDS_TOLERANCE = 1e-3
"""A replicate whose log odds fall short of the data's by no more than this counts as a tie."""
_DISPERSION_ROUNDS = 3
"""The most times that the dispersion is estimated and the model fitted again."""

_EARLY_STOP_ONE_IN = 20
"""Drawing may stop once more than one in this many replicates have matched the data."""

_MIN_CASES_TO_BOUND = 0.01
"""A fit is "unbounded" if a cluster, or the rest of the data, holds fewer cases than this."""

_MIN_INFORMATION = 1e-3
"""The likelihood counts as flat along a parameter with no more information than this."""

_MIN_EIGENVALUE = 1e-9
"""An information matrix is inverted only if all its eigenvalues exceed this."""

_LOG_RATIO_TOLERANCE = 1e-9
"""Log likelihood ratios that are closer than this count as equal."""


class Maximum(Protocol):
    """The best fit that was found for one number of clusters.

    height: the log likelihood, less that of the background alone.
    null_height: the same, for the best model whose rate ratios are all 1.
    converged: whether the search converged.
    """

    @property
    def height(self) -> float: ...

    @property
    def null_height(self) -> float: ...

    @property
    def converged(self) -> bool: ...


MaximumT = TypeVar("MaximumT", bound=Maximum)
Maximise = Callable[[Cells, Sequence[int]], Mapping[int, MaximumT]]
Describe = Callable[[MaximumT], tuple[tuple[ClusterT, ...], Floats]]


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    """Raises InputError unless the argument called ``name`` is one of the ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {quoted(value)}. Choose {' or '.join(map(quoted, choices))}.")


def check_whole(name: str, value: object, least: int, most: int = 2**64) -> None:
    """Raises InputError unless the argument is a whole number from ``least`` to ``most``."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == 2**64 else f"from {least} to {most}"
        raise InputError(f"{name} is {quoted(value)}. Give a whole number {span}.")


def monte_carlo_p_value(
    outcomes: Iterable[bool], replicates: int, early_stop: bool = True
) -> float:
    """Computes a p-value from whether each replicate scored at least as high as the data.

    With ``early_stop``, drawing stops once more than a twentieth of the ``replicates`` have done so
    (Besag and Clifford 1991).
    """
    reached = 0
    for drawn, outcome in enumerate(islice(outcomes, replicates), 1):
        reached += outcome
        if early_stop and reached > replicates // _EARLY_STOP_ONE_IN:
            return reached / drawn
    return (reached + 1) / (replicates + 1)


def odds_p_values(
    log_odds: Sequence[float],
    log_mean: float,
    null: Iterator[float],
    replicates: int,
    early_stop: bool,
) -> list[float]:
    """Returns, for each of ``log_odds``, the chance of log odds so high without an outbreak.

    ``null`` yields the log odds of one replicate after another. ``log_mean`` is the logarithm of
    the mean odds without an outbreak, from which Markov's inequality bounds the p-value. Where that
    bound is smaller than any p-value that the replicates could give, the bound is returned.
    """
    check_whole("replicates", replicates, 0)
    p_values = []
    for score, drawn in zip(log_odds, tee(null, len(log_odds)), strict=True):
        if math.isnan(score):
            raise InputError("log_odds has a NaN. Give the log odds of a watch.")
        p_value = max(math.exp(min(0, log_mean - score)), SMALLEST_P_VALUE)
        if p_value >= 1 / (replicates + 1):
            reached = (value >= score - _LOG_ODDS_TOLERANCE for value in drawn)
            p_value = monte_carlo_p_value(reached, replicates, early_stop)
        p_values.append(p_value)
    return p_values


@dataclass(frozen=True)
class CaseScan:
    """The settings of a fit: which numbers of clusters to try, how to choose and how to test.

    ``answer`` runs the fit.
    """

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
    ) -> "CaseScan":
        """Checks a user's arguments and builds the settings."""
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
        """The lowest and the highest log rate ratio that the alternative allows."""
        return (
            0.0 if self.alternative == "dense" else -LOG_RATIO_LIMIT,
            0.0 if self.alternative == "sparse" else LOG_RATIO_LIMIT,
        )

    def answer(
        self,
        cells: Cells,
        maximise: Maximise[MaximumT],
        describe: Describe[MaximumT, ClusterT],
        estimate_dispersion: bool,
    ) -> Fit[ClusterT]:
        """Fits each number of clusters, chooses the best model and tests it.

        maximise: returns the best fit for each k, and leaves out any k that is too large for the
            cells.
        describe: returns a fit's clusters, and each cell's chance of lying in each, [k, N].
        estimate_dispersion: if true, estimating the dispersion from the residuals alternates with
            fitting, until the number of clusters stops changing.
        """
        fit, inside = self._fit(cells, maximise, describe)
        for _ in range(_DISPERSION_ROUNDS if estimate_dispersion else 0):
            k = len(fit.clusters)
            theta = residual_dispersion(cells.counts, fit.fitted, 1 + 3 * k)
            if (cells.dispersion == theta).all():
                break
            cells = replace(cells, dispersion=np.full(len(cells.counts), theta))
            fit, inside = self._fit(cells, maximise, describe)
            if len(fit.clusters) == k:
                break
        cluster_p_values = [fit.chi_square_p_value] * len(fit.clusters)
        if len(cluster_p_values) > 1:
            cluster_p_values = [
                self._single_cluster_p_value(cells, maximise, fit.probabilities - each)
                for each in inside
            ]
        tested = (
            replace(c, p_value=p) for c, p in zip(fit.clusters, cluster_p_values, strict=True)
        )
        fit = replace(fit, clusters=tuple(tested))
        if self.replicates and fit.clusters:
            return replace(fit, p_value=self._simulate(cells, maximise, fit.log_likelihood_ratio))
        return fit

    def _fit(
        self, cells: Cells, maximise: Maximise[MaximumT], describe: Describe[MaximumT, ClusterT]
    ) -> tuple[Fit[ClusterT], Floats]:
        """Returns the best model at the cells' dispersion, and each cell's chances, [k, N]."""
        ks = self._feasible_ks(cells)
        maxima = maximise(cells, ks) if ks else {}
        table = self._table(cells, maxima)
        best = self._best(table)
        if best is None or not best.clusters:
            status: Status = (
                "ok" if maxima or self.clusters == (0,) else "no room" if ks else "too few cases"
            )
            nowhere = np.zeros(len(cells.counts))
            return Fit(
                (), nowhere, cells.expected, 0.0, 1.0, 1.0, table, status, cells.dispersion
            ), nowhere[None]
        clusters, inside = describe(maxima[best.clusters])
        inside = np.clip(inside, 0, 1)
        probabilities = np.minimum(inside.sum(axis=0), 1)
        ratios = np.array([cluster.rate_ratio for cluster in clusters])
        rates = cells.background * (1 - probabilities + ratios @ inside)
        cases_by_part = np.append(inside @ cells.counts, (1 - probabilities) @ cells.counts)
        search_status: Status = "ok" if maxima[best.clusters].converged else "not converged"
        return Fit(
            clusters,
            probabilities,
            rates * cells.counts.sum() / rates.sum(),
            best.log_likelihood_ratio,
            best.p_value,
            best.p_value,
            table,
            "unbounded" if cases_by_part.min() < _MIN_CASES_TO_BOUND else search_status,
            cells.dispersion,
        ), inside

    def _feasible_ks(self, cells: Cells) -> list[int]:
        """Returns the requested numbers of clusters above 0 that have two cases per cluster."""
        return [k for k in self.clusters if 0 < 2 * k <= cells.counts.sum()]

    def _single_cluster_p_value(
        self, cells: Cells, maximise: Maximise[MaximumT], others: Floats
    ) -> float:
        """Returns the χ² p-value of a single cluster, with the other clusters taken out.

        ``others``, [N], is each cell's chance of lying in another cluster, and that fraction of the
        cell is removed.
        """
        rest = cells.weighted(1 - others.clip(0, 1))
        best = maximise(rest, [1]).get(1) if rest.counts.sum() >= 2 else None
        return self._chi_square(1, best.height - best.null_height) if best else 1.0

    def _table(self, cells: Cells, maxima: Mapping[int, Maximum]) -> tuple[Candidate, ...]:
        """Builds one row for each fitted number of clusters, and for 0 if that was requested."""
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
        """Returns the p-value of a log likelihood ratio, by χ² on k degrees of freedom.

        A one-sided test uses the mixture of χ² distributions that k independent rate ratios would
        give.
        """
        from scipy.special import chdtrc

        if log_ratio < _LOG_RATIO_TOLERANCE:
            return 1.0
        if self.alternative == "two-sided":
            tail = chdtrc(k, 2 * log_ratio)
        else:
            tail = sum(math.comb(k, j) * chdtrc(j, 2 * log_ratio) for j in range(1, k + 1)) / 2**k
        return max(float(tail), SMALLEST_P_VALUE)

    def _simulate(self, cells: Cells, maximise: Maximise[MaximumT], log_ratio: float) -> float:
        """Returns the Monte Carlo p-value. Each replicate repeats the fit and the choice of k."""
        rng, ks = np.random.default_rng([self.seed, 1]), self._feasible_ks(cells)

        def reaches(replicate: Cells) -> bool:
            chosen = self._best(self._table(replicate, maximise(replicate, ks)))
            return (
                chosen.log_likelihood_ratio if chosen else 0
            ) >= log_ratio - _LOG_RATIO_TOLERANCE

        reached = (reaches(cells.replicate(rng)) for _ in range(self.replicates))
        return monte_carlo_p_value(reached, self.replicates)

    def wald(self, log_ratios: Floats, information: Floats) -> list[tuple[float, float, float]]:
        """Returns each cluster's rate ratio α, its standard error and its Wald p-value.

        The statistic is (α − 1)/se(α) (Sun 2008, section 2.2.3), with 1/α in place of α for a
        sparse cluster. A statistic based on log α would reject several times too often.

        ``information`` is the observed information of the k log ratios, followed by the other
        parameters. Parameters along which the likelihood is flat are held fixed.
        """
        k = len(log_ratios)
        errors = np.full(len(information), np.inf)
        curved = np.flatnonzero(np.diag(information) > _MIN_INFORMATION)
        for free in (curved, curved[curved < k]):
            block = information[np.ix_(free, free)]
            if free.size and np.linalg.eigvalsh(block)[0] > _MIN_EIGENVALUE:
                errors[free] = np.sqrt(np.diag(np.linalg.inv(block)))
                break
        sides = 1 if self.alternative == "two-sided" else 2
        tests = []
        for log_ratio, error in zip(log_ratios.tolist(), errors[:k].tolist(), strict=True):
            z = -math.expm1(-abs(log_ratio)) / error
            p_value = max(math.erfc(z / math.sqrt(2)) / sides, SMALLEST_P_VALUE) if z else 1.0
            tests.append((math.exp(log_ratio), math.exp(log_ratio) * error, p_value))
        return tests
