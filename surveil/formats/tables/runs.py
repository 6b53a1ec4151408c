"""Groups rows that have equal keys, by sorting."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveil.domain.arrays import Bools, Ints


def sort_into_runs(*keys: NDArray[Any]) -> tuple[Ints, Bools]:
    """Sort rows by their keys, first key first, so that equal rows form runs.

    Returns the stable order [N], and [N] whether each row in that order starts a run.
    """
    varying = [_narrow(key) for key in keys if len(key) and key.min() != key.max()]
    order = np.lexsort(varying[::-1]) if varying else np.arange(len(keys[0]))
    starts = np.zeros(len(order), np.bool_)
    starts[:1] = True
    for key in varying:
        ordered = key[order]
        starts[1:] |= ordered[1:] != ordered[:-1]
    return order, starts


def _narrow(key: NDArray[Any]) -> NDArray[Any]:
    """Shift the key into 16 bits if its range fits, since numpy sorts those in linear time."""
    low = int(key.min())
    return (key - low).astype(np.uint16) if int(key.max()) - low < 1 << 16 else key
