import csv
import io
import json

import openpyxl
import pytest
from typer.testing import CliRunner

from surveil.cli import app
from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from surveil.domain.errors import InputError
from surveil.notify.sinks.json_lines import JsonLinesSink
from surveil.operations.close_alert import warn_of_orphans
from surveil.store import followers, outbox, scans
from tests.alerts.schema import validate
from tests.alerts.stories import AWKWARD, PLACES, WEEK, Story
from tests.notify.receivers import delivering, until


@pytest.fixture
def surveil(tmp_path):
    """Runs `surveil alerts` on a store with three alerts, which a sink called old is owed."""
    with (tmp_path / "places.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [("location", "name"), *zip(PLACES.ids, PLACES.names, strict=True)]
        )
    old = {"type": "jsonl", "name": "old", "path": "out"}
    with delivering(tmp_path, old, start=False) as (store, delivery, _):
        story = Story("a1", store, delivery)
        story.tell({"A": 3})
        story.tell({"A": 3, "C": 29}, "high")
        closed = Story("a2", store, delivery)
        closed.tell({"B": 4})
        closed.close()
        Story("q", store, delivery, kind="data_quality").tell({"D": 0})

    def run(*words, **settings):
        stream = {"name": "flu", "period": "week", "locations": "places.csv"}
        (tmp_path / "surveil.yaml").write_text(json.dumps({"streams": [stream]} | settings))
        words = ["alerts", *map(str, words), "--config", str(tmp_path / "surveil.yaml")]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in words else result.stdout

    return run


def test_alerts_are_listed_one_a_line_and_filtered(surveil):
    lines = surveil("list").splitlines()
    assert [line.split()[0] for line in lines] == ["alert_id", "q", "a2", "a1"]
    assert all(line.isprintable() for line in lines)
    for words, ids in (
        (["--status", "open", "--kind", "cluster"], ["a1"]),
        (["--min-severity", "medium"], ["a1"]),
        (["--location", "B", "--from", "2024-03-18", "--to", "2024-03-18"], ["a2"]),
        (["--limit", 1, "--offset", 1, "--stream", "flu"], ["a2"]),
    ):
        assert [each["alert_id"] for each in surveil("list", "--json", *words)["alerts"]] == ids


def test_feedback_shows_with_the_alert(surveil):
    surveil("ack", "a1", "a2", "--note", AWKWARD, "--by", "Ada")
    surveil("confirm", "a1")
    surveil("dismiss", "q")
    reviews = [each["review"] for each in surveil("list", "--json")["alerts"]]
    assert reviews == ["dismissed", "acknowledged", "confirmed"]
    assert surveil("show", "a1", "--json")["feedback"][0]["note"] == AWKWARD.replace("\r", "")
    page = surveil("show", "a1")
    assert "open, confirmed, high severity" in page
    assert "Ada =1+1 <script>alert(1)</script> Bcc:" in " ".join(page.split())
    assert all(line.isprintable() for line in page.split("\n"))


def test_feedback_goes_to_all_the_alerts_or_to_none(surveil):
    with pytest.raises(InputError, match="about the reporting"):
        surveil("confirm", "a1", "q")
    assert surveil("list", "--json", "--review", "confirmed")["total"] == 0


def test_places_are_muted_by_id_by_alert_or_all_at_once(surveil):
    def muted():
        return [each["location"] for each in surveil("mutes", "--json")["mutes"]]

    assert surveil("mute", "--alert", "a1", "--for", "2w").startswith("Muted 2 locations of flu")
    surveil("mute", "B", "--for", "1d", "--note", "screening")
    surveil("mute", "--all", "--for", "12h")
    assert muted() == ["A", "C", "B", None]
    assert "screening" in surveil("mutes")
    surveil("unmute", "A")
    assert muted() == ["C", "B", None]
    surveil("unmute", "--all")
    assert muted() == []


def test_names_and_notes_stay_text_in_exports(surveil, tmp_path):
    surveil("ack", "a1", "--note", "=1+1\nsecond line")
    row = list(csv.DictReader(io.StringIO(surveil("export"))))[-1]
    assert (row["alert_id"], row["observed"], row["locations"]) == ("a1", "32", "A; C")
    assert row["notes"] == "'=1+1\nsecond line"
    surveil("export", tmp_path / "all.xlsx")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert {page.title: page.max_row - 1 for page in book} == {
        "alerts": 3,
        "events": 5,
        "locations": 4,
        "feedback": 1,
    }
    assert book["feedback"]["E2"].value == "=1+1\nsecond line"
    assert book["locations"]["D5"].value.startswith("=1+1 <script>")
    assert all(cell.data_type != "f" for page in book for row in page.rows for cell in row)


