"""Lists the baselines by name, and runs one after checking its options."""

import inspect
import math
from collections.abc import Callable
from functools import cache
from numbers import Integral, Real

from surveil.baselines.auto import auto
from surveil.baselines.ewma import ewma
from surveil.baselines.holt_winters import holt_winters
from surveil.baselines.margins import margins
from surveil.baselines.moving_mean import moving_mean
from surveil.baselines.negbin_regression import negbin_regression
from surveil.baselines.plain_zip import plain_zip
from surveil.baselines.poisson_regression import poisson_regression
from surveil.baselines.seasonal import seasonal
from surveil.baselines.share import share
from surveil.baselines.shrunken_regression import shrunken_regression
from surveil.baselines.shrunken_zip import shrunken_zip
from surveil.baselines.supplied import supplied
from surveil.domain.errors import InputError, quoted
from surveil.domain.forecasts import Forecast, Series

BASELINES: dict[str, Callable[[Series, int], Forecast]] = {
    "supplied": supplied,
    "moving-mean": moving_mean,
    "ewma": ewma,
    "holt-winters": holt_winters,
    "margins": margins,
    "share": share,
    "seasonal": seasonal,
    "poisson-regression": poisson_regression,
    "negbin-regression": negbin_regression,
    "shrunken-regression": shrunken_regression,
    "zip": plain_zip,
    "shrunken-zip": shrunken_zip,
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
    accepted = _options_of(BASELINES[name])
    for option in options.keys() - accepted:
        remedy = f"It takes {', '.join(accepted)}." if accepted else "It takes none."
        raise InputError(f"The baseline {name} has no option {quoted(option)}. {remedy}")
    for option, value in options.items():
        _check(name, option, value)
    return BASELINES[name](series, horizon, **options)


def _check(name: str, option: str, value: object) -> None:
    """Validates an option's value. Half-lives are positive, and all others are whole numbers."""
    if option.endswith("half_life"):
        valid, kind = isinstance(value, Real) and 0 < float(value) < math.inf, "a number above 0"
    else:
        least = 0 if option in ("guard", "harmonics") else 1
        valid = isinstance(value, Integral) and int(value) >= least
        kind = f"a whole number from {least}"
    if not valid:
        raise InputError(f"The baseline {name} has the {option} {quoted(value)}. Give {kind}.")


@cache
def _options_of(method: Callable[..., Forecast]) -> tuple[str, ...]:
    """Returns the names of a baseline's options, which are its keyword-only parameters."""
    parameters = inspect.signature(method).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)
