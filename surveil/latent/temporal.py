"""Fits several clusters of varying length to one series (Xie, Sun and Naus 2009)."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError, quoted
from surveil.latent.cells import Cells, numbers
from surveil.latent.inference import (
    Alternative,
    CaseScan,
    Criterion,
    check_choice,
    check_whole,
)
from surveil.latent.results import Cluster, Fit
from surveil.latent.temporal_exact import ExactMaximum, maximise_exactly
from surveil.latent.temporal_gibbs import SampledMaximum, maximise_by_sampling

Bounds = Literal["majority", "median", "mean", "mode"]
Method = Literal["exact", "mcem"]

_QUANTILES = (0.025, 0.5, 0.975)
"""The lower end of a 95% credible interval, the median, and the upper end."""


@dataclass(frozen=True)
class TemporalCluster(Cluster):
    """A run of consecutive periods whose rate differs from the background rate.

    ``Cluster`` describes the inherited fields.

    first, last: the indices of the cluster's first and last period.
    first_interval, last_interval: a 95% credible interval for each of those indices.
    span: the times at which the cluster starts and ends, on the axis of ``window``. For counts,
        period i runs from time i to i + 1.
    """

    first: int
    last: int
    first_interval: tuple[int, int]
    last_interval: tuple[int, int]
    span: tuple[float, float]


class TemporalFit(Fit[TemporalCluster]):
    """The result of ``fit_latent_temporal``: a ``Fit`` whose clusters are in order of time."""

    @property
    def intervals(self) -> list[tuple[int, int]]:
        """The indices of each cluster's first and last period."""
        return [(cluster.first, cluster.last) for cluster in self.clusters]


def fit_latent_temporal(
    counts: ArrayLike | None = None,
    background: ArrayLike | Callable[[Floats], ArrayLike] | None = None,
    clusters: int | Iterable[int] = 1,
    *,
    dispersion: ArrayLike | Literal["estimate"] = math.inf,
    times: ArrayLike | None = None,
    window: tuple[float, float] | None = None,
    periods: int = 500,
    criterion: Criterion = "bic",
    alternative: Alternative = "two-sided",
    bounds: Bounds = "majority",
    method: Method = "exact",
    gamma_shapes: tuple[float, float] = (1, 1),
    replicates: int = 0,
    seed: int = 1,
) -> TemporalFit:
    """Finds clusters of cases in a time series, with no window size to choose.

    >>> fit = fit_latent_temporal([2] * 10 + [10] * 4 + [2] * 10)
    >>> fit.intervals, round(fit.clusters[0].rate_ratio), fit.p_value < 0.001
    ([(10, 13)], 5, True)

    In the model, clusters of random length alternate with waits of random length. In cluster j,
    cases arise at αⱼ times the background rate. The likelihood sums over all possible positions of
    the clusters, given the total number of cases. Give either ``counts``, or ``times`` with a
    ``window``.

    counts: the cases in each period, [periods], oldest first. NaN is a missing period.
    background: the population or the expected cases, [periods], in any unit. It may also be a
        function, which is called with an array of the periods' midpoints. The default is flat.
    clusters: the number of clusters to fit, from 0 to 20, or several numbers to choose from, such
        as ``range(1, 5)``. Include 0 to allow the answer that there is no cluster.
    dispersion: θ in variance = mean + mean²/θ, as one number or one for each period. The default,
        inf, means Poisson counts. "estimate" takes θ from the residuals, and keeps Poisson unless
        they reject it.
    times: the time of each case, in place of ``counts``.
    window: the times at which observation began and ended. Only for ``times``.
    periods: the number of equal periods into which ``window`` is cut. For times in whole days, give
        the number of days.
    criterion: "bic" or "aic", the criterion that chooses among the numbers in ``clusters``.
    alternative: "two-sided" allows any rate ratio α. "dense" keeps each α at or above 1, and
        "sparse" at or below 1; both make the tests one-sided.
    bounds: how a cluster's first and last period are read from the posterior. "majority" spans the
        periods that are more likely inside the cluster than not, and falls back on "median" if
        there are none. "median", "mean" and "mode" take that summary of each end.
    method: "exact" maximises the exact likelihood. "mcem" uses the papers' Monte Carlo EM.
    gamma_shapes: the shapes of the gamma distributions of the waits and of the cluster lengths,
        each from 0.1 to 100. Any shape but 1, the exponential, needs ``method="mcem"``.
    replicates: the most data sets to draw under the null hypothesis for a Monte Carlo p-value. Each
        costs a whole fit. With 0, the p-value comes from the χ² distribution.
    seed: the random seed of the replicates and of Monte Carlo EM.

    Returns a ``TemporalFit``, whose main attributes are:

    clusters: a ``TemporalCluster`` for each cluster, in order of time.
    intervals, alphas: each cluster's first and last index, and its rate ratio.
    log_likelihood_ratio, p_value: the test of the chosen model against no cluster.
    probabilities, fitted: each period's chance of lying in a cluster, and its fitted count.
    table: the likelihood, AIC and BIC for each number of clusters that was fitted.
    status, note: "ok", or why the data allow no sound fit, and the same as a sentence. Such data
        raise no error.

    Raises InputError, a ValueError, for an argument that is not valid.
    """
    question = CaseScan.of(clusters, criterion, alternative, replicates, seed)
    check_choice("bounds", bounds, get_args(Bounds))
    check_choice("method", method, get_args(Method))
    shapes = numbers("gamma_shapes", gamma_shapes)
    if shapes.shape != (2,) or not ((shapes >= 0.1) & (shapes <= 100)).all():
        raise InputError(f"gamma_shapes is {quoted(gamma_shapes)}. Give two numbers, 0.1 to 100.")
    if method == "exact" and (shapes != 1).any():
        raise InputError('The exact fit has exponential waits and lengths. Give method="mcem".')
    series, axis = _series(counts, times, window, periods)
    if callable(background):
        background = background((axis[:-1] + axis[1:]) / 2)
    estimate = isinstance(dispersion, str) and dispersion == "estimate"
    cells = Cells.of(series, background, math.inf if estimate else dispersion)

    def maximise(data: Cells, ks: Sequence[int]) -> Mapping[int, ExactMaximum | SampledMaximum]:
        if method == "exact":
            return maximise_exactly(data, ks, question.limits)
        return maximise_by_sampling(data, ks, question.limits, shapes, seed)

    def describe(best: ExactMaximum | SampledMaximum) -> tuple[tuple[TemporalCluster, ...], Floats]:
        """Returns the clusters, and each period's chance of lying in each cluster, [k, T]."""
        edges = best.edges()
        tests = question.wald(best.log_ratios, best.information())
        found = tuple(
            _cluster(cells, axis, test, edge_posteriors, bounds)
            for test, edge_posteriors in zip(tests, edges, strict=True)
        )
        return found, (edges[:, 0] - edges[:, 1]).cumsum(axis=1)[:, :-1]

    return TemporalFit(**vars(question.answer(cells, maximise, describe, estimate)))


