"""How often the nowcast's 95% interval holds the final count, replayed as it was reported.

python -m studies.nowcast_coverage DATA_FOLDER
"""

import sys
from collections import defaultdict
from datetime import date
from pathlib import Path

import numpy as np

from studies.quality_sets import load, salmonellosis, timeline_of
from surveil.config.streams import Stream
from surveil.domain.timeline import FOR_EVER, Timeline
from surveil.quality import review


def report(
    title: str, stream: Stream, timeline: Timeline, periods: range, ages: list[range]
) -> None:
    calendar, rows = stream.calendar, defaultdict(list)
    for period in periods:
        for each in review(stream, timeline, period, calendar.end(period)).nowcast:
            own = calendar.period_of(date.fromisoformat(each["start"]))
            final = timeline.total([0], own, own, FOR_EVER - 1)
            figures = (each[name] for name in ("observed", "estimate", "lower", "upper"))
            rows[period - own].append((final, *figures))
    print(
        f"\n{title}\nage | nowcasts | arrived | covered | width | error | error of the count so far"
    )
    for group in ages:
        final, known, estimate, lower, upper = np.array([r for a in group for r in rows[a]]).T
        covered = np.mean((lower <= final) & (final <= upper))
        parts = (known, upper - lower, abs(estimate - final), abs(known - final))
        arrived, *rest = (f"{each.sum() / final.sum():.0%}" for each in parts)
        name = f"{group[0]} to {group[-1]}" if len(group) > 1 else group[0]
        print(name, len(final), arrived, f"{covered:.1%}", *rest, sep=" | ")


def main(folder: Path) -> None:
    stream, reports = salmonellosis(folder)
    timeline = timeline_of(stream, reports)
    # The last ten weeks have no final count.
    periods = range(int(timeline.period[0]), int(timeline.period[-1]) - 9)
    ages = [*(range(age, age + 1) for age in range(4)), range(4, 13), range(13)]
    report("salm_all_onset, weeks", stream, timeline, periods, ages)

    stream, reports = load(folder / "hus_o104/events.csv", period="day", reports="cases")
    timeline = timeline_of(stream, reports)
    first, turn, last = (date(2011, *day).toordinal() for day in ((5, 18), (6, 2), (7, 5)))
    ages = [range(3), range(3, 7), range(7, 29), range(29)]
    report("hus_o104, days", stream, timeline, range(first, last + 1), ages)
    report("hus_o104, to 1 June", stream, timeline, range(first, turn), ages[-1:])
    report("hus_o104, from 2 June", stream, timeline, range(turn, last + 1), ages[-1:])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
