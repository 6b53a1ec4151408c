"""Checks in the machine code that the scans' inner loops use vector instructions."""

import platform
import re

import numpy as np
from numba import njit

from surveil.scans import draws, scan, scan_density_ratio, scan_ordinal, upper_bounds
from surveil.scans.density_ratio import permutations
from surveil.scans.ordinal import ratio

KERNELS = (
    upper_bounds.find_peaks,
    draws.invert_shared,
    ratio.block_maxima,
    permutations.block_maxima,
)

_VECTOR = {
    "x86_64": r"^\s+v?(?:(?:add|sub|mul|max|fmadd\d+)p[sd]|p(?:add|sub|cmpgt)d)\s.*%([xyz]mm)",
    "aarch64": r"^\s+(?:f?add|f?sub|fmul|fmla|f?cmgt)\s+v\d+\.(4s|2d)",
}


def main() -> None:
    print("\nVector arithmetic in the kernels' machine code")
    if (pattern := _VECTOR.get(platform.machine())) is None:
        print(f"  not checked on {platform.machine()}")
        return
    scan([1, 2], 1, [[0]], replicates=1)
    scan_ordinal([[1, 2], [2, 1]], [[0]], 1)
    scan_density_ratio(range(10), np.arange(10) % 2, [[0]], 1, test="score")
    for kernel in KERNELS:
        # Code that was loaded from numba's cache cannot be inspected, so it is compiled again.
        signature = kernel.signatures[0]
        fresh = njit(signature, nogil=True, error_model="numpy")(kernel.py_func)
        registers = re.findall(pattern, fresh.inspect_asm(signature), re.MULTILINE)
        name = f"{kernel.__module__.removeprefix('surveil.scans.')}.{kernel.__name__}"
        if not registers:
            raise SystemExit(f"{name} has no vector instructions.")
        print(f"  {name:40} {len(registers):4} instructions, the widest on {max(registers)}")


if __name__ == "__main__":
    main()
