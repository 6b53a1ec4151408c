"""Fits the log-linear model that the three regression baselines share.

log mean = a location's level + shared effects of trend, season, weekday and holidays.
"""

from dataclasses import dataclass

import numpy as np

from surveil.baselines.history import PRIOR_CASES, History, history_of
from surveil.baselines.posteriors import LevelPosterior
from surveil.baselines.rolling_origin import LEAST_EXPECTED, dispersion_of, extra_variance
from surveil.baselines.shrinkage import gamma_prior
from surveil.baselines.smoothing import upper_limit
from surveil.domain.arrays import Floats
from surveil.domain.forecasts import Forecast, ParameterDraws, Series
from surveil.domain.periods import DAYS_PER_YEAR

_YEARS = {"day": 3, "week": 4, "month": 5, "year": 15}
"""The default years of history."""

_PRECISION = 0.25
"""The precision of a wide normal prior on each effect.

The prior keeps an effect finite where a weekday or season has no cases.
"""

_OUTBREAK_SCORE = 3.0
"""Counts are capped at the quantile that has this normal score."""

_SEASON_YEARS = 0.99
"""The model has a season if the history spans more years than this."""

_TREND_YEARS = 1.98
"""The model can have a trend if the history spans more years than this."""

_TREND_PERIODS = 10
"""The fewest periods of history for a trend."""

_MAX_HARMONICS = 5
"""The most pairs of sine and cosine in the season."""


@dataclass(frozen=True, eq=False)
class RegressionPosterior:
    """Draws the fit's error: gamma factors on the levels, and normal errors in shared effects.

    loadings: [H, effects], take standard normal draws to errors in each period's log mean.
    """

    levels: LevelPosterior
    loadings: Floats

    def draw(self, rng: np.random.Generator, n: int) -> ParameterDraws:
        errors = rng.standard_normal((n, self.loadings.shape[1])) @ self.loadings.T
        shared = np.exp(errors - (self.loadings**2).sum(axis=1) / 2)
        return ParameterDraws(self.levels.draw(rng, n).factor * shared[..., None])


def regress(
    method: str,
    series: Series,
    horizon: int,
    periods: int | None,
    harmonics: int,
    *,
    overdispersed: bool,
    shrunken: bool,
) -> Forecast:
    """Fits the model to ``periods`` of history, and forecasts the scanned periods.

    The model is fitted three times, the later two with the counts of outbreaks capped at their
    upper limits. The dispersion is the counts' own. The error of the fit is in the posterior alone.

    method: the name to give the forecast.
    harmonics: the pairs of sine and cosine in the season.
    overdispersed: whether counts are negative binomial instead of Poisson.
    shrunken: whether the locations' levels are shrunk towards their common mean.
    """
    calendar = series.calendar
    history = history_of(series, horizon, periods or _YEARS[calendar.unit] * calendar.per_year)
    past, seen, design = len(history), history.seen, _design(history, harmonics)
    counts, scale = history.counts, seen * history.exposure[:past]
    effects, excess = np.zeros(design.shape[1]), 0.0
    levels = (counts.sum(axis=0) + 1e-9) / np.maximum(scale.sum(axis=0), 1e-9)
    for cuts_left in (2, 1, 0):
        effects, levels, information = _fit(counts, scale, design[:past], excess, effects, levels)
        unit = scale * np.exp(design[:past] @ effects)[:, None]
        means = np.maximum(unit * levels, LEAST_EXPECTED)
        if cuts_left:
            linear, square = extra_variance(counts[None], means[None], seen[None])
            limit = upper_limit(means, means * (1 + linear + square * means), _OUTBREAK_SCORE)
            counts = np.minimum(history.counts, limit)
        if overdispersed:
            fitted = len(effects) + int(seen.any(axis=0).sum())
            excess = _inverse_dispersion(counts[seen], means[seen], fitted, excess)
    weights = 1 / (1 + excess * means)
    cases, exposure = (weights * counts).sum(axis=0), (weights * unit).sum(axis=0)
    shape, rate = gamma_prior(cases, exposure) if shrunken else (PRIOR_CASES, 0.0)
    levels = (cases + shape) / np.maximum(exposure + rate, 1e-9)
    expected = levels * history.exposure[past:] * np.exp(design[past:] @ effects)[:, None]
    expected = history.where_judged(np.maximum(expected, LEAST_EXPECTED))
    centre = np.average(design[:past], axis=0, weights=(weights * means * seen).sum(axis=1))
    loadings = (design[past:] - centre) @ np.linalg.cholesky(np.linalg.inv(information))
    posterior = RegressionPosterior(LevelPosterior(1 / (cases + shape)), loadings)
    return Forecast(method, expected, dispersion_of(0 * expected + excess), None, posterior)


def _design(history: History, harmonics: int) -> Floats:
    """Returns the design matrix of the shared effects, [N + H, effects].

    A season needs a year of history. A trend needs two years, and ten periods.
    """
    unit, past = history.calendar.unit, len(history)
    years = (history.days - history.days[:past].mean()) / DAYS_PER_YEAR
    span = past / history.calendar.per_year
    columns = [np.empty((len(years), 0))]
    if span > _TREND_YEARS and past >= _TREND_PERIODS:
        columns.append(years / span)
    if span > _SEASON_YEARS and unit != "year":
        angles = 2 * np.pi * np.outer(years, np.arange(1, min(harmonics, _MAX_HARMONICS) + 1))
        columns += [np.sin(angles), np.cos(angles)]
    if unit == "day":
        columns.append((history.weekdays[:, None] == np.arange(7)) - 1 / 7)
    if unit in ("day", "week") and history.holidays[:past].any():
        columns.append(history.holidays)
    return np.column_stack(columns)


def _fit(
    counts: Floats, scale: Floats, design: Floats, excess: float, effects: Floats, levels: Floats
) -> tuple[Floats, Floats, Floats]:
    """Returns the effects, the levels and the effects' information, by Fisher scoring from a start.

    The levels' block of the information is diagonal, so they are eliminated at a cost of N × L.
    """
    for _ in range(30):
        means = scale * np.exp(design @ effects)[:, None] * levels
        damping = 1 / (1 + excess * means)
        weights, residuals = means * damping, (counts - means) * damping
        level_information, level_score = weights.sum(axis=0) + 1e-9, residuals.sum(axis=0)
        cross = design.T @ weights
        information = (design.T * weights.sum(axis=1)) @ design - (
            cross / level_information
        ) @ cross.T
        information += _PRECISION * np.eye(len(effects))
        score = (
            design.T @ residuals.sum(axis=1)
            - cross @ (level_score / level_information)
            - _PRECISION * effects
        )
        step = np.linalg.solve(information, score)
        step /= max(1.0, np.abs(design @ step).max() / 2)
        level_steps = np.clip((level_score - step @ cross) / level_information, -2, 2)
        effects, levels = effects + step, levels * np.exp(level_steps)
        if (
            np.abs(step).max(initial=0) < 1e-4
            and np.abs(level_steps * (level_information > 0.1)).max() < 1e-4
        ):
            break
    return effects, levels, information


def _inverse_dispersion(counts: Floats, means: Floats, fitted: int, excess: float) -> float:
    """Estimates 1/θ by weighted moments, allowing for the number of ``fitted`` parameters."""
    squares = (counts - means) ** 2 * len(counts) / max(len(counts) - fitted, 1) - counts
    for _ in range(4):
        weights = (means / (0.5 + means + excess * means**2)) ** 2
        excess = max(float(weights @ squares / (weights @ means**2)), 0.0)
    return excess
