import json
from dataclasses import replace
from datetime import date
from pathlib import Path
from urllib.parse import quote

import jsonschema
import pytest

from surveil.config.streams import Stream
from surveil.domain.periods import SECOND
from tests.web.rig import COUNTS, IDS, NAMES, ODD_STREAM, WEEKS, monday, morning

DAY = 86_400 * SECOND


def every(client, address):
    items = []
    while address:
        page = client.get(address).json()
        items, address = items + page["items"], page["next"]
    assert len(items) == page["total"]
    return items


def test_streams_give_their_age_last_scan_alerts_and_skipped_detectors(client):
    flu, empty = every(client, "/api/v1/streams?limit=1")
    assert (flu["data_end"], flu["open_alerts"], flu["skipped"]) == ("2025-11-09", 1, [])
    assert flu["data_age_seconds"] == pytest.approx(7 * 3600)
    assert (flu["last_scan_at"], flu["scan_overdue"]) == ("2025-11-10T07:00:00Z", False)
    assert empty["data_end"] is None
    assert empty["skipped"][0]["detector"] == "poisson"
    assert "no reports" in empty["skipped"][0]["reason"]


def test_a_missed_scan_is_overdue(rig, client):
    rig.now += 2 * DAY
    assert client.get("/api/v1/streams/flu").json()["scan_overdue"]


def test_any_stream_name_can_be_addressed(client):
    address = f"/api/v1/streams/{quote(ODD_STREAM, safe='')}"
    status = client.get(address).json()
    assert status["name"] == ODD_STREAM
    assert client.get(status["url"]).status_code == 200
    assert every(client, f"{address}/series") == []
    assert every(client, f"{address}/scans?limit=1")


def test_the_series_has_each_total_whatever_the_page_size(client):
    points = every(client, "/api/v1/streams/flu/series?limit=15")
    assert [point["observed"] for point in points] == COUNTS.sum(axis=1).tolist()
    assert points[0]["start"] == str(monday(0))
    assert points[0]["expected"] is None
    assert points[-5]["expected"] == pytest.approx(32, rel=0.25)
    assert points == every(client, "/api/v1/streams/flu/series")
    between = f"/api/v1/streams/flu/series?since={monday(3)}&until={monday(5)}"
    assert every(client, between) == points[3:6]


def test_a_revision_shows_at_once(rig, client):
    address = f"/api/v1/streams/flu/series?since={monday(5)}&limit=1"
    before = client.get(address).json()["items"][0]["observed"]
    row = f"00,{monday(5)},{COUNTS[5, 0] + 100}"
    (rig.folder / "drop/flu.late.csv").write_text(f"location,date,count\n{row}\n")
    rig.now += 1
    rig.scan()
    assert client.get(address).json()["items"][0]["observed"] == before + 100


def test_scans_come_newest_first(client):
    scans = every(client, "/api/v1/streams/flu/scans?limit=2")
    assert [scan["observed"] for scan in scans] == COUNTS.sum(axis=1)[:-4:-1].tolist()
    assert client.get(f"/api/v1/streams/flu/scans/{scans[0]['number']}").json() == scans[0]
    assert scans[0]["results"][0]["clusters"][0]["alert"]


def test_locations_keep_their_ids_and_names(client):
    locations = every(client, "/api/v1/streams/flu/locations?limit=7")
    assert [(each["location"], each["name"]) for each in locations] == list(
        zip(IDS, NAMES, strict=True)
    )


def test_an_alert_has_its_events_in_the_published_form(client, alert_id):
    alert = client.get(f"/api/v1/alerts/{alert_id}").json()
    assert [event["event"] for event in alert["events"]] == ["opened", "updated"]
    assert alert["latest"] == alert["events"][-1]
    assert alert["url"] == f"http://127.0.0.1:9477/alerts/{alert_id}"
    schema = json.loads((Path(__file__).parents[2] / "docs/schemas/alert.json").read_text())
    for event in alert["events"]:
        jsonschema.validate(event, schema)


def test_the_curve_adds_up_to_the_alert(client, alert_id):
    event = client.get(f"/api/v1/alerts/{alert_id}").json()["latest"]
    points = client.get(f"/api/v1/alerts/{alert_id}/curve").json()["points"]
    columns = [IDS.index(location) for location in event["locations"]]
    assert [p["observed"] for p in points] == COUNTS[-len(points) :, columns].sum(axis=1).tolist()
    inside = [point for point in points if point["start"] >= event["start"]]
    assert sum(point["observed"] for point in inside) == event["observed"]
    assert sum(point["expected"] for point in inside) == pytest.approx(event["expected"], abs=1e-3)


def test_the_curve_goes_on_after_the_alert(rig, client, alert_id):
    rig.now = morning(WEEKS + 100)
    points = client.get(f"/api/v1/alerts/{alert_id}/curve").json()["points"]
    assert date.fromisoformat(points[-1]["start"]) == monday(WEEKS + 7)


