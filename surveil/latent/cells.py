"""Checks and holds the cases and the background to which a latent model is fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Bools, Floats, unmasked
from surveil.domain.errors import InputError, quoted

_MIN_WEIGHT = 1e-6
"""A cell with no more weight than this is treated as missing."""

_MAX_VALUE = 1e15
"""The largest count or background that is accepted."""


def numbers(name: str, values: ArrayLike) -> Floats:
    """Copies the argument called ``name`` to a float array, or raises InputError."""
    try:
        return unmasked(values).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} is {quoted(values)}. Give an array of numbers.") from None


@dataclass(frozen=True, eq=False)
class Cells:
    """The cases and the background of N cells, which are periods or locations.

    ``counts``, ``background`` and the negative binomial ``dispersion`` θ are each [N]. A missing
    cell has neither cases nor background. Overdispersion enters by quasi-likelihood: a cell's cases
    and background are both divided by its variance-to-mean ratio, 1 + μ/θ.
    """

    counts: Floats
    background: Floats
    dispersion: Floats

    @classmethod
    def of(cls, counts: ArrayLike, background: ArrayLike | None, dispersion: ArrayLike) -> "Cells":
        """Checks a user's arrays and builds the cells. NaN marks a missing cell."""
        cases = numbers("counts", counts)
        if cases.ndim != 1 or not cases.size:
            raise InputError(f"counts has shape {cases.shape}. Give a flat list of counts.")
        base = _like(cases, "background", 1 if background is None else background)
        theta = _like(cases, "dispersion", dispersion)
        for name, values in (("counts", cases), ("background", base)):
            _refuse(name, values, (values < 0) | (values > _MAX_VALUE), "Give 0 to 1e15, or NaN.")
        missing = np.isnan(cases + base)
        cases[missing], base[missing], theta[missing] = 0, 0, np.inf
        _refuse("dispersion", theta, ~(theta > 0), "Give more than 0, or infinity for Poisson.")
        _refuse("background", base, (base == 0) & (cases > 0), "It must be above 0 under a case.")
        return cls(cases, base, theta)

    @cached_property
    def expected(self) -> Floats:
        """The total count, spread over the cells in proportion to the background, [N]."""
        return self.background / (self.background.sum() or 1) * float(self.counts.sum())

    @cached_property
    def cases(self) -> Floats:
        """The counts divided by their variance-to-mean ratios, [N]."""
        return self.counts / (1 + self.expected / self.dispersion)

    @cached_property
    def shares(self) -> Floats:
        """The background divided by the variance-to-mean ratios and scaled to sum to 1, [N]."""
        weights = self.background / (1 + self.expected / self.dispersion)
        return weights / float(weights.sum() or 1)

    @cached_property
    def total(self) -> float:
        """The sum of ``cases``, which is less than that of ``counts`` under overdispersion."""
        return float(self.cases.sum())

    @property
    def room(self) -> int:
        """The most clusters that fit: each needs one cell, and another to be compared with."""
        return int(np.count_nonzero(self.background)) // 2

    @property
    def log_likelihood(self) -> float:
        """The log likelihood of the cases under the background alone."""
        seen = self.cases > 0
        return float(self.cases[seen] @ np.log(self.shares[seen]))

    def weighted(self, weights: Floats) -> "Cells":
        """Returns the cells as if only the fraction ``weights``, [N], of each were observed."""
        kept = weights > _MIN_WEIGHT
        return Cells(
            self.counts * weights * kept,
            self.background * weights * kept,
            np.where(kept, self.dispersion * np.maximum(weights, _MIN_WEIGHT), np.inf),
        )

    def replicate(self, rng: np.random.Generator) -> "Cells":
        """Draws a data set with the same total count and no cluster."""
        shape = np.clip(self.dispersion, 1e-3, 1e12)
        rates = self.background * np.maximum(rng.gamma(shape) / shape, 1e-100)
        counts = rng.multinomial(round(self.counts.sum()), rates / rates.sum())
        return Cells(np.where(self.background > 0, counts, 0.0), self.background, self.dispersion)


def _like(counts: Floats, name: str, values: ArrayLike) -> Floats:
    """Converts one number, or an array with the shape of ``counts``, to an array of that shape."""
    array = numbers(name, values)
    if array.shape not in ((), counts.shape):
        raise InputError(f"{name} has shape {array.shape}. Give that of counts, {counts.shape}.")
    return np.full(counts.shape, array)


def _refuse(name: str, values: Floats, bad: Bools, advice: str) -> None:
    """Raises InputError for the first of the ``values`` that is ``bad``, if there is one."""
    if bad.any():
        index = int(bad.argmax())
        raise InputError(f"{name}[{index}] is {values[index]:g}. {advice}")
