"""Negative binomial regression with a level for each location."""

from surveil.baselines.loglinear import regress
from surveil.domain.forecasts import Forecast, Series


def negbin_regression(
    series: Series, horizon: int, *, history: int | None = None, harmonics: int = 2
) -> Forecast:
    """All cells share one dispersion."""
    return regress(
        "negbin-regression", series, horizon, history, harmonics, overdispersed=True, shrunken=False
    )
