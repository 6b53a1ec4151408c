"""Each location's share of the total: is one place out of line with the rest?"""

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.forecasts import Forecast, Series

_LEAST_PERIODS = 8
_PRIOR_CASES = 0.5
_TRIAL_PERIODS = 52


def share(series: Series, horizon: int) -> Forecast:
    """Each location's shrunk, exponentially weighted share, times the current total.

    The variance is mean + a·mean + b·mean², with a and b fitted to the errors that the same
    method made, out of sample, in up to 52 earlier periods.
    """
    counts, needed = series.counts, _LEAST_PERIODS + 2 * horizon
    if len(counts) < needed:
        raise CannotRunError(f"needs {series.calendar.span(needed)} of history, has {len(counts)}")
    half_life = min(26.0, max(4.0, series.calendar.per_year / 2))
    counts = counts[-int(6 * half_life) - _TRIAL_PERIODS - 2 * horizon :]
    present, cases = ~np.isnan(counts), np.nan_to_num(counts)
    expected = np.full(counts.shape, np.nan)
    own, whole, seen = np.zeros((3, counts.shape[1]))
    shares = np.ones(counts.shape[1]) / counts.shape[1]
    for t in range(len(counts)):
        # Only periods before the scanned ones teach, each after a gap of one horizon.
        if (past := t - horizon) >= 0:
            level = cases[past].sum() / max(shares @ present[past], 1e-12)
            own = own * 0.5 ** (1 / half_life) + cases[past]
            whole = whole * 0.5 ** (1 / half_life) + level * present[past]
            seen += present[past]
            shares = (own + _PRIOR_CASES) / (whole + _PRIOR_CASES * len(own))
        judged = present[t] & (seen >= _LEAST_PERIODS)
        level = max(cases[t] @ judged, _PRIOR_CASES) / max(shares @ judged, 1e-12)
        expected[t, judged] = level * shares[judged]
    trial = slice(-horizon - _TRIAL_PERIODS, -horizon)
    linear, square = _extra_variance(counts[trial], expected[trial])
    mean = expected[-horizon:]
    return Forecast("share", mean, 1 / np.maximum(linear / mean + square, 1e-9))


def _extra_variance(counts: Floats, expected: Floats) -> tuple[float, float]:
    """Weighted least squares for a, b ≥ 0 in (y − mean)² − mean = a·mean + b·mean²."""
    from scipy.optimize import nnls

    judged = ~np.isnan(expected)
    if not judged.any():
        return 0.0, 0.0
    mean = expected[judged]
    design = np.column_stack([mean, mean**2]) / (1 + mean)[:, None]
    linear, square = nnls(design, ((counts[judged] - mean) ** 2 - mean) / (1 + mean))[0]
    return float(linear), float(square)
