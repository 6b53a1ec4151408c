"""How the time and memory of ``surveil import`` grow with the file.

    python -m benchmarks.importing [COUNTS]

COUNTS has the columns location,date,count, by week. The larger files repeat its locations under
new ids. Without it, a file of the size of Germany's rotavirus counts is made up.
"""

import gzip
import json
import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

TIMES = (1, 10)


def made_up() -> list[str]:
    counts = np.random.default_rng(1).negative_binomial(0.25, 0.12, (1252, 411))
    mondays = [date(2001, 1, 1) + timedelta(weeks=week) for week in range(len(counts))]
    return [f"{i:05},{mondays[week]},{counts[week, i]}" for week, i in np.argwhere(counts)]


def imported(folder: Path, rows: list[str], times: int) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of one import into an empty store."""
    with (folder / "counts.csv").open("w") as file:
        file.write("location,date,count\n")
        file.writelines(f"{copy}-{row}\n" for row in rows for copy in range(times))
    settings = {"streams": [{"name": "s", "period": "week"}]}
    (folder / "surveil.yaml").write_text(json.dumps(settings))
    command = [
        "import",
        folder / "counts.csv",
        "--stream",
        "s",
        "--config",
        folder / "surveil.yaml",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "surveil", *command], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The import failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    if len(sys.argv) > 1:
        content = Path(sys.argv[1]).read_bytes()
        content = gzip.decompress(content) if sys.argv[1].endswith(".gz") else content
        rows = content.decode().splitlines()[1:]
    else:
        rows = made_up()
    print(f"{'rows':>11} {'CPU seconds':>12} {'peak MB':>8}")
    for part, times in [(rows[:1], 1), *((rows, times) for times in TIMES)]:
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes = imported(Path(folder), part, times)
        print(f"{len(part) * times:>11,} {seconds:>12.1f} {megabytes:>8.0f}", flush=True)


if __name__ == "__main__":
    main()
