"""Is an outbreak going on now, and since when?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError
from surveil.latent.inference import SMALLEST_P_VALUE, check_whole, monte_carlo_p_value
from surveil.latent.recurrent import RATIOS, Chain

# An outbreak outlasts this many mean lengths with a chance of e^−10, so replicates need no more
# periods. _TIE covers what the older ones could change.
_MEMORY = 10
_TIE = 1e-3


@dataclass(frozen=True, eq=False)
class OutbreakWatch:
    """What a series of T periods says about its last one.

    ``start``, its 95% ``start_interval`` and ``rate_ratio`` (the last period's, a posterior
    geometric mean) hold given that an outbreak is going on. ``probabilities``, [T], use the whole
    series; ``filtered``, [T], only what was known in each period. ``ended`` is the first and last
    index of the most recent likely outbreak, if that is over.
    """

    probability: float
    log_odds: float
    start: int
    start_interval: tuple[int, int]
    rate_ratio: float
    probabilities: Floats
    filtered: Floats
    ended: tuple[int, int] | None

    @property
    def end(self) -> int | None:
        """The last period of the most recent outbreak, if that is over."""
        return self.ended[1] if self.ended else None


def watch_outbreak(
    counts: ArrayLike,
    expected: ArrayLike,
    dispersion: ArrayLike,
    *,
    mean_wait: float,
    mean_length: float,
    ratios: Sequence[float] = RATIOS,
) -> OutbreakWatch:
    """Follow one series, [T], through the recurrent chain. NaN marks a missing period.

    Counts are negative binomial with variance μ + μ²/dispersion. Waits and lengths are in periods.
    """
    if np.ndim(counts) != 1:
        raise InputError(f"counts has shape {np.shape(counts)}. Give one series, [periods].")
    chain = Chain.of(mean_wait, mean_length, ratios)
    log_odds, filtered, mix = chain.filter(*_series(counts, expected, dispersion))
    smoothed, starts = chain.trace_back(filtered, mix)
    start = int(starts.argmax())
    low, high = np.searchsorted(starts.cumsum(), (0.025, 0.975)).tolist()
    return OutbreakWatch(
        probability=float(filtered[-1]),
        log_odds=float(log_odds[0]),
        start=start,
        start_interval=(min(low, start), max(high, start)),
        rate_ratio=math.exp(mix[-1] @ np.log(chain.ratios)),
        probabilities=np.clip(smoothed, 0, 1),
        filtered=filtered,
        ended=_last_finished_run(smoothed),
    )


def outbreak_log_odds(
    counts: ArrayLike,
    expected: ArrayLike,
    dispersion: ArrayLike,
    *,
    mean_wait: float,
    mean_length: float,
    ratios: Sequence[float] = RATIOS,
) -> Floats:
    """The log odds, [S], of an outbreak in the last period of each of S series, [T, S]."""
    chain = Chain.of(mean_wait, mean_length, ratios)
    return chain.filter(*_series(counts, expected, dispersion))[0]


def outbreak_p_value(
    log_odds: float,
    expected: ArrayLike,
    dispersion: ArrayLike,
    *,
    mean_wait: float,
    mean_length: float,
    ratios: Sequence[float] = RATIOS,
    replicates: int = 999,
    seed: int = 1,
) -> float:
    """How often outbreak-free series reach ``log_odds`` in their last period.

    ``expected`` is [T], or [T, S] for the largest log odds of S independent series; make it NaN
    where the count was missing. Beyond the replicates the answer is Markov's bound: without an
    outbreak, the mean of the odds is at most the prior odds. Drawing stops once a twentieth of the
    replicates have reached the data.
    """
    chain = Chain.of(mean_wait, mean_length, ratios)
    check_whole("replicates", replicates, 0)
    if math.isnan(log_odds):
        raise InputError("log_odds is NaN. Give the log odds of watch_outbreak.")
    _, mean, theta = _series(np.zeros(np.shape(expected)), expected, dispersion)
    series: int = mean.shape[1]
    bound = max(series * math.exp(min(0, chain.prior_log_odds - log_odds)), SMALLEST_P_VALUE)
    if bound < 1 / (replicates + 1):
        return bound
    recent = slice(-math.ceil(_MEMORY * mean_length), None)
    mean, theta = mean[recent], theta[recent]
    rng = np.random.default_rng(seed)

    def outcomes() -> Iterator[bool]:
        block = max(1, min(125, replicates, 500_000 // mean.size))
        means, thetas = mean.repeat(block, axis=1), theta.repeat(block, axis=1)
        rates, shape = np.nan_to_num(means), np.nan_to_num(thetas, nan=1).clip(max=1e12)
        while True:
            counts = rng.poisson((rates * rng.standard_gamma(shape) / shape).clip(max=1e18))
            odds = chain.filter(counts.astype(np.float64), means, thetas)[0]
            yield from (odds.reshape(series, block).max(axis=0) >= log_odds - _TIE).tolist()

    return monte_carlo_p_value(outcomes(), replicates)


def _series(
    counts: ArrayLike, expected: ArrayLike, dispersion: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """The three arrays, checked, each as [T, S]."""
    observed = np.asarray(counts, dtype=np.float64)
    if observed.ndim not in (1, 2) or not observed.size:
        raise InputError(f"counts has shape {observed.shape}. Give [periods] or [periods, series].")
    mean, theta = np.empty(observed.shape), np.empty(observed.shape)
    try:
        mean[...], theta[...] = expected, dispersion
    except ValueError:
        raise InputError(
            f"expected has shape {np.shape(expected)} and dispersion {np.shape(dispersion)}. "
            f"Give both the shape of counts, {observed.shape}."
        ) from None
    for name, values in (("counts", observed), ("expected", mean)):
        if ((values < 0) | (values > 1e15)).any():
            raise InputError(f"{name} has a value outside 0 to 1e15. Use NaN for a missing period.")
    if (theta <= 0).any():
        raise InputError("dispersion must be above 0. Use infinity for Poisson counts.")
    shape = (len(observed), -1)
    return observed.reshape(shape), mean.reshape(shape), theta.reshape(shape)


def _last_finished_run(probabilities: Floats) -> tuple[int, int] | None:
    likely = probabilities > 0.5
    if likely[-1] or not likely.any():
        return None
    last = int(np.flatnonzero(likely)[-1])
    quiet = np.flatnonzero(~likely[:last])
    return (int(quiet[-1]) + 1 if quiet.size else 0), last
