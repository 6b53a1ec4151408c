"""How many data-quality alerts the real data sets raise, and what a review adds to a snapshot.

python -m studies.quality_rates DATA_FOLDER [SET]...
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

from studies.quality_sets import load, timeline_of
from surveil.alerts.alert import Alert
from surveil.alerts.problems import track_problems
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis
from surveil.domain.timeline import Timeline
from surveil.quality import review

SETS = {
    "salm_newport": "week",
    "flu_bybw": "week",
    "measles_weser_ems": "week",
    "rki_labelled": "week",
    "chickenpox_hungary": "week",
    "rota_germany": "week",
    "nm_brain_cancer": "year",
}
CHECKS = ("stale", "silent", "backlog", "step")


def measure(folder: Path, period: str) -> str:
    stream, reports = load(
        next(folder.glob("counts.csv*")), folder / "locations.csv", period=period
    )
    return rates(folder.name, stream, timeline_of(stream, reports))


def rates(name: str, stream: Stream, timeline: Timeline) -> str:
    periods = range(int(timeline.period[0]), int(timeline.period[-1]) + 1)
    alerts: list[Alert] = []
    opened: Counter[str] = Counter()
    left_out, seconds = [], []
    for number in periods:
        now, started = stream.calendar.end(number), time.process_time()
        reviewed = review(stream, timeline, number, now)
        between = time.process_time()
        timeline.snapshot(number, now)
        seconds.append(2 * between - started - time.process_time())
        left_out.append(np.isnan(reviewed.snapshot.series.counts[-1]).mean())
        analysis = Analysis(number, now, 0, None, (), reviewed.problems)
        for event in track_problems(stream, alerts, analysis, timeline):
            if event["event"] == "opened":
                opened[event["detectors"][0]] += 1
                print(event["as_of"], event["summary"], file=sys.stderr)
    years = len(periods) / stream.calendar.per_year
    cells = [
        *(name, len(stream.geography), f"{years:.0f}"),
        *(opened[check] for check in CHECKS),
        *(f"{opened.total() / years:.2f}", f"{np.mean(left_out):.2%}"),
        f"{1000 * np.median(seconds):.1f}",
    ]
    return " | ".join(map(str, cells))


if __name__ == "__main__":
    print("set | locations | years |", " | ".join(CHECKS), "| a year | newest cells left out | ms")
    for name in sys.argv[2:] or SETS:
        print(measure(Path(sys.argv[1]) / name, SETS[name]), flush=True)
