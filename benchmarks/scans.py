"""The speed of every scan statistic, as ratios measured in one run.

Set SATSCAN to the path of SaTScan's batch program to compare with it too.
"""

import math
import time
from functools import partial

import numpy as np

from benchmarks import scan_assembly, scan_growth, scan_routine
from benchmarks.scan_baseline import neighbours_of, plain_scan
from benchmarks.scan_satscan import MODELS, compare
from benchmarks.scan_workloads import REPLICATES, W1, W2, Workload, fastest
from surveil.scans.statistics import STATISTICS


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise SystemExit(otherwise)


def _against_the_baseline(workload: Workload, ours: float) -> None:
    neighbours = neighbours_of(workload)
    scores = plain_scan(workload, neighbours, 0)[0], workload.scan("poisson", 0).clusters[0].score
    _require(math.isclose(*scores), f"The plain baseline's best score and ours differ: {scores}")
    plain = fastest(partial(plain_scan, workload, neighbours))
    print(f"  plain baseline  {plain:7.3f} s  poisson is {plain / ours:.0f}× as fast")


def _on_two_threads(workload: Workload) -> None:
    runs = [partial(workload.scan, "poisson", threads=threads) for threads in (1, 2)]
    same = np.array_equal(*(run().replicate_maxima for run in runs))
    _require(same, "One thread and two gave different replicates.")
    one, two = (fastest(run, time.perf_counter) for run in runs)
    print(f"  two threads     {two:7.3f} s  {one / two:.2f}× by the wall clock, identical results")


def main() -> None:
    for workload in (W1, W2):
        print(f"\n{workload.name}: {REPLICATES} replicates, one thread, CPU time")
        seconds = {}
        for statistic in STATISTICS:
            workload.scan(statistic, 1)
            seconds[statistic] = taken = fastest(partial(workload.scan, statistic))
            print(f"  {statistic:15} {taken:7.3f} s  {taken / seconds['poisson']:.1f}× poisson")
        _against_the_baseline(workload, seconds["poisson"])
        _on_two_threads(workload)
        for statistic in (name for name in STATISTICS if name in MODELS):
            top = workload.scan(statistic, 0).clusters[0]
            compare(workload, statistic, workload.data[1], top, seconds[statistic])
    scan_assembly.main()
    scan_routine.main()
    scan_growth.main()


if __name__ == "__main__":
    main()
