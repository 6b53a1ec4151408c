"""Defines the tilt h(x), whitened so that it has mean 0 and covariance 1 over all the cases."""

from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Floats

TILTS = ("linear", "quadratic", "linear-log")
"""h(x) = x, (x, x²) and (x, log x)."""


@dataclass(frozen=True, eq=False)
class Tilt:
    """Maps values to the whitened terms of h(x).

    The values are first centred and scaled to z. The raw terms are z, and z² or log x.

    terms: how many terms of h can be told apart, which is under the number of distinct values.
    means, whitening: [2] and [2, 2], take the raw terms to the whitened terms, of which the first
        rises with x.
    """

    name: str
    terms: int
    centre: float
    scale: float
    means: Floats
    whitening: Floats

    @classmethod
    def over(cls, name: str, values: Floats, counts: Floats) -> "Tilt":
        """Fits the tilt to two or more distinct ``values``, ascending, with their ``counts``."""
        shares = counts / counts.sum()
        centre, scale = float(shares @ values), float(values[-1] - values[0])
        raw = _raw(name, values, centre, scale)
        means = shares @ raw
        triangle = np.asarray(np.linalg.qr((raw - means) * np.sqrt(shares)[:, None], mode="r"))
        triangle *= np.where(np.diag(triangle) < 0, -1, 1)[:, None]
        apart = triangle[1, 1] > 1e-12 * max(abs(triangle[0, 1]), abs(means[1]))
        terms = 2 if len(values) > 2 and apart else 1
        whitening = np.zeros((2, 2))
        whitening[:terms, :terms] = np.linalg.inv(triangle[:terms, :terms])
        return cls(name, terms, centre, scale, means, whitening)

    def __call__(self, values: Floats) -> Floats:
        """Returns the whitened terms, [n, 2]. The second column is 0 if there is one term."""
        return (_raw(self.name, values, self.centre, self.scale) - self.means) @ self.whitening

    def original(self, intercept: float, slopes: Floats) -> tuple[float, tuple[float, ...]]:
        """Returns the α and β for which α + β·h(x) = intercept + slopes·self(x)."""
        first, second = (self.whitening @ slopes).tolist()
        alpha = intercept - float(self.means @ (first, second))
        alpha, first = alpha - first * self.centre / self.scale, first / self.scale
        if self.name == "quadratic":
            second = second / self.scale / self.scale
            alpha, first = alpha + second * self.centre**2, first - 2 * second * self.centre
        return alpha, (first,) if self.name == "linear" else (first, second)


def _raw(name: str, values: Floats, centre: float, scale: float) -> Floats:
    """Returns the terms of h before whitening, [n, 2]."""
    z = (values - centre) / scale
    if name == "linear-log":
        return np.column_stack([z, np.log(values)])
    return np.column_stack([z, z * z if name == "quadratic" else np.zeros(len(z))])
