"""The baselines by name."""

import inspect
from collections.abc import Callable
from functools import cache

from surveil.baselines.auto import auto
from surveil.baselines.seasonal import seasonal
from surveil.baselines.share import share
from surveil.baselines.supplied import supplied
from surveil.domain.errors import InputError, quoted
from surveil.domain.forecasts import Forecast, Series

BASELINES: dict[str, Callable[[Series, int], Forecast]] = {
    "supplied": supplied,
    "share": share,
    "seasonal": seasonal,
    "auto": auto,
}


def forecast(name: str, series: Series, horizon: int, **options: float) -> Forecast:
    """Forecasts the last ``horizon`` periods of the series from the periods before them.

    Raises CannotRunError if the method does not apply, as with too little history, and InputError
    for an unknown name or option.
    """
    if name not in BASELINES:
        raise InputError(f"{quoted(name)} is not a baseline. Use {', '.join(BASELINES)}.")
    if horizon < 1:
        raise InputError(f"The horizon is {horizon}. It must be at least 1 period.")
    taken = _options_of(BASELINES[name])
    for option in options.keys() - taken:
        way_out = f"It takes {', '.join(taken)}." if taken else "It takes none."
        raise InputError(f"The baseline {name} has no option {quoted(option)}. {way_out}")
    return BASELINES[name](series, horizon, **options)


@cache
def _options_of(method: Callable[..., Forecast]) -> tuple[str, ...]:
    parameters = inspect.signature(method).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)
