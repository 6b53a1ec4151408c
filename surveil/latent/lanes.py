"""An exponential that the compiler can put in vector lanes, which libm's is not."""

import math
from typing import Any

from numba import njit, types
from numba.extending import intrinsic

_SERIES = tuple(1 / math.factorial(power) for power in range(11))
_ROUNDER = 1.5 * 2**52 + 1023


@intrinsic
def _low_bits_as_exponent(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        shifted = builder.shl(builder.bitcast(arguments[0], integer), integer(52))
        return builder.bitcast(shifted, arguments[0].type)

    return types.float64(types.float64), generate


@njit(nogil=True, cache=True, forceinline=True, fastmath={"contract"})
def exp_below_zero(x: float) -> float:
    """e^x for x ≤ 0, to 12 digits, and 0 below e^−450, which keeps slow subnormal numbers away.

    e^x = 2^i · e^f with |f| ≤ ½·log 2. Adding 1.5·2^52 rounds to i and leaves it in the low bits.
    """
    negligible = x < -450.0
    x = -450.0 if negligible else x
    rounded = x * 1.4426950408889634 + _ROUNDER
    rest = x - (rounded - _ROUNDER) * 0.6931471805599453
    square, c = rest * rest, _SERIES
    even = c[0] + square * (
        c[2] + square * (c[4] + square * (c[6] + square * (c[8] + square * c[10])))
    )
    odd = c[1] + square * (c[3] + square * (c[5] + square * (c[7] + square * c[9])))
    power: float = _low_bits_as_exponent(rounded)
    return 0.0 if negligible else (even + rest * odd) * power