def _series(
    counts: ArrayLike | None,
    times: ArrayLike | None,
    window: tuple[float, float] | None,
    periods: int,
) -> tuple[Floats, Floats]:
    """Returns the counts, [T], and the times of the periods' edges, [T + 1].

    Case times are counted into ``periods`` equal periods of the ``window``.
    """
    if counts is not None and times is None and window is None:
        series = numbers("counts", counts)
        return series, np.arange(series.size + 1.0)
    if counts is not None or times is None or window is None:
        raise InputError("Give either counts, or times with their window=(start, end).")
    check_whole("periods", periods, 2, 100_000)
    ends, events = numbers("window", window), numbers("times", times).ravel()
    if ends.shape != (2,) or not -math.inf < ends[0] < ends[1] < math.inf:
        raise InputError(f"window is {quoted(window)}. Give a start and a later end.")
    stray = events[~((events >= ends[0]) & (events <= ends[1]))]
    if stray.size:
        raise InputError(
            f"times has {stray[0]:g}, outside the window. Drop it or widen the window."
        )
    axis = np.linspace(ends[0], ends[1], periods + 1)
    return np.histogram(events, axis)[0].astype(np.float64), axis


def _cluster(
    cells: Cells,
    axis: Floats,
    test: tuple[float, float, float],
    edge_posteriors: Floats,
    bounds: Bounds,
) -> TemporalCluster:
    """Builds a cluster from the posteriors of its starting and ending edges, [2, T + 1].

    ``test`` holds the rate ratio, its standard error and its Wald p-value.
    """
    low, middle, high = (
        (edge_posteriors.cumsum(axis=1) < level).sum(axis=1).tolist() for level in _QUANTILES
    )
    likely = np.flatnonzero((edge_posteriors[0] - edge_posteriors[1]).cumsum() > 0.5)
    if bounds == "majority" and likely.size:
        middle = [int(likely[0]), int(likely[-1]) + 1]
    elif bounds == "mode":
        first = int(edge_posteriors[0].argmax())
        middle = [first, first + 1 + int(edge_posteriors[1, first + 1 :].argmax())]
    elif bounds == "mean":
        middle = [math.floor(mean + 0.5) for mean in edge_posteriors @ np.arange(len(axis))]
    first, end = middle[0], max(middle[1], middle[0] + 1)
    return TemporalCluster(
        *test,
        observed=float(cells.counts[first:end].sum()),
        expected=float(cells.expected[first:end].sum()),
        first=first,
        last=end - 1,
        first_interval=(low[0], high[0]),
        last_interval=(low[1] - 1, high[1] - 1),
        span=(float(axis[first]), float(axis[end])),
    )
