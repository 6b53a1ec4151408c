"""Each location's share of the total: is one place out of line with the rest?"""

import numpy as np

from surveil.baselines.dispersion import dispersion_from_errors
from surveil.domain.errors import CannotRunError
from surveil.domain.forecasts import Forecast, Series

_LEAST_PERIODS = 8
_PRIOR_CASES = 0.5
_TRIAL_PERIODS = 52


def share(series: Series, horizon: int) -> Forecast:
    """Each location's shrunk, exponentially weighted share, times the current total."""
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
    dispersion = dispersion_from_errors(counts, expected, horizon, _TRIAL_PERIODS)
    return Forecast("share", expected[-horizon:], dispersion)
