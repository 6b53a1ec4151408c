"""Watches one series for an outbreak that is going on now, and estimates when it began.

The model is the Markov chain in ``recurrent``. Start at ``watch_outbreak``.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError
from surveil.latent.inference import odds_p_values
from surveil.latent.recurrent import RATIOS, Chain

_MEMORY = 10
"""The length of a replicate, in mean outbreak lengths.

An outbreak lasts longer with a chance of only e^−10, so earlier periods are not needed.
"""

_MAX_BLOCK_REPLICATES = 125
"""The most replicates that are drawn at once."""

_MAX_BLOCK_CELLS = 500_000
"""The most counts that are drawn at once, unless a single replicate has more."""

_INTERVAL_QUANTILES = (0.025, 0.975)
"""The ends of a 95% credible interval."""

_MAX_VALUE = 1e15
"""The largest count or expected count that is accepted."""


@dataclass(frozen=True, eq=False)
class OutbreakWatch:
    """What a series of T periods says about an outbreak in its last period.

    probability, log_odds: that an outbreak is going on in the last period.
    start, start_interval: the index of the outbreak's likeliest first period, and a 95% credible
        interval. Both assume that an outbreak is going on.
    probabilities: [T], each period's probability of an outbreak, given the whole series.
    filtered: [T], the same, given only the counts up to that period.
    ended: the first and last index of the latest likely outbreak. None if there was no such
        outbreak, or it is still going on.
    """

    probability: float
    log_odds: float
    start: int
    start_interval: tuple[int, int]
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
    """Estimates whether one series, [T], ends in an outbreak, and when the outbreak began.

    Counts are negative binomial with the mean μ = ``expected`` and the variance μ + μ²/dispersion.
    NaN marks a missing period. ``mean_wait`` is the mean number of periods between outbreaks, and
    ``mean_length`` the mean number within an outbreak. An outbreak multiplies μ by one of the
    ``ratios``, which are equally likely.
    """
    if np.ndim(counts) != 1:
        raise InputError(f"counts has shape {np.shape(counts)}. Give one series, [periods].")
    chain = Chain.of(mean_wait, mean_length, ratios)
    log_odds, _, filtered, ratio_weights = chain.filter(
        *checked_series(counts, expected, dispersion)
    )
    smoothed, starts = chain.trace_back(filtered, ratio_weights)
    start = int(starts.argmax())
    low, high = np.searchsorted(starts.cumsum(), _INTERVAL_QUANTILES).tolist()
    return OutbreakWatch(
        probability=float(filtered[-1]),
        log_odds=float(log_odds[0]),
        start=start,
        start_interval=(min(low, start), max(high, start)),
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
) -> tuple[Floats, Floats]:
    """Scores S series at once, [T, S], with the model and arguments of ``watch_outbreak``.

    Returns each series' log odds of an outbreak in the last period, [S], and its highest filtered
    probability of an outbreak in any period, [S].
    """
    chain = Chain.of(mean_wait, mean_length, ratios)
    return chain.filter(*checked_series(counts, expected, dispersion))[:2]


def outbreak_p_values(
    log_odds: Sequence[float],
    expected: ArrayLike,
    dispersion: ArrayLike,
    *,
    mean_wait: float,
    mean_length: float,
    ratios: Sequence[float] = RATIOS,
    replicates: int = 999,
    seed: int = 1,
    early_stop: bool = True,
) -> list[float]:
    """Returns how often series without an outbreak reach each of ``log_odds`` in the last period.

    ``expected`` is [T], or [T, S] to test the largest log odds of S independent series. It must be
    NaN where the count was missing. Without an outbreak, the mean of the odds is at most the prior
    odds. That gives a bound for p-values too small for the replicates to measure.
    """
    chain = Chain.of(mean_wait, mean_length, ratios)
    _, mean, theta = checked_series(np.zeros(np.shape(expected)), expected, dispersion)
    series: int = mean.shape[1]
    recent = slice(-math.ceil(_MEMORY * mean_length), None)
    mean, theta = mean[recent], theta[recent]

    def null() -> Iterator[float]:
        """Yields each replicate's largest log odds, without end."""
        rng = np.random.default_rng(seed)
        block = max(1, min(_MAX_BLOCK_REPLICATES, replicates, _MAX_BLOCK_CELLS // mean.size))
        means, thetas = mean.repeat(block, axis=1), theta.repeat(block, axis=1)
        for counts in null_counts(rng, means, thetas):
            odds = chain.filter(counts, means, thetas)[0]
            yield from odds.reshape(series, block).max(axis=0).tolist()

    log_mean = math.log(series) + chain.prior_log_odds
    return odds_p_values(log_odds, log_mean, null(), replicates, early_stop)


def null_counts(rng: np.random.Generator, expected: Floats, dispersion: Floats) -> Iterator[Floats]:
    """Yields negative binomial counts without end, with 0 in the missing cells."""
    rates, shape = np.nan_to_num(expected), np.nan_to_num(dispersion, nan=1).clip(max=1e12)
    while True:
        counts = rng.poisson((rates * rng.standard_gamma(shape) / shape).clip(max=1e18))
        yield counts.astype(np.float64)


def checked_series(
    counts: ArrayLike, expected: ArrayLike, dispersion: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """Checks the three arguments, and returns each as a float array of shape [T, S]."""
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
        if ((values < 0) | (values > _MAX_VALUE)).any():
            raise InputError(f"{name} has a value outside 0 to 1e15. Use NaN for a missing period.")
    if (theta <= 0).any():
        raise InputError("dispersion must be above 0. Use infinity for Poisson counts.")
    shape = (len(observed), -1)
    return observed.reshape(shape), mean.reshape(shape), theta.reshape(shape)


def _last_finished_run(probabilities: Floats) -> tuple[int, int] | None:
    """Returns the first and last index of the latest run of probabilities above ½.

    Returns None if there is no such run, or it reaches the last period.
    """
    likely = probabilities > 0.5
    if likely[-1] or not likely.any():
        return None
    last = int(np.flatnonzero(likely)[-1])
    quiet = np.flatnonzero(~likely[:last])
    return (int(quiet[-1]) + 1 if quiet.size else 0), last
