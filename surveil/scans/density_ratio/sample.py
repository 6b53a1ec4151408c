"""Holds all the cases of a density-ratio scan, and fits sets of them against the rest."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit

from surveil.domain.arrays import Bools, Floats
from surveil.scans.density_ratio.newton import CHI1, CHI2, ERROR, LR, fit_windows, in_lanes
from surveil.scans.density_ratio.quadrature import condensed
from surveil.scans.density_ratio.separation import Separation, Wholes, moments
from surveil.scans.density_ratio.tilts import Tilt

_BINS = (16, 64, 512)
"""The bins in ever finer summaries of the values. The last resort is the values themselves."""

_ACCURACY = 1e-6
"""A fit on a summary is accepted if the likely error of its likelihood ratio is under this."""

_SCAN_TOLERANCE = 1e-9
"""A window's fit ends when a step would add less than this to the likelihood ratio."""

_VALUES_PER_BIN = 6
"""A summary is used only if there are more distinct values than this for each of its bins."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """Holds an estimated distribution: the ``probabilities`` of ascending distinct ``values``."""

    values: Floats = field(repr=False)
    probabilities: Floats = field(repr=False)

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.values)

    @property
    def deviation(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.probabilities @ (self.values - self.mean) ** 2)

    def cdf(self, value: float) -> float:
        """Returns the probability of at most this value."""
        return float(self.probabilities[self.values <= value].sum())

    def quantile(self, share: float) -> float:
        """Returns the least value at which ``cdf`` reaches ``share``."""
        place = np.searchsorted(np.cumsum(self.probabilities), share - 1e-9)
        return float(self.values[min(int(place), len(self.values) - 1)])


@dataclass(frozen=True, eq=False)
class Fit:
    """Holds a window's fit: the density inside is exp(alpha + beta·h(x)) times that outside.

    likelihood_ratio, chi1, chi2: Wen and Kedem's (2009) statistics (9), (7) and (8) for β = 0.
    separated: the tilt splits the inside's values from the rest. ``alpha`` and ``beta`` are then
        NaN, all three statistics are the likelihood ratio's limit, and the distributions are the
        observed ones.
    inside, outside: the two distributions, each estimated from all the cases.
    """

    alpha: float
    beta: tuple[float, ...]
    likelihood_ratio: float
    chi1: float
    chi2: float
    separated: bool
    inside: Distribution = field(repr=False)
    outside: Distribution = field(repr=False)


class Sample:
    """Prepares the cases' ``values`` [N] for fitting. At least two of the values must differ.

    tilted: [N, 3], each case's 1 and its whitened h, which has mean 0 and covariance 1.
    ranked: [N, 3], each case's 1, rank and squared rank, from ``moments``.
    """

    def __init__(self, values: Floats, tilt: str) -> None:
        self._values, self._ranks, self._counts = np.unique(
            values, return_inverse=True, return_counts=True
        )
        self._weights = self._counts.astype(np.float64)
        self.tilt = Tilt.over(tilt, self._values, self._weights)
        self._h = self.tilt(self._values)
        self._separation = Separation(self._counts, self.tilt.terms)
        self.tilted = np.column_stack([np.ones(len(values)), self._h[self._ranks]])
        self.ranked = moments(self._ranks)

    @cached_property
    def _exact(self) -> Floats:
        """The distinct values themselves, as points for ``fit_windows``."""
        return in_lanes(self._weights, self._h, np.zeros(self._h.shape))

    def _summary(self, bins: int) -> Floats:
        """Returns points for ``fit_windows`` that summarise the values in this many bins."""
        in_logs = self.tilt.name == "linear-log"
        scale = np.log(self._values) if in_logs else self._values
        points, weights, stand_in = condensed(scale, self._weights, bins)
        tilted = self.tilt(np.exp(points) if in_logs else points)
        return in_lanes(weights, tilted, np.gradient(tilted, axis=0) * stand_in[:, None])

    def statistics(self, tilted: Floats, ranked: Wholes) -> Floats:
        """Returns [W, 3], the likelihood ratio, χ1 and χ2 of each window.

        The arguments are each window's sums of ``self.tilted`` and of ``self.ranked``, [W, 3].
        """
        limits = self._separation.limits(ranked)
        found, pending = limits[:, None].repeat(3, axis=1), np.flatnonzero(np.isnan(limits))
        for bins in _BINS:
            if len(pending) and len(self._values) > _VALUES_PER_BIN * bins:
                fits = fit_windows(self._summary(bins), tilted[pending], _SCAN_TOLERANCE)
                found[pending], pending = fits[:, LR:ERROR], pending[~(fits[:, ERROR] < _ACCURACY)]
        found[pending] = fit_windows(self._exact, tilted[pending], _SCAN_TOLERANCE)[:, LR:ERROR]
        return found

    def fit(self, inside: Bools) -> Fit:
        """Fits the cases marked in ``inside`` [N] against the rest, without summarising them."""
        size, rest = int(inside.sum()), int((~inside).sum())
        ranked = self.ranked[inside].sum(axis=0, keepdims=True)
        limit = float(self._separation.limits(ranked)[0])
        if math.isnan(limit):
            fit = fit_windows(self._exact, self.tilted[inside].sum(axis=0, keepdims=True), 1e-18)[0]
            shares = expit(fit[0] + self._h @ fit[1:3])
            statistics = float(fit[LR]), float(fit[CHI1]), float(fit[CHI2])
        else:
            fit, statistics = np.full(3, math.nan), (limit, limit, limit)
            shares = np.bincount(self._ranks, inside) / self._counts
        return Fit(
            *self.tilt.original(float(fit[0]) - math.log(size / rest), fit[1:3]),
            *statistics,
            not math.isnan(limit),
            Distribution(self._values, self._counts * shares / size),
            Distribution(self._values, self._counts * (1 - shares) / rest),
        )
