"""Cases and background in periods or at locations, as the fixed-k models see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Bools, Floats, unmasked
from surveil.domain.errors import InputError, quoted


def numbers(name: str, values: ArrayLike) -> Floats:
    """A user's array, as a copy in floating point."""
    try:
        return unmasked(values).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} is {quoted(values)}. Give an array of numbers.") from None


@dataclass(frozen=True, eq=False)
class Cells:
    """``counts``, ``background`` and negative binomial ``dispersion`` of N cells, each [N].

    A missing cell has neither cases nor background. Overdispersion enters by quasi-likelihood:
    a cell's cases and background are both divided by its variance-to-mean ratio, 1 + μ/θ.
    """

    counts: Floats
    background: Floats
    dispersion: Floats

    @classmethod
    def of(cls, counts: ArrayLike, background: ArrayLike | None, dispersion: ArrayLike) -> "Cells":
        cases = numbers("counts", counts)
        if cases.ndim != 1 or not cases.size:
            raise InputError(f"counts has shape {cases.shape}. Give a flat list of counts.")
        base = _like(cases, "background", 1 if background is None else background)
        theta = _like(cases, "dispersion", dispersion)
        for name, values in (("counts", cases), ("background", base)):
            _refuse(name, values, (values < 0) | (values > 1e15), "Give 0 to 1e15, or NaN.")
        missing = np.isnan(cases + base)
        cases[missing], base[missing], theta[missing] = 0, 0, np.inf
        _refuse("dispersion", theta, ~(theta > 0), "Give more than 0, or infinity for Poisson.")
        _refuse("background", base, (base == 0) & (cases > 0), "It must be above 0 under a case.")
        return cls(cases, base, theta)

    @cached_property
    def expected(self) -> Floats:
        """The cases shared out by the background, [N]."""
        return self.background / (self.background.sum() or 1) * float(self.counts.sum())

    @cached_property
    def cases(self) -> Floats:
        """The counts, discounted for overdispersion, [N]."""
        return self.counts / (1 + self.expected / self.dispersion)

    @cached_property
    def shares(self) -> Floats:
        """The background, discounted likewise and summing to 1, [N]."""
        weights = self.background / (1 + self.expected / self.dispersion)
        return weights / float(weights.sum() or 1)

    @cached_property
    def total(self) -> float:
        return float(self.cases.sum())

    @property
    def room(self) -> int:
        """For how many clusters: each needs a cell, and another to be told from."""
        return int(np.count_nonzero(self.background)) // 2

    @property
    def log_likelihood(self) -> float:
        """Of the cases under the background alone."""
        seen = self.cases > 0
        return float(self.cases[seen] @ np.log(self.shares[seen]))

    def weighted(self, weights: Floats) -> "Cells":
        """Each cell as if only this part of it, [N], had been observed."""
        kept = weights > 1e-6
        return Cells(
            self.counts * weights * kept,
            self.background * weights * kept,
            np.where(kept, self.dispersion * np.maximum(weights, 1e-6), np.inf),
        )

    def replicate(self, rng: np.random.Generator) -> "Cells":
        """As many cases, scattered with no cluster."""
        shape = np.clip(self.dispersion, 1e-3, 1e12)
        rates = self.background * np.maximum(rng.gamma(shape) / shape, 1e-100)
        counts = rng.multinomial(round(self.counts.sum()), rates / rates.sum())
        return Cells(np.where(self.background > 0, counts, 0.0), self.background, self.dispersion)


def _like(counts: Floats, name: str, values: ArrayLike) -> Floats:
    array = numbers(name, values)
    if array.shape not in ((), counts.shape):
        raise InputError(f"{name} has shape {array.shape}. Give that of counts, {counts.shape}.")
    return np.full(counts.shape, array)


def _refuse(name: str, values: Floats, bad: Bools, advice: str) -> None:
    if bad.any():
        index = int(bad.argmax())
        raise InputError(f"{name}[{index}] is {values[index]:g}. {advice}")
