"""Validates the values that callers pass in. Each InputError names the argument at fault."""

import math
import numbers
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Floats, unmasked
from surveil.domain.errors import InputError, quoted


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Returns the value as an int, if it is a whole number from ``least`` to ``most``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        given: float = value  # type: ignore[assignment]
        if least <= given <= most and given != math.inf and given == int(given):
            return int(given)
    span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise InputError(f"{name} is {quoted(value)}. Give a whole number {span}.")


def number(name: str, value: object, least: float, most: float = math.inf) -> float:
    """Returns the value as a float, if it is a number from ``least`` to ``most``."""
    if isinstance(value, numbers.Real) and least <= float(value) <= most:
        return float(value)
    span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
    raise InputError(f"{name} is {quoted(value)}. Give a number {span}.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Returns the value, if it is among the choices."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} is {quoted(value)}. Choose from {', '.join(choices)}.")


def floats(name: str, values: ArrayLike) -> Floats:
    """Returns the values as an array of floats, with NaN for None and for masked entries."""
    try:
        return unmasked(values)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} is not an array of numbers. Give numbers only, in rows of equal length."
        ) from None


def refuse_where(name: str, values: Floats, bad: ArrayLike, remedy: str) -> None:
    """Raises InputError for the first entry of ``values`` at which ``bad`` is true."""
    if np.any(bad):
        place = tuple(int(i) for i in np.argwhere(bad)[0])
        raise InputError(f"{name}{list(place)} is {values[place]:g}. {remedy}")


def weights(name: str, values: ArrayLike, locations: int) -> Floats:
    """Returns the values as an array [L], if all are finite and not negative."""
    array = floats(name, values)
    if array.shape != (locations,):
        raise InputError(
            f"{name} has the shape {array.shape}. Give a number for each of {locations} locations."
        )
    refuse_where(name, array, ~np.isfinite(array) | (array < 0), "Give a number of at least 0.")
    return array
