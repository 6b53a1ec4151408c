"""Forecasts a span of past periods, each from the periods before it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surveil.detection.context import Context
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.forecasts import Forecast, ParameterDraws
from surveil.domain.snapshots import Snapshot


def rolling_forecast(
    context: Context, periods: int, fit: Callable[[Context], Forecast]
) -> Forecast:
    """Forecasts the last ``periods``, or as many as have enough history, by repeated fits."""
    parts = [fit(context)]
    covered = len(parts[0].expected)
    while covered < min(periods, len(context.series)):
        try:
            parts.insert(0, fit(Context(context.stream, _without_last(context.snapshot, covered))))
        except CannotRunError:
            break
        covered += len(parts[0].expected)
    rows = slice(-periods, None)
    inflated = any(part.zero_probability is not None for part in parts)
    uncertain = any(part.posterior is not None for part in parts)
    return Forecast(
        parts[-1].method,
        np.vstack([part.expected for part in parts])[rows],
        np.vstack([part.dispersion for part in parts])[rows],
        np.vstack([_zero_probability(part) for part in parts])[rows] if inflated else None,
        _Stacked(parts, rows, inflated) if uncertain else None,
    )


def _without_last(snapshot: Snapshot, periods: int) -> Snapshot:
    series, completeness = snapshot.series, snapshot.completeness
    arrays: dict[str, Any] = {
        name: value[:-periods]
        for name, value in vars(series).items()
        if isinstance(value, np.ndarray)
    }
    if completeness is not None:
        completeness = completeness[:-periods]
    return Snapshot(snapshot.now, replace(series, **arrays), completeness=completeness)


def _zero_probability(part: Forecast) -> Floats:
    given = part.zero_probability
    return np.zeros(part.expected.shape) if given is None else given


@dataclass(frozen=True, eq=False)
class _Stacked:
    """Joins the posteriors of consecutive forecasts, and draws from each independently."""

    parts: Sequence[Forecast]
    rows: slice
    inflated: bool

    def draw(self, rng: np.random.Generator, n: int) -> ParameterDraws:
        factors, zeros = [], []
        for part in self.parts:
            drawn = part.posterior.draw(rng, n) if part.posterior else ParameterDraws(np.ones(1))
            shape, zero = (n, *part.expected.shape), drawn.zero_probability
            factors.append(np.broadcast_to(drawn.factor, shape))
            zeros.append(np.broadcast_to(_zero_probability(part) if zero is None else zero, shape))
        return ParameterDraws(
            np.concatenate(factors, axis=1)[:, self.rows],
            np.concatenate(zeros, axis=1)[:, self.rows] if self.inflated else None,
        )
