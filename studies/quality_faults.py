"""Faults and outbreaks put into real counts: which are named, and which cases are left out.

python -m studies.quality_faults DATA_FOLDER

A fault goes to a random location and week with at least ten cases a week before and during it.
"""

import sys
from pathlib import Path

import numpy as np

from studies.quality_sets import load, timeline_of
from surveil.config.streams import Stream
from surveil.domain.timeline import FOR_EVER, Timeline
from surveil.evaluation.injection import Injected, Planted, plant
from surveil.quality import ReviewResult, review

SETS = ("chickenpox_hungary", "rota_germany")
TRIALS, SILENCE = 100, 6


def reviewed(stream: Stream, timeline: Timeline, change: Planted, weeks: int) -> ReviewResult:
    period = change.periods[weeks - 1]
    return review(stream, Injected(timeline, change), period, stream.calendar.end(period))


def trial(stream: Stream, timeline: Timeline, rng: np.random.Generator) -> dict[str, float]:
    while True:
        last = int(rng.integers(timeline.period[0] + 104, timeline.period[-1]))
        counts = np.nan_to_num(timeline.snapshot(last, FOR_EVER - 1).series.counts)
        during, before = counts[-SILENCE - 1 :], counts[-SILENCE - 5 : -SILENCE - 1]
        if (busy := np.flatnonzero(np.minimum(during.mean(0), before.mean(0)) >= 10)).size:
            break
    column = int(rng.choice(busy))
    held = during[:-1, column]

    def after_silence(extra: float, weeks: int) -> tuple[set[str], bool]:
        change = np.append(-held, extra)[:, None].astype(np.int64)
        fault = Planted("fault", (column,), range(last - SILENCE, last + 1), change)
        found = reviewed(stream, timeline, fault, weeks)
        checks = {p.check for p in found.problems if p.location == stream.geography.ids[column]}
        return checks, bool(np.isnan(found.snapshot.series.counts[-1, column]))

    named, hidden = after_silence(held.sum(), SILENCE + 1)
    weeks = range(last - 2, last + 1)
    outbreak = plant("hot-spot", stream.calendar, stream.geography, counts, weeks, rng)
    scanned = reviewed(stream, timeline, outbreak, 3).snapshot.series.counts
    lost = np.isnan(scanned[-3:, list(outbreak.columns)]) * outbreak.extra
    return {
        "silence left out in week 1": after_silence(0, 1)[1],
        "silence named by week 3": "silent" in after_silence(0, 3)[0],
        "silence named by week 6": "silent" in after_silence(0, SILENCE)[0],
        "backlog left out": hidden,
        "backlog named": "backlog" in named,
        "three times the backlog left out": after_silence(3 * held.sum(), SILENCE + 1)[1],
        "hot spot's cases left out": lost.sum() / np.sum(outbreak.extra),
    }


if __name__ == "__main__":
    for name in SETS:
        folder, rng = Path(sys.argv[1]) / name, np.random.default_rng(0)
        stream, reports = load(
            next(folder.glob("counts.csv*")), folder / "locations.csv", period="week"
        )
        timeline = timeline_of(stream, reports)
        trials = [trial(stream, timeline, rng) for _ in range(TRIALS)]
        for measure in trials[0]:
            print(name, measure, f"{np.mean([each[measure] for each in trials]):.1%}", sep=" | ")
