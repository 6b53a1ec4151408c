"""A method's forecasts from earlier origins, and the dispersion that their errors show."""

from dataclasses import dataclass

import numpy as np

from surveil.baselines.history import History
from surveil.baselines.posteriors import LevelPosterior
from surveil.baselines.smoothing import upper_limit
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.forecasts import Forecast

TRIAL_PERIODS = {"day": 182, "week": 208, "month": 60, "year": 20}
LEAST_EXPECTED = 1e-4
_MOST_CELLS = 20_000
_ERROR_SCORE = 3.5


def origins_of(history: History) -> Ints:
    """[K + 1]: the last period known to each trial forecast, and then to the real one.

    With many locations the trials are thinned, by a stride that visits every weekday.
    """
    past, locations = history.counts.shape
    span = min(TRIAL_PERIODS[history.calendar.unit], max(past - 3, 0))
    wanted = max(_MOST_CELLS // (locations * min(history.horizon, 4)), 12)
    stride = -(-span // wanted) or 1
    stride += stride % 7 == 0
    return np.arange(past - 1, past - 2 - span, -stride)[::-1]


def targets_of(history: History, origins: Ints) -> Ints:
    """[H, K + 1]: the period that each step from each origin forecasts."""
    return origins + np.arange(1, history.horizon + 1)[:, None]


@dataclass(frozen=True, eq=False)
class Trials:
    """means: [H, K + 1, L], forecast from each of the ``origins``; NaN where there is none."""

    history: History
    origins: Ints
    means: Floats

    def outcomes(self) -> tuple[Floats, Floats, Bools]:
        """[H, K, L] each: the counts, their forecasts, and where both are known."""
        history, targets = self.history, targets_of(self.history, self.origins[:-1])
        rows = np.minimum(targets, len(history) - 1)
        means = self.means[:, :-1]
        known = history.seen[rows] & (targets < len(history))[..., None] & (means > 0)
        known &= np.cumsum(history.seen, axis=0)[self.origins[:-1]] >= 3
        return history.counts[rows], np.where(known, np.maximum(means, LEAST_EXPECTED), 1.0), known

    def forecast(self, method: str) -> Forecast:
        """The last origin's forecast, with the dispersion of the earlier ones' errors."""
        counts, means, known = self.outcomes()
        linear, square = extra_variance(counts, means, known)
        expected = self.history.where_judged(np.maximum(self.means[:, -1], LEAST_EXPECTED))
        excess = linear[:, None] / expected + square[:, None]
        own = self.history.seen.sum(axis=0)
        thin = 1 / np.maximum(own, 1) - 1 / own.max()
        variance = thin * (1 / expected[0] + excess[0]) + excess[0] * 2 / max(known[0].sum(), 2)
        return Forecast(method, expected, dispersion_of(excess), None, LevelPosterior(variance))


def dispersion_of(excess: Floats) -> Floats:
    """θ from 1/θ."""
    with np.errstate(divide="ignore"):
        return 1 / excess


def extra_variance(counts: Floats, means: Floats, known: Bools) -> tuple[Floats, Floats]:
    """[H] each: a, b ≥ 0 in variance = mean + a·mean + b·mean², from [H, ...] errors."""
    counts, means = (array.reshape(len(array), -1) for array in (counts, means))
    known = known.reshape(len(known), -1)
    linear, square = np.zeros(len(means)), np.full(len(means), 0.05)
    for _ in range(5):
        variance = means * (1 + linear[:, None] + square[:, None] * means)
        cut = np.minimum(counts, upper_limit(means, variance, _ERROR_SCORE))
        excess = (cut - means) ** 2 - cut
        weighted = known * means / (variance + 0.5) ** 2
        s11, s12, s22 = ((weighted * means**power).sum(axis=1) + 1e-12 for power in (1, 2, 3))
        r1, r2 = (weighted * excess).sum(axis=1), (weighted * means * excess).sum(axis=1)
        linear = (r1 * s22 - r2 * s12) / (s11 * s22 * 1.001 - s12**2)
        linear = np.clip(linear, 0, np.maximum(r1 / s11, 0))
        square = np.maximum((r2 - linear * s12) / s22, 0)
    last = np.maximum.accumulate(np.arange(len(means)) * (known.sum(axis=1) >= 4))
    return linear[last], square[last]
