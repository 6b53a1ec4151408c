"""A seeded feed of messages and its configuration, for the studies of the daemon itself."""

import json
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from surveil.domain.periods import SECOND, Calendar

Message = dict[str, Any]

START = date(2020, 1, 6)
HISTORY = {"day": 120, "week": 40}
_PLACES = "abcdefghi"


def scan_time(day: int) -> int:
    """07:00 on this day of the feed, which is when the default schedule scans."""
    return Calendar("day").midnight(START + timedelta(day)) + 7 * 3600 * SECOND


def messages(day: int) -> list[Message]:
    """What is reported on this day: the periods just ended, and revisions of those before.

    Day 0 brings the history. There is an outbreak in every fourth period.
    """
    today, reports = START + timedelta(day), []
    for number, (unit, history) in enumerate(HISTORY.items()):
        calendar, rng = Calendar.named(unit), np.random.default_rng([number, day])
        present = calendar.period_of(today)
        if calendar.first_day(present) != today:
            continue
        for period in range(present - (2 if day else history), present):
            counts = np.random.default_rng(period).poisson(4, len(_PLACES))
            if day and period % 4 == 0:
                counts[period // 4 * 4 % len(_PLACES)] += 25 + period % 40
            if day and period == present - 1:
                counts = rng.binomial(counts, 0.9)
            reported = today if day else calendar.first_day(period + 1)
            known = {"date": str(calendar.first_day(period)), "reported_at": f"{reported}T06:00Z"}
            reports += [
                {"stream": unit, "location": place, "count": int(count), **known}
                for place, count in zip(_PLACES, counts, strict=True)
            ]
    return reports


def configure(folder: Path, address: str, stream: dict[str, Any], **service: Any) -> Path:
    """The folder's name begins the names of the topics."""
    folder.mkdir(exist_ok=True)
    rows = (f"{place},{10 * (i % 3)},{10 * (i // 3)}\n" for i, place in enumerate(_PLACES))
    (folder / "locations.csv").write_text("location,x,y\n" + "".join(rows))
    topics = {f"{t}_topic": f"{folder.name}.{t}" for t in ("input", "alert", "dead_letter")}
    tree = {
        "kafka": {"bootstrap_servers": address, "group_id": folder.name, "timeout": 3, **topics},
        "sinks": [{"type": "jsonl", "path": "alerts.jsonl"}],
        "streams": [
            {"name": unit, "period": unit, "locations": "locations.csv", **stream}
            for unit in HISTORY
        ],
    }
    (folder / "surveil.yaml").write_text(json.dumps(tree | service))
    return folder / "surveil.yaml"
