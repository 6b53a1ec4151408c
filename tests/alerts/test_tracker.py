import json
from datetime import date
from pathlib import Path

import jsonschema

from surveil.alerts.tracker import track
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.findings import DetectorResult, Finding
from surveil.domain.geography import Geography

STREAM = Stream(StreamSettings(name="s", period="week"), Geography(tuple("abc"), tuple("ABC")))
DAY = date(2026, 3, 8)
SCHEMA = json.loads((Path(__file__).parents[2] / "docs/schemas/alert.json").read_text())


def story(*scans):
    alerts, events = [], []
    for period, zones in enumerate(scans):
        found = tuple(
            Finding("negbin", tuple(z), DAY, DAY, 30, 8, 9, 1e-3, 7e3, True) for z in zones
        )
        results = [DetectorResult("negbin", "ok", None, found)]
        for event in track(STREAM, alerts, results, period, DAY):
            jsonschema.validate(event, SCHEMA)
            events.append((period, event["event"]))
    return events


def test_a_cluster_that_persists_is_one_alert():
    assert story(["a"], ["a"], [], ["ab"], [], [], []) == [
        (0, "opened"),
        (3, "updated"),
        (6, "resolved"),
    ]


def test_separate_clusters_stay_apart_until_they_grow_together():
    assert story(["a", "c"], ["abc"]) == [
        (0, "opened"),
        (0, "opened"),
        (1, "merged"),
        (1, "updated"),
    ]
