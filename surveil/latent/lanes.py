"""Provides an exponential that the compiler can vectorise (SIMD), as it cannot libm's ``exp``."""

import math
from typing import Any

from numba import njit, types
from numba.extending import intrinsic

_SERIES = tuple(1 / math.factorial(power) for power in range(11))
"""The Taylor coefficients of e^x, up to the tenth power."""
_ROUNDER = 1.5 * 2**52 + 1023
"""Adding this to a float rounds it to an integer i, and leaves i + 1023 in the low bits.

1023 is the bias of a float's exponent.
"""


@intrinsic
def _low_bits_as_exponent(_: Any, value: Any) -> Any:
    """Shifts a float's low bits into the exponent field, which turns i + _ROUNDER into 2^i."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        shifted = builder.shl(builder.bitcast(arguments[0], integer), integer(52))
        return builder.bitcast(shifted, arguments[0].type)

    return types.float64(types.float64), generate


@njit(nogil=True, cache=True, forceinline=True, fastmath={"contract"})
def exp_below_zero(x: float) -> float:
    """Returns e^x for x ≤ 0, to 12 digits.

    The result is 0 for x below −450, which avoids slow subnormal numbers. The method splits e^x =
    2^i · e^f with |f| ≤ ½·log 2, sums a Taylor series for e^f, and builds 2^i from the bits of i.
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
