"""Tests the data-quality alert on a surge of rejected messages."""

import json
from contextlib import closing
from pathlib import Path

import jsonschema
import pytest

from surveil.config.streams import Stream, StreamSettings
from surveil.daemon.reject_surges import watch_rejects
from surveil.domain.geography import SINGLE_SERIES
from surveil.store import rejects, reports, scans
from surveil.store.database import Store
from surveil.store.rejects import DAY

SCHEMA = json.loads((Path(__file__).parents[2] / "docs/schemas/alert.json").read_text())
START = 20_000 * DAY


@pytest.fixture
def watched(tmp_path):
    """Checks a weekly stream after each day's rejects, and gives each event with its day."""

    def run(daily, named="s", unnamed=True, every=1, resent_on=None, **settings):
        stream, told = (
            Stream(StreamSettings(name="s", period="week", **settings), SINGLE_SERIES),
            [],
        )
        reports.register_stream(connection, "s", stream.calendar)
        number = reports.stream_row(connection, "s").id
        scan = {"period": stream.due_period(START), "now": START, "digest": "", "outcome": {}}
        scans.record_scan(connection, number, number=1, versions=0, **scan)
        for day, count in enumerate(daily):
            now = START + day * DAY
            row = {"received_at": now - 1, "origin": {}, "cause": "", "value": b"", "stream": named}
            rejects.keep_rejects(connection, count * [row])
            if day == resent_on:
                rejects.mark_accepted(connection, rejects.waiting_rejects(connection), now)
            if day % every == 0:
                for event in watch_rejects(
                    connection, number, stream, now - every * DAY, now, unnamed
                ):
                    jsonschema.validate(event, SCHEMA)
                    told.append((day, event["event"]))
        return told

    with closing(Store(f"sqlite:///{tmp_path}/s.db")) as store, store.writing() as connection:
        yield run


def test_lasting_surge_is_one_alert_that_ends_after_a_clear_week(watched):
    assert watched([1, 0, 2] + 10 * [40] + 10 * [1]) == [(3, "opened"), (20, "resolved")]


def test_weekly_batch_that_keeps_failing_does_not_flap(watched):
    assert watched(4 * [0, 50, 0, 0, 0, 0, 0]) == [(1, "opened")]


def test_usual_rejects_are_no_surge(watched):
    assert watched(28 * [8] + [20, 8, 30]) == [(30, "opened")]


def test_surge_between_two_scans_is_not_missed(watched):
    assert watched([0, 0, 50, 0, 0, 0, 0, 0], every=7) == [(7, "opened")]


def test_resending_ends_the_alert(watched):
    assert watched([50, 0, 0], resent_on=2) == [(0, "opened"), (2, "resolved")]


@pytest.mark.parametrize(
    ("options", "opens"),
    [
        ({"named": None}, True),
        ({"named": None, "unnamed": False}, False),
        ({"named": "other"}, False),
        ({"quality_checks": "stale"}, False),
        ({"min_rejects": 51}, False),
    ],
)
def test_stream_answers_for_its_own_rejects(watched, options, opens):
    assert bool(watched([50], **options)) == opens
