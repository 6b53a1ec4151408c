"""Computes the sums and the exact posterior that both zero-inflated Poisson baselines use.

The rate and the zero probability are constant over time. An excess zero is a zero that does not
come from the Poisson part.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, gammaln, logsumexp

from surveil.baselines.history import History, history_of
from surveil.baselines.rolling_origin import LEAST_EXPECTED, dispersion_of
from surveil.baselines.smoothing import upper_limit
from surveil.domain.arrays import Floats
from surveil.domain.forecasts import Forecast, ParameterDraws, Series

_HISTORY = {"day": 91, "week": 52, "month": 36, "year": 15}
"""The default periods of history."""

_OUTBREAK_SCORE = 3.0
"""Counts are capped at the quantile with this normal score, around the median positive count."""


@dataclass(frozen=True, eq=False)
class Tally:
    """Holds the sums of each location's history that the likelihood depends on, [L] each.

    periods, zeros, cases: the periods with a count, those with a count of 0, and the total count.
    positive_exposure: the total exposure of the periods with cases.
    zero_exposure: the mean exposure of the periods without cases, which each of them is given.
    """

    history: History
    periods: Floats
    zeros: Floats
    cases: Floats
    positive_exposure: Floats
    zero_exposure: Floats

    def exposure(self, excess_zeros: Floats) -> Floats:
        """Returns the exposure of the Poisson part, given the number of excess zeros."""
        return (
            self.positive_exposure + np.maximum(self.zeros - excess_zeros, 0) * self.zero_exposure
        )


def tally(series: Series, horizon: int, periods: int | None) -> Tally:
    """Sums the history, capping counts far above the median positive count as outbreaks."""
    history = history_of(series, horizon, periods or _HISTORY[series.calendar.unit])
    counts, exposure = history.counts, history.exposure[: len(history)]
    positive, zero = counts > 0, history.seen & (counts == 0)
    rates = np.sort(counts / np.where(positive, exposure, 1), axis=0)
    middle = len(counts) - 1 - positive.sum(axis=0) // 2
    usual = np.maximum(rates[middle, np.arange(len(middle))] * exposure, 1)
    zeros = zero.sum(axis=0, dtype=float)
    return Tally(
        history,
        history.seen.sum(axis=0, dtype=float),
        zeros,
        np.minimum(counts, upper_limit(usual, usual + usual**2 / 10, _OUTBREAK_SCORE)).sum(axis=0),
        (exposure * positive).sum(axis=0),
        (exposure * zero).sum(axis=0) / np.maximum(zeros, 1),
    )


@dataclass(frozen=True, eq=False)
class Mixture:
    """Holds the posterior under a gamma prior on the rate and a beta prior on the zero probability.

    Given the number k of excess zeros, both priors stay conjugate. The arrays are [k, L] or [L].

    weights: the posterior probability of each k.
    shape, rate: the parameters of the rate's gamma posterior.
    excess, others: the parameters of the zero probability's beta posterior.
    log_evidence: the log marginal likelihood, up to a constant.
    """

    weights: Floats
    shape: Floats
    rate: Floats
    excess: Floats
    others: Floats
    log_evidence: Floats


def mixture_of(sums: Tally, shape: float, rate: float | Floats, a: float, b: float) -> Mixture:
    """Returns the posterior under the priors gamma(shape, rate) and beta(a, b).

    P(k) ∝ C(zeros, k) · B(a + k, b + periods - k) / (rate + exposure(k))^(shape + cases).
    """
    k = np.arange(sums.zeros.max() + 1)[:, None]
    possible, k = k <= sums.zeros, np.minimum(k, sums.zeros)
    shapes, rates = shape + sums.cases, rate + sums.exposure(k)
    excess, others = a + k, b + sums.periods - k
    logs = betaln(excess, others) - shapes * np.log(rates)
    logs = np.where(possible, logs - gammaln(k + 1) - gammaln(sums.zeros - k + 1), -np.inf)
    total = logsumexp(logs, axis=0)
    evidence = total + gammaln(shapes) - gammaln(shape) + shape * np.log(rate) - betaln(a, b)
    return Mixture(np.exp(logs - total), shapes, rates, excess, others, evidence)


@dataclass(frozen=True, eq=False)
class ZeroInflatedPosterior:
    """Draws exactly from a ``Mixture``. fitted: [L], the rates that the drawn factors multiply."""

    mixture: Mixture
    fitted: Floats

    def draw(self, rng: np.random.Generator, n: int) -> ParameterDraws:
        mixture, columns = self.mixture, np.arange(len(self.fitted))
        # Adding its index to each location's distribution function lets one search serve all.
        stacked_cdfs = (np.minimum(mixture.weights.cumsum(axis=0), 1) + columns).T.ravel()
        found = np.searchsorted(stacked_cdfs, (rng.random((n, len(columns))) + columns).T).T
        k = np.clip(found - columns * len(mixture.weights), 0, len(mixture.weights) - 1)
        rates = rng.standard_gamma(mixture.shape, k.shape) / mixture.rate[k, columns]
        zero = rng.beta(mixture.excess[k, columns], mixture.others[k, columns])
        return ParameterDraws((rates / self.fitted)[:, None], zero[:, None])


def zero_inflated(
    method: str, history: History, rates: Floats, zero: Floats, mixture: Mixture
) -> Forecast:
    """Builds the forecast from rates and zero probabilities p, [L]. Its 1/θ is p / (1 - p)."""
    rates = np.maximum(rates, LEAST_EXPECTED)
    expected = history.where_judged((1 - zero) * rates * history.exposure[len(history) :])
    zero = np.broadcast_to(zero, expected.shape).copy()
    posterior = ZeroInflatedPosterior(mixture, rates)
    return Forecast(method, expected, dispersion_of(zero / (1 - zero)), zero, posterior)