def test_filters_narrow_the_alerts(client, alert_id):
    wanted = ("open=true", "location=00", "review=new", "since=2025-11-01", "kind=cluster")
    for query in wanted:
        assert alert_id in client.get(f"/api/v1/alerts?{query}").text, query
    for query in ("open=false", "location=15", "review=dismissed", "until=2025-01-01"):
        assert alert_id not in client.get(f"/api/v1/alerts?{query}").text, query


def test_feedback_is_kept_as_given(client, alert_id):
    address, note = f"/api/v1/alerts/{alert_id}", "=1+1\n<b>two</b>"
    assert client.post(f"{address}/acknowledge").json()["review"] == "acknowledged"
    assert client.post(f"{address}/confirm", json={"note": note}).json()["review"] == "confirmed"
    alert = client.post(f"{address}/dismiss", json={"author": "Ö"}).json()
    assert [(each["action"], each["note"], each["author"]) for each in alert["feedback"]] == [
        ("acknowledged", "", ""),
        ("confirmed", note, ""),
        ("dismissed", "", "Ö"),
    ]


def test_a_mute_can_be_lifted_or_runs_out(rig, client):
    address = "/api/v1/streams/flu/mutes"
    assert client.post(address, json={"locations": ["00", "01"], "days": 2}).status_code == 204
    assert client.delete(f"{address}?location=00").status_code == 204
    assert [mute["location"] for mute in every(client, address)] == ["01"]
    rig.now += 2 * DAY
    assert every(client, address) == []


def test_bad_requests_are_told_their_cause(client, alert_id):
    mutes, alert = "/streams/flu/mutes", f"/alerts/{alert_id}"
    for method, path, body, status, cause in [
        ("GET", "/streams/nope", None, 404, '"nope"'),
        ("GET", "/streams/flu/scans/99", None, 404, "no scan 99"),
        ("GET", f"/streams/flu/scans/{10**30}", None, 400, "number"),
        ("GET", "/streams?limit=0", None, 400, "limit"),
        ("GET", f"/alerts?offset={10**30}", None, 400, "offset"),
        ("GET", "/alerts?severty=high", None, 400, "severty"),
        ("GET", "/alerts?severity=dire", None, 400, '"severity"'),
        ("GET", "/alerts?stream=nope", None, 404, '"nope"'),
        ("GET", "/alerts/%00", None, 404, "no alert"),
        ("GET", "/streams/flu/series?since=soon", None, 400, "since"),
        ("POST", "/alerts/nope/confirm", "{}", 404, "no alert"),
        ("POST", f"{alert}/delete", "{}", 400, "action"),
        ("POST", f"{alert}/confirm", '{"note": "\\u0000"}', 400, "not text"),
        ("POST", f"{alert}/confirm", '{"note": "\\ud800"}', 400, "note"),
        ("POST", f"{alert}/confirm", "{", 400, "JSON"),
        ("POST", f"{alert}/confirm", " " * (2 << 20), 413, "longer"),
        ("POST", mutes, '{"days": 1}', 400, "locations"),
        ("POST", mutes, '{"days": NaN, "locations": null}', 400, "days"),
        ("POST", mutes, '{"days": 1, "locations": ["99"]}', 400, '"99"'),
        ("DELETE", f"{mutes}?locations=00", None, 400, "locations"),
    ]:
        headers = {"content-type": "application/json"}
        response = client.request(method, f"/api/v1{path}", content=body, headers=headers)
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), path
    assert client.get(f"/api/v1{alert}").json()["feedback"] == []


def test_dates_at_the_ends_of_the_calendar_are_no_fault(client):
    for day in ("0001-01-01", "9999-12-31"):
        for path in (
            "/api/v1/streams/flu/series?since=",
            "/api/v1/alerts?until=",
            "/streams/flu?until=",
        ):
            assert client.get(path + day).status_code == 200


def test_a_reload_is_followed(rig, client, alert_id):
    flu = rig.streams["flu"]
    unstored = Stream(flu.settings.model_copy(update={"name": "new"}), flu.geography)
    rig.streams = {"new": unstored}
    assert every(client, "/api/v1/streams") == every(client, "/api/v1/alerts") == []
    assert "no longer" in client.get(f"/api/v1/alerts/{alert_id}").json()["detail"]
    renamed = replace(flu.geography, ids=tuple(f"x{each}" for each in IDS))
    rig.streams = {"flu": replace(flu, geography=renamed)}
    for page in ("/", "/streams/flu", f"/alerts/{alert_id}"):
        assert client.get(page).status_code == 200


def test_the_openapi_document_and_the_manual_have_every_route(client):
    document = client.get("/api/v1/openapi.json").json()
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text()
    assert len(document["paths"]) == 11
    for path, operations in document["paths"].items():
        for method in operations:
            assert f"`{method.upper()} {path.removeprefix('/api/v1')}`" in manual
    assert client.get("/docs").status_code == client.get("/redoc").status_code == 404
