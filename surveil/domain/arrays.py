"""Names the array types that signatures use, and converts a user's arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def unmasked(values: ArrayLike) -> Floats:
    """Converts a user's values to a float array, with NaN for None and for masked entries."""
    has_masked_rows = isinstance(values, list | tuple) and any(
        isinstance(v, np.ma.MaskedArray) for v in values
    )
    if has_masked_rows or isinstance(values, np.ma.MaskedArray):
        filled: Floats = np.ma.filled(np.ma.array(values).astype(np.float64), np.nan)
        return filled
    return np.asarray(values, dtype=np.float64)
