"""Forecasts by negative binomial regression, with a level for each location."""

from surveil.baselines.loglinear import regress
from surveil.domain.forecasts import Forecast, Series


def negbin_regression(
    series: Series, horizon: int, *, history: int | None = None, harmonics: int = 2
) -> Forecast:
    """Forecasts with the model of ``loglinear``, and one dispersion for all cells."""
    return regress(
        "negbin-regression", series, horizon, history, harmonics, overdispersed=True, shrunken=False
    )
