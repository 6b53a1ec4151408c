import csv
import io
import re

import openpyxl
import sqlalchemy as sa

from surveil.store.alerts import events
from tests.web.rig import FORMULA, WEEKS, morning


def test_every_answer_forbids_scripts_frames_and_outside_assets(client, alert_id):
    for path in ("/", f"/alerts/{alert_id}", "/nope", "/api/v1/alerts", "/static/icon.svg"):
        policy = client.get(path).headers["content-security-policy"]
        assert policy.startswith("default-src 'none'")
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy


def test_links_are_relative_so_that_a_proxy_may_add_a_prefix(client, alert_id):
    for path in ("/", "/alerts", "/streams/flu", f"/alerts/{alert_id}", "/api/v1"):
        links = re.findall(r'(?:href|src|action)="([^"]*)"', client.get(path).text)
        assert len(links) > 5
        assert all(link.startswith((".", "?", "#")) for link in links)


def test_the_list_of_alerts_follows_its_form(client, alert_id):
    assert alert_id in client.get("/alerts?stream=flu&status=open&severity=&page=99").text
    assert alert_id not in client.get("/alerts?status=closed").text


def test_the_list_can_be_downloaded_and_a_note_stays_text(rig, client, alert_id):
    client.post(f"/alerts/{alert_id}", data={"action": "acknowledge", "note": FORMULA})
    rig.reload(small_counts={"below": 5})
    (row,) = csv.DictReader(io.StringIO(client.get("/alerts.csv?kind=cluster").text))
    assert (row["alert_id"], row["notes"], row["rounded_to"]) == (alert_id, "'=1+1", "5")
    assert alert_id not in client.get("/alerts.csv?status=closed").text
    book = openpyxl.load_workbook(io.BytesIO(client.get("/alerts.xlsx").content))
    note = book["feedback"]["E2"]
    assert (note.value, note.data_type) == (FORMULA, "s")


def test_a_stream_that_stopped_long_ago_opens_at_its_last_reports(rig, client):
    rig.now = morning(WEEKS + 500)
    page = client.get("/streams/flu").text
    assert "3 to 9 Nov 2025" in page
    later = client.get("/streams/flu" + re.search(r'href="([^"]*)#cases">Later', page)[1]).text
    assert "3 to 9 Nov 2025:" not in later
    assert "Earlier" in later


def test_a_stale_feed_has_a_page_that_shows_the_missing_cases(rig, client):
    rig.now = morning(WEEKS + 3)
    rig.scan()
    (alert,) = client.get("/api/v1/alerts?kind=data_quality&stream=flu").json()["items"]
    last = client.get(f"/api/v1/alerts/{alert['alert_id']}/curve").json()["points"][-1]
    assert last["observed"] == 0
    assert last["expected"] > 20
    for settings in ({}, {"small_counts": {"below": 5}}):
        rig.reload(**settings)
        page = client.get(alert["url"]).text
        assert "Reporting of flu in the whole region" in page
        assert "An outbreak would not be seen" in page
        assert "Confirm outbreak" not in page
        assert "How unusual" not in page


def test_a_read_only_page_offers_no_form(rig, client, alert_id):
    rig.reload(http={"listen": "0.0.0.0:9477"})
    page = client.get(f"/alerts/{alert_id}").text
    assert "<form" not in page
    assert "read-only" in page


def test_a_bad_form_changes_nothing_and_says_why(client, alert_id):
    for body, cause in [
        ("note=x", "no action"),
        ("action=acknowledge&note=%ff", "UTF-8"),
        ("action=acknowledge&note=" + "x" * 4001, "4000"),
        ("action=mute&scope=stream&days=many", "days"),
        ("action=mute&scope=location:%3Cb%3E&days=1", "&lt;b&gt;"),
    ]:
        response = client.post(f"/alerts/{alert_id}", content=body)
        assert (response.status_code, cause in response.text) == (400, True), cause
    assert client.get(f"/api/v1/alerts/{alert_id}").json()["feedback"] == []
    assert client.get("/api/v1/streams/flu/mutes").json()["total"] == 0


def test_a_store_out_of_reach_is_a_reason_to_try_again(rig, client, monkeypatch):
    def fail():
        raise OSError("disk at /secret/path is gone")

    monkeypatch.setattr(rig.store, "reading", fail)
    for path in ("/", "/api/v1/alerts"):
        response = client.get(path)
        assert (response.status_code, "/secret" in response.text) == (503, False)


def test_an_alerts_further_clusters_are_listed(rig, client, alert_id):
    with rig.store.writing() as connection:
        number, body = connection.execute(sa.select(events.c.number, events.c.body)).all()[-1]
        further = body | {"locations": ["09"], "members": [], "observed": 777}
        body = body | {"details": {"clusters": [further]}}
        connection.execute(events.update().filter_by(number=number).values(body=body))
    page = client.get(f"/alerts/{alert_id}").text
    assert all(text in page for text in ("1 further cluster", "Town 9", "777"))


def test_the_total_has_an_expected_count_though_every_detector_uses_shares(client):
    (scan,) = client.get("/api/v1/streams/flu/scans?limit=1").json()["items"]
    assert 20 < scan["expected"] < 45