def test_the_small_count_rule_holds_unless_it_is_set_aside(surveil):
    rule = {"small_counts": {"below": 5}}
    for words, counts in (([], ["", "25"]), (["--exact"], ["3", "29"])):
        text = surveil("export", "--sheet", "locations", "--location", "C", *words, **rule)
        assert [row["observed"] for row in csv.DictReader(io.StringIO(text))] == counts
    assert "Fewer than 5 flu cases in Bonn" in surveil("list", **rule)
    assert ["A", "Aachen", "<5", "<5"] in map(str.split, surveil("show", "a1", **rule).splitlines())


def test_a_stream_that_has_left_the_configuration_keeps_its_threshold(surveil, tmp_path):
    rule = {"small_counts": {"streams": {"flu": 5}}}
    surveil("list", **rule)
    Daemon(load_settings(tmp_path / "surveil.yaml", {})).close()
    renamed = [{"name": "flu2", "period": "week"}]
    assert "Fewer than 5 flu cases in B " in surveil("list", streams=renamed)


def test_what_a_renamed_sink_is_owed_can_be_moved(surveil, tmp_path):
    new = {"type": "jsonl", "name": "new", "path": "out"}
    assert "no longer configured" in surveil("outbox", sinks=[new])
    assert "old" not in surveil("outbox", "--move", "old", "new", sinks=[new])
    with delivering(tmp_path, new) as (_, delivery, _):
        until(delivery.idle)
    events = [json.loads(line)["event_id"] for line in (tmp_path / "out").read_text().splitlines()]
    assert events == ["a1-1", "a1-2-2024-03-17", "a2-1", "a2-2-resolved", "q-1"]
    assert "new" not in surveil("outbox", "--drop", "new")


def test_a_message_that_a_sink_fails_on_can_be_skipped(surveil, tmp_path):
    old = {"type": "jsonl", "name": "old", "path": "absent/out"}
    with delivering(tmp_path, old) as (_, _, failures):
        until(lambda: len(failures) > 1)
    assert "failing: FileNotFoundError" in surveil("outbox", sinks=[old])
    surveil("outbox", "--skip", "old", sinks=[old])
    with delivering(tmp_path, start=False) as (store, _, _), store.reading() as connection:
        assert outbox.depths(connection)["old"] == 4


def test_it_is_the_failing_message_of_a_batch_that_is_skipped(surveil, tmp_path, monkeypatch):
    def send(self, messages):
        if any(key == "a2" for key, _ in messages):
            raise OSError("too large")

    monkeypatch.setattr(JsonLinesSink, "send", send)
    old = {"type": "jsonl", "name": "old", "path": "out"}
    with delivering(tmp_path, old) as (_, _, failures):
        until(lambda: len(failures) > 1)
    assert 'the key "a2"' in surveil("outbox", "--skip", "old", sinks=[old])


def test_an_alert_of_a_removed_stream_is_closed_with_no_more_than_was_told(
    surveil, tmp_path, caplog
):
    old, other = {"type": "jsonl", "name": "old", "path": "out"}, [{"name": "x", "period": "day"}]
    with delivering(tmp_path, old, start=False, small_counts={"below": 5}) as (store, delivery, _):
        Story("hidden", store, delivery).tell({"B": 3})
        with store.writing() as connection:
            row = {
                "versions": 0,
                "checked_versions": 0,
                "settings": "",
                "digest": "",
                "outcome": {},
            }
            scans.record_scan(connection, 1, number=1, period=WEEK, now=0, **row)
            warn_of_orphans(connection, ["x"])
    assert "surveil alerts close" in caplog.text
    assert surveil("close", "hidden", "--note", "retired", streams=other) == "Closed hidden.\n"
    shown = surveil("show", "hidden", "--json")
    assert (shown["status"], shown["feedback"][0]["note"]) == ("resolved", "retired")
    with delivering(tmp_path, old) as (store, delivery, _):
        until(delivery.idle)
        with store.reading() as connection:
            assert not followers.followers_of(connection, "hidden")
    validate(end := json.loads((tmp_path / "out").read_text().splitlines()[-1]))
    assert (end["event_id"], end["observed"]) == ("hidden-2-resolved", None)
    assert end["summary"].startswith(
        "It was closed by hand, which is no all-clear. Last told: Fewer"
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("show a", "several alerts"),
        ("close a2", "already resolved"),
        ("list --stream flue", 'no stream "flue"'),
        ("export --from 2024-02-02 --to 2024-02-01", "Swap them"),
        ("export out.pdf", "which format"),
        ("mute --for 1d", "one of the three"),
        ("mute A --for 7", "has no unit"),
        ("mute A --for soon", "not a duration"),
        (f"mute A --for {'9' * 400}w", "within 366 days"),
        ("outbox --drop log", "still configured"),
        ("outbox --move old absent", 'no sink "absent"'),
        ("outbox --skip log", "not failing"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_explained(surveil, words, cause):
    with pytest.raises(InputError, match=cause):
        surveil(*words.split())
