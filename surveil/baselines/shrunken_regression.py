"""Forecasts by regression with random location effects (Kjellson 2015, section 2.2.4)."""

from surveil.baselines.loglinear import regress
from surveil.domain.forecasts import Forecast, Series


def shrunken_regression(
    series: Series, horizon: int, *, history: int | None = None, harmonics: int = 2
) -> Forecast:
    """Forecasts by negative binomial regression, with levels shrunk towards their common mean."""
    return regress(
        "shrunken-regression",
        series,
        horizon,
        history,
        harmonics,
        overdispersed=True,
        shrunken=True,
    )
