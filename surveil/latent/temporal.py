"""Several clusters of varying length in one series (Xie, Sun and Naus 2009)."""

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
    Criterion,
    Question,
    check_choice,
    check_whole,
)
from surveil.latent.results import Cluster, Fit
from surveil.latent.temporal_exact import ExactMaximum, maximise_exactly
from surveil.latent.temporal_gibbs import SampledMaximum, maximise_by_sampling

Bounds = Literal["majority", "median", "mean", "mode"]
Method = Literal["exact", "mcem"]


@dataclass(frozen=True)
class TemporalCluster(Cluster):
    """The indices of the ``first`` and ``last`` period, each with a 95% credible interval.

    ``span`` is when it starts and ends on the axis of ``window``. For counts, period i runs from
    i to i + 1.
    """

    first: int
    last: int
    first_interval: tuple[int, int]
    last_interval: tuple[int, int]
    span: tuple[float, float]


class TemporalFit(Fit[TemporalCluster]):
    """A fit whose clusters are in order of time."""

    @property
    def intervals(self) -> list[tuple[int, int]]:
        """Each cluster's first and last index."""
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
    """Find clusters in a series, with no window size to choose.

    Waits and clusters of random length alternate. In cluster j, cases arise at αⱼ times the
    background rate. The likelihood sums over all placings of the clusters, given the total.

    Args:
        counts: Cases in each period, [T], oldest first. NaN is a missing period.
        background: Population or expected cases, [T], in any unit, or a function of an array of
            times. The default is flat.
        clusters: How many, or several numbers to choose from, as ``range(1, 5)``. 0 is allowed.
        dispersion: θ, a number or [T], if counts have the variance μ + μ²/θ. "estimate" takes
            it from the residuals, and is Poisson unless they reject that.
        times: Event times, in place of counts. They need a ``window``.
        window: When observation began and ended.
        periods: Into how many equal periods the window is cut. For times in whole days, give the
            number of days.
        criterion: "bic" or "aic" chooses among ``clusters``.
        alternative: "dense" keeps each α at or above 1 and "sparse" at or below, and both make the
            tests one-sided.
        bounds: "majority" spans the periods that are more likely in the cluster than not, and is
            "median" if there are none. "median", "mean" and "mode" are those of each end.
        method: "exact", or "mcem" for the papers' Monte Carlo EM.
        gamma_shapes: Of the waits and of the lengths. Any but 1, the exponential, needs "mcem".
        replicates: For a Monte Carlo p-value; each is a whole fit. 0 takes the p-value from χ².
        seed: Of the replicates and of Monte Carlo EM.

    Returns:
        A fit with ``alphas``, ``intervals``, ``p_value``, ``clusters``, ``probabilities``,
        ``fitted`` and the ``table`` of k. Data that allow no sound fit are told by ``status``.

    Raises:
        InputError: An argument is wrong.
    """
    question = Question.of(clusters, criterion, alternative, replicates, seed)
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
        edges = best.edges()
        tests = question.wald(best.log_ratios, best.information())
        found = tuple(
            _cluster(cells, axis, test, law, bounds) for test, law in zip(tests, edges, strict=True)
        )
        return found, (edges[:, 0] - edges[:, 1]).cumsum(axis=1)[:, :-1]

    return TemporalFit(**vars(question.answer(cells, maximise, describe, estimate)))


def _series(
    counts: ArrayLike | None,
    times: ArrayLike | None,
    window: tuple[float, float] | None,
    periods: int,
) -> tuple[Floats, Floats]:
    """The counts, [T], and the times of the periods' edges, [T + 1]."""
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
    cells: Cells, axis: Floats, test: tuple[float, float, float], laws: Floats, bounds: Bounds
) -> TemporalCluster:
    """``laws``, [2, T + 1], is the posterior of the starting and of the ending edge."""
    low, middle, high = (
        (laws.cumsum(axis=1) < level).sum(axis=1).tolist() for level in (0.025, 0.5, 0.975)
    )
    likely = np.flatnonzero((laws[0] - laws[1]).cumsum() > 0.5)
    if bounds == "majority" and likely.size:
        middle = [int(likely[0]), int(likely[-1]) + 1]
    elif bounds == "mode":
        first = int(laws[0].argmax())
        middle = [first, first + 1 + int(laws[1, first + 1 :].argmax())]
    elif bounds == "mean":
        middle = [math.floor(mean + 0.5) for mean in laws @ np.arange(len(axis))]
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
