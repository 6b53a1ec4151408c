"""Forecasts by Poisson regression, with a level for each location (Kleinman 2005)."""

from surveil.baselines.loglinear import regress
from surveil.domain.forecasts import Forecast, Series


def poisson_regression(
    series: Series, horizon: int, *, history: int | None = None, harmonics: int = 2
) -> Forecast:
    """Forecasts with the model of ``loglinear`` and Poisson variance, whatever the counts show."""
    return regress(
        "poisson-regression",
        series,
        horizon,
        history,
        harmonics,
        overdispersed=False,
        shrunken=False,
    )
