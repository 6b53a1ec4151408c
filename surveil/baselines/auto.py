"""Picks a method for a series."""

from surveil.baselines.seasonal import seasonal
from surveil.baselines.supplied import is_supplied, supplied
from surveil.domain.forecasts import Forecast, Series


def auto(series: Series, horizon: int) -> Forecast:
    """Supplied values if there are any, or else the seasonal forecast."""
    return (supplied if is_supplied(series, horizon) else seasonal)(series, horizon)
