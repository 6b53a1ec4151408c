"""The whole default backtest of 24 years × 411 districts, as a user runs it."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

from surveil.parallel.local_pool import cores

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "rota_germany"


def timed(*options):
    files = [DATA / "counts.csv.gz", "--locations", DATA / "locations.csv"]
    command = [sys.executable, "-m", "surveil", "backtest", *files, "--json", *options]
    started = time.perf_counter()
    output = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - started, json.loads(output)


def main():
    if not DATA.is_dir():
        print(f"The backtest benchmark needs {DATA}.")
        return
    timed("--from", "2024-01-01")
    alone, first = timed("--workers", "1")
    together, second = timed()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(
        f"Backtest of {first['scans']:,} weeks: {together:.0f} s on {cores()} cores, "
        f"{alone / together:.2f}× one core; the same events: {first == second}; "
        f"{peak:.0f} MB a process"
    )


if __name__ == "__main__":
    main()
