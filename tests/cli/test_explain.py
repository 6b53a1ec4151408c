"""A real daemon follows a simulated outbreak, which is confirmed while it lasts."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date

import pytest
from typer.testing import CliRunner

from surveil.alerts.small_counts import hide_event
from surveil.cli import app
from surveil.domain.periods import Calendar
from surveil.evaluation.simulation import LOCATIONS_CSV, simulate
from tests.alerts.schema import validate
from tests.alerts.stories import STREAM as SHOWN
from tests.daemon.rig import Rig, configure, delivered, query

WEEKS = Calendar("week")
FIRST = WEEKS.period_of(date(2024, 3, 4))
FEED = simulate(WEEKS, range(FIRST - 50, FIRST + 9), range(FIRST, FIRST + 4), seed=1)
STREAM = {
    "locations": "locations.csv",
    "detectors": "poisson",
    "baseline": "moving-mean",
    "max_duration": 2,
    "replicates": 99,
    "calibration_years": 0.5,
    "alerts_per_year": 2,
    "quiet": 1,
    "stale_after": 1,
}


def surveil(folder, *words, code=0):
    words = [*words, "--config", str(folder / "surveil.yaml")]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "--json" in words else result.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explain")
    (folder / "locations.csv").write_text(LOCATIONS_CSV)
    with Rig(configure(folder, **STREAM), "2024-03-11T08:00:00Z") as rig:
        for week in range(FIRST, FIRST + 6):
            rig.drop(f"{week}.csv", FEED.csv(week if week > FIRST else FIRST - 50, week))
            rig.at(f"{WEEKS.first_day(week + 1)}T08:00:00Z")
            if week == FIRST:
                surveil(folder, "alerts", "confirm", delivered(folder)[0]["alert_id"])
        revised = f"location,date,count\n{FEED.planted[0]},2024-03-04,0\n"
        rig.drop("revised.csv", revised)
        rig.settle()
        # Nothing more arrives, so the feed goes stale.
        rig.at(f"{WEEKS.first_day(FIRST + 8)}T08:00:00Z")
    return folder


@pytest.fixture
def alert_id(folder):
    configure(folder, **STREAM)
    return delivered(folder)[0]["alert_id"]


def test_real_events_follow_the_schema(folder):
    events = delivered(folder)
    assert {"opened", "updated", "resolved"} <= {event["event"] for event in events}
    assert {event["kind"] for event in events} == {"cluster", "data_quality"}
    for event in events:
        validate(event)
        validate(hide_event(SHOWN, event, 5))


def test_a_reporting_problem_is_found_again(folder, alert_id):
    problem = next(event for event in delivered(folder) if event["kind"] == "data_quality")
    assert "gives the same result" in surveil(folder, "explain", problem["alert_id"])


def test_every_event_comes_out_the_same_after_a_revision_and_a_confirmation(folder, alert_id):
    stored = query(folder, "select * from past_periods")
    events = [event for event in delivered(folder) if event["alert_id"] == alert_id]
    for number, event in enumerate(events, 1):
        report = surveil(folder, "explain", alert_id, "--event", str(number), "--json")
        assert (report["same"], report["changed_since"], report["event"]) == (True, [], event)
        assert bool(report["left_out"]) == (number > 1)
        assert sum(each["share"] for each in report["locations"]) == pytest.approx(1)
        if number == 1:
            assert report["results"][0]["clusters"][0]["history_recurrence_days"]
    assert {each["location"] for each in report["left_out"]} >= set(FEED.planted)
    assert query(folder, "select * from past_periods") == stored


def test_confirmed_cells_leave_the_baseline(folder, alert_id, tmp_path):
    """Without the confirmation, the outbreak has raised what is expected after it."""
    closing_event = str(sum(event["alert_id"] == alert_id for event in delivered(folder)))
    words = "explain", alert_id, "--event", closing_event, "--json"
    shutil.copy(folder / "surveil.yaml", tmp_path)
    shutil.copy(folder / "surveil.db", tmp_path)
    with closing(sqlite3.connect(tmp_path / "surveil.db")) as connection, connection:
        connection.execute("delete from confirmations")
    report = surveil(tmp_path, *words, code=1)
    assert "poisson.expected" in report["differences"]
    assert report["results"][0]["expected"] > surveil(folder, *words)["results"][0]["expected"]


def test_changed_settings_are_named_and_those_of_the_time_are_used(folder, alert_id):
    configure(folder, **STREAM | {"replicates": 199})
    page = surveil(folder, "explain", alert_id[:6])
    assert "gives the same result" in page
    assert "replicates was 99 and is 199. The settings of the time were used." in page
    assert all(word in page for word in ("moving-mean", "surveil 0.", "share of excess"))


def test_a_changed_file_or_version_is_named(folder, alert_id, monkeypatch):
    try:
        moved = LOCATIONS_CSV.replace(f"{FEED.planted[0]},", f"{FEED.planted[0]},9")
        (folder / "locations.csv").write_text(moved)
        page = surveil(folder, "explain", alert_id, code=1)
    finally:
        (folder / "locations.csv").write_text(LOCATIONS_CSV)
    assert "DIFFERENT" in page
    assert "A file that the settings name has changed" in page
    monkeypatch.setattr("surveil.operations.explain.version", lambda _: "9.0")
    assert "and this is 9.0." in surveil(folder, "explain", alert_id)


def test_a_rise_in_the_total_is_split_among_the_locations(folder, alert_id, tmp_path):
    shutil.copy(folder / "surveil.yaml", tmp_path)
    shutil.copy(folder / "surveil.db", tmp_path)
    with closing(sqlite3.connect(tmp_path / "surveil.db")) as connection, connection:
        connection.execute("update events set body = json_set(body, '$.members', json('[]'))")
    report = surveil(tmp_path, "explain", alert_id, "--event", "1", "--json")
    told = {each["location"]: each for each in delivered(folder)[0]["members"]}
    assert (report["apportioned"], len(report["locations"])) == (True, len(told))
    for each in report["locations"]:
        own = told[each["location"]]
        assert (each["observed"], each["expected"]) == pytest.approx(
            (own["observed"], own["expected"])
        )


def test_explanations_obey_the_small_count_rule(folder, alert_id):
    configure(folder, service={"small_counts": {"below": 10}}, **STREAM)
    report = surveil(folder, "explain", alert_id, "--json")
    assert report["same"]
    for figures in (report["event"], *report["locations"], *report["results"][0]["clusters"]):
        assert (figures["observed"] or 0) % 10 == (figures["expected"] or 0) % 10 == 0
        assert figures.get("share") is figures.get("score") is None
    assert "At least" in surveil(folder, "explain", alert_id)


def test_fields_and_words_that_an_upgrade_brings_are_no_difference(folder, alert_id, tmp_path):
    for name in ("surveil.yaml", "surveil.db", "locations.csv"):
        shutil.copy(folder / name, tmp_path)
    with closing(sqlite3.connect(tmp_path / "surveil.db")) as connection, connection:
        older = "replace(json_remove(outcome, '$.results[0].clusters[0].scored_by'), 'were', 'are')"
        connection.execute(f"update scans set outcome = {older}")
    assert surveil(tmp_path, "explain", alert_id, "--json")["same"]
