"""Time and memory at 30,000 locations beside W2's 3,000, each in a fresh process."""

import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

from benchmarks.scan_workloads import W1, W2, Workload


def _measure(workload: Workload) -> tuple[float, float, float]:
    """CPU seconds, then the peak megabytes of the arrays and of the whole process."""
    W1.scan("poisson", replicates=1)
    _ = workload.data
    tracemalloc.start()
    start = time.process_time()
    workload.scan("poisson")
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, tracemalloc.get_traced_memory()[1] / 2**20, peak * unit / 2**20


def main() -> None:
    print("\nGrowth of the Poisson scan, with building the zones")
    rows = []
    for workload in (W2, replace(W2, locations=30_000)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(_measure, workload).result())
        print(
            "  {:6,} locations: {:.2f} s, arrays {:.0f} MB, process {:.0f} MB".format(
                workload.locations, *rows[-1]
            )
        )
    ratios = (large / small for small, large in zip(*rows, strict=True))
    print("  ratios: time {:.1f}×, arrays {:.1f}×, process {:.1f}×".format(*ratios))


if __name__ == "__main__":
    main()
