import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from surveil.alerts.alert import Alert
from surveil.alerts.problems import track_problems
from surveil.domain.findings import Analysis
from tests.quality.feeds import Feed, poisson

SCHEMA = json.loads((Path(__file__).parents[2] / "docs/schemas/alert.json").read_text())


def events_of(feed, rows, hide=(), fail=()):
    """Each period is scanned twice, and the alerts go through JSON as they do in the store."""
    alerts, events = [], []
    for row in np.repeat(rows, 2).tolist():
        problems = () if row in (*hide, *fail) else feed.review(row).problems
        scan = Analysis(
            *feed.at(row), 0, None, (), problems, failed_checks=("silent",) * (row in fail)
        )
        events += track_problems(feed.stream, alerts, scan, feed.timeline)
        alerts = [Alert.restored(json.loads(json.dumps(alert.stored()))) for alert in alerts]
    for event in events:
        jsonschema.validate(json.loads(json.dumps(event, allow_nan=False)), SCHEMA)
        assert event["kind"] == "data_quality"
    return events


def story(events):
    return [(event["detectors"][0], event["event"]) for event in events]


def test_silence_and_backlog_open_and_resolve_once_each():
    counts = poisson()
    counts[106, 5] += counts[100:106, 5].sum()
    counts[100:106, 5] = 0
    events = events_of(Feed(counts), range(95, 120))
    assert story(events) == [
        ("silent", "opened"),
        ("backlog", "opened"),
        ("silent", "resolved"),
        ("backlog", "resolved"),
    ]
    assert events[0]["summary"].startswith("Reports from L5 have gone silent: no s cases in the")
    assert events[1]["summary"].startswith(f"A backlog from L5: {counts[106, 5]:.0f} s cases")
    assert (events[0]["locations"], events[0]["severity"]) == (["L5"], "medium")


def test_locations_that_fall_silent_together_are_one_alert():
    counts = poisson(mean=60)
    counts[100:, :2] = counts[101:, 2:4] = counts[110:, 9] = 0
    events = events_of(Feed(counts), range(95, 114))
    first, grown, *_ = events
    assert len({event["alert_id"] for event in events}) == 2
    assert (first["locations"], grown["locations"]) == (["L0", "L1"], ["L0", "L1", "L2", "L3"])
    assert (first["severity"], grown["severity"]) == ("medium", "high")
    assert "It now includes L2 and L3." in grown["changes"]


def test_location_that_resumes_leaves_the_alert_and_can_fall_silent_again():
    counts = poisson(mean=60)
    counts[100:, 0] = counts[100:104, 1] = counts[112:, 1] = 0
    events = events_of(Feed(counts), range(100, 120))
    assert events[1]["changes"] == ["Reports from L1 have resumed."]
    assert [event["locations"] for event in events if event["event"] == "opened"] == [
        ["L0", "L1"],
        ["L1"],
    ]


def test_problem_that_is_unseen_for_a_period_does_not_flap():
    counts = poisson()
    counts[100:, 5] = 0
    events = events_of(Feed(counts), range(102, 108), hide=[104])
    assert story(events) == [("silent", "opened")]


def test_long_staleness_is_one_alert_with_few_reminders():
    counts = poisson()
    counts[70:110] = 0
    events = events_of(Feed(counts), range(68, 120))
    assert [event for _, event in story(events)] == ["opened", "updated", "updated", "resolved"]
    assert (events[0]["severity"], events[0]["region_wide"]) == ("high", True)
    assert events[0]["summary"].startswith("The feed has gone stale")


def test_backlog_that_proves_to_be_an_outbreak_is_retracted():
    counts = poisson()
    counts[100:105, 5], counts[105:110, 5] = 0, 110
    assert ("backlog", "retracted") in story(events_of(Feed(counts), range(104, 112)))


def test_step_is_told_once():
    counts = poisson(mean=30)
    counts[85:, 4] *= 3
    events = events_of(Feed(counts), range(90, 120))
    assert story(events) == [("step", "opened"), ("step", "resolved")]
    assert events[0]["summary"].startswith("A lasting step in the reports from L4")


@pytest.mark.parametrize(("check", "columns"), [("stale", slice(None)), ("silent", slice(5, 6))])
def test_a_gap_whose_reports_arrive_resolves_at_once(check, columns):
    counts = np.zeros((106, 12, 5))
    counts[..., 0] = poisson(106, mean=60)
    for row in range(100, 104):
        counts[row, columns] = np.roll(counts[row, columns], 104 - row, axis=-1)
    feed = Feed(counts, untimed=100, delay="ignore")
    events = events_of(feed, range(99, 105))
    assert story(events)[0] == (check, "opened")
    assert story(events)[-1] == (check, "resolved")
    assert events[-1]["changes"] == ["The missing reports have arrived."]


def test_a_check_that_fails_gives_no_all_clear():
    counts = poisson()
    counts[100:, 5] = 0
    events = events_of(Feed(counts), range(95, 120), fail=range(106, 120))
    assert "resolved" not in [event["event"] for event in events]
    assert story(events)[0] == ("silent", "opened")
