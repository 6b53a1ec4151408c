"""Implements the improved Farrington method (Noufaily et al. 2013)."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from scipy.special import betainc, gammainc

from surveil.baselines.history import require, training_counts
from surveil.baselines.verdicts import Verdicts
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import CannotRunError, InputError
from surveil.domain.forecasts import Series

_LEAST_YEARS = 3
"""The years of history required, unless fewer are asked for, and the fewest for a trend."""

_TINY = 1e-12
"""A floor that keeps fitted means and the slope's information above 0."""

_SLOPE_TOLERANCE = 1e-8
"""Newton's method stops when every location's step in the slope is under this."""

_DIVERGING_STEP = 1e-4
"""A slope whose last step was at least this large is taken to have no finite estimate."""


def farrington(
    series: Series,
    *,
    years: int = 5,
    window_weeks: int = 3,
    seasons: int = 10,
    skipped_weeks: int = 26,
    outbreak_residual: float = 2.58,
    trend: bool = True,
    alpha: float = 0.05,
    min_cases: int = 5,
    min_cases_weeks: int = 4,
) -> Verdicts:
    """Judges the last period by a quasi-Poisson regression on a trend and a seasonal factor.

    It takes ``years`` of history, or as few as three. The bound and score are NaN, and there is no
    alarm, with fewer than ``min_cases`` in the last ``min_cases_weeks``. Daily counts are summed
    over weeks that end on the last day. For months, weeks are rounded to whole months.
    """
    calendar = series.calendar
    if min(years, seasons, min_cases_weeks) < 1 or not 0 <= window_weeks <= 20:
        raise InputError(
            "Farrington needs years, seasons and min_cases_weeks of at least 1, "
            "and window_weeks from 0 to 20."
        )
    if skipped_weeks < 0 or not 0 < alpha < 0.5:
        raise InputError("Farrington needs skipped_weeks of 0 or more and an alpha from 0 to 0.5.")
    if calendar.unit == "year":
        raise CannotRunError("needs daily, weekly or monthly counts")
    duration = 7 if calendar.unit == "day" else 1
    days = calendar.days * duration
    half, skipped, recent = (
        round(weeks * 7 / days) for weeks in (window_weeks, skipped_weeks, min_cases_weeks)
    )
    today = calendar.first_day(series.last_period)
    lags = [round((today - _years_before(today, n)).days / days) for n in range(years + 1)]
    least = lags[min(years, _LEAST_YEARS)]
    require(calendar, (least + 1) * duration, len(series))
    length = min(lags[-1] + half + 1, len(series) // duration)
    rows = slice(-length * duration, None)
    counts, past = (
        values.reshape(length, duration, -1).sum(axis=1)[::-1]
        for values in (series.counts[rows], training_counts(series, rows))
    )
    groups = _seasons(lags, half, seasons)[:length]
    used = np.flatnonzero((groups >= 0) & (np.arange(length) > skipped))
    past, groups = past[used], groups[used]
    seen = ~np.isnan(past)
    eligible = ~np.isnan(counts[0]) & (seen[groups == 0].sum(axis=0) > half)
    eligible &= seen.sum(axis=0) > max((used <= least).sum() / 2, len(np.unique(groups)) + 1)
    if not eligible.any():
        raise CannotRunError("no location has both a count and enough counts in earlier years")
    expected, bound, p_value = np.full((3, len(eligible)), np.nan)
    model = _Model(np.nan_to_num(past[:, eligible]), seen[:, eligible], -used / length, groups)
    mean, ratio = model.predict(trend and years >= _LEAST_YEARS, outbreak_residual)
    expected[eligible], bound[eligible] = mean, _quantile(alpha, mean, ratio)
    p_value[eligible] = _upper_tail(counts[0, eligible], mean, ratio)
    bound[np.nansum(counts[: max(recent, 1)], axis=0) < min_cases] = np.nan
    return Verdicts(counts[0], expected, bound, p_value, duration)


def _years_before(day: date, years: int) -> date:
    """Returns the same date some years earlier. A missing 29 February becomes 1 March."""
    return date(day.year - years, day.month, 1) + timedelta(days=day.day - 1)


def _seasons(lags: list[int], half: int, seasons: int) -> Ints:
    """Returns the season at each lag: 0 around the anniversaries, and -1 for an unused period."""
    groups = np.zeros(lags[-1] + half + 1, np.int64)
    for later, earlier in pairwise(lags):
        between = np.arange(earlier - half - 1, later + half, -1)
        groups[between] = -1
        if seasons > 1:
            for season, block in enumerate(np.array_split(between, seasons - 1), 1):
                groups[block] = season
    return groups


@dataclass(frozen=True, eq=False)
class _Model:
    """Fits log mean = the season's intercept + slope × time, for each location separately.

    counts, seen: [N, L], the counts and the mask of those that are known.
    time, groups: [N], each period's time and season.
    """

    counts: Floats
    seen: Bools
    time: Floats
    groups: Ints

    def predict(self, trend: bool, outbreak_residual: float) -> tuple[Floats, Floats]:
        """Returns the mean now and variance / mean, [L] each.

        A location is refitted without the trend if the trend predicts more than its highest count.
        """
        mean, ratio = self._reweighted(trend, outbreak_residual)
        refit = ~(mean <= self.counts.max(axis=0))
        if trend and refit.any():
            flat = _Model(self.counts[:, refit], self.seen[:, refit], self.time, self.groups)
            mean[refit], ratio[refit] = flat._reweighted(False, outbreak_residual)
        return np.maximum(mean, _TINY), ratio

    def _reweighted(self, trend: bool, outbreak_residual: float) -> tuple[Floats, Floats]:
        """Fits twice, the second time with weight 1/r² on large Anscombe residuals r."""
        _, ratio, means, leverage = self._fit(self.seen.astype(float), trend)
        residuals = 1.5 * (np.cbrt(self.counts**2 / np.sqrt(means)) - np.sqrt(means))
        residuals /= np.sqrt(ratio * np.maximum(1 - leverage, 1e-9))
        weights = self.seen / np.where(residuals > outbreak_residual, residuals**2, 1)
        return self._fit(weights * self.seen.sum(axis=0) / weights.sum(axis=0), trend)[:2]

    def _fit(self, weights: Floats, trend: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """Returns the mean now and variance / mean, [L], and fitted means and leverages, [N, L].

        Given the slope each intercept has a closed form, so Newton's method on the slope alone
        reaches the same fit as iteratively reweighted least squares. The mean is NaN where the
        slope has no finite estimate.
        """
        member = (self.groups == np.arange(self.groups.max() + 1)[:, None]).astype(float)
        moments = np.stack([member * self.time**power for power in range(3)])
        cases, timed = moments[:2] @ (weights * self.counts)
        slope = step = np.zeros(weights.shape[1])
        for _ in range(25):
            slope = slope + step
            growth = np.exp(np.outer(self.time, slope))
            mass, first, second = moments @ (weights * growth)
            mass = np.maximum(mass, 1e-300)
            centre = first / mass
            information = np.maximum((cases * (second / mass - centre**2)).sum(axis=0), _TINY)
            step = trend * np.clip((timed - cases * centre).sum(axis=0) / information, -2, 2)
            if np.abs(step).max() < _SLOPE_TOLERANCE:
                break
        means = np.maximum((cases / mass)[self.groups] * growth, _TINY)
        spread = trend * (self.time[:, None] - centre[self.groups]) ** 2 / information
        leverage = weights * (growth / mass[self.groups] + means * spread)
        freedom = self.seen.sum(axis=0) - (member @ self.seen > 0).sum(axis=0) - trend
        ratio = (weights * (self.counts - means) ** 2 / means).sum(axis=0) / freedom
        now = np.where(np.abs(step) < _DIVERGING_STEP, cases[0] / mass[0], np.nan)
        return now, np.maximum(ratio, 1), means, leverage


def _upper_tail(counts: Floats, mean: Floats, ratio: Floats) -> Floats:
    """Returns P(Y ≥ count) for a negative binomial with variance = ratio × mean, or a Poisson."""
    excess = np.maximum(ratio - 1, 1e-9)
    negbin_tail = betainc(np.maximum(counts, 1), mean / excess, excess / (1 + excess))
    return np.where(
        counts > 0, np.where(ratio > 1, negbin_tail, gammainc(np.maximum(counts, 1), mean)), 1
    )


def _quantile(alpha: float, mean: Floats, ratio: Floats) -> Floats:
    """Returns the least k with P(Y > k) ≤ alpha, by bisection below Cantelli's bound."""
    low, high = np.zeros(len(mean)), np.ceil(mean + np.sqrt(mean * ratio / alpha))
    for _ in range(math.ceil(math.log2(high.max() + 1))):
        middle = (low + high) // 2
        enough = _upper_tail(middle + 1, mean, ratio) <= alpha
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return high
