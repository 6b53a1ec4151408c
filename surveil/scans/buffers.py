"""Provides reusable arrays for the kernels to fill."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE_BYTES = 64


class Buffers(threading.local):
    """Hands each thread the same array again, since fresh memory costs as much as filling it.

    An array starts on a cache line, so that no load of a vector spans two.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._kept: dict[tuple[int, ...], NDArray[Any]] = {}

    def take(self, *shape: int) -> NDArray[Any]:
        """Returns this thread's array of this shape. Its contents are stale or arbitrary."""
        if shape not in self._kept:
            size = math.prod(shape) * self._dtype.itemsize
            spare = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
            skip = -spare.ctypes.data % _CACHE_LINE_BYTES
            self._kept[shape] = spare[skip : skip + size].view(self._dtype).reshape(shape)
        return self._kept[shape]
