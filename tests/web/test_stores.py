from contextlib import closing
from dataclasses import replace

from surveil.store.copies import copy_rows
from surveil.store.database import Store
from surveil.store.scans import scans
from tests.postgres import postgres


def test_postgresql_gives_the_same_pages_and_answers(rig, client, alert_id):
    alert = f"/alerts/{alert_id}"
    api = ("/streams/flu/series", "/streams/flu/scans", "/alerts?location=00&open=true")
    paths = ["/", "/streams/flu", alert, "/alerts.csv", *(f"/api/v1{path}" for path in api)]
    from_sqlite = [client.get(path).raise_for_status().text for path in paths]
    with postgres() as database, closing(Store(database())) as store:
        copy_rows(rig.store, store)
        rig.backend = replace(rig.backend, store=store)
        client = rig.client()
        assert [client.get(path).text for path in paths] == from_sqlite
        assert client.post(f"/api/v1{alert}/confirm").json()["review"] == "confirmed"
        assert client.get("/api/v1/alerts?location=%00").status_code == 400


def test_a_series_has_what_its_scans_expected_unless_that_is_nothing(rig, client):
    def last_point(**outcome):
        with rig.store.writing() as connection:
            for row in connection.execute(scans.select()).all():
                own = scans.update().filter_by(stream_id=row.stream_id, number=row.number)
                connection.execute(own.values(outcome=row.outcome | outcome))
        return client.get("/api/v1/streams/flu/series").json()["items"][-1]

    point = last_point(observed=70, expected=123.5)
    assert (point["observed_at_scan"], point["expected"]) == (70, 123.5)
    point = last_point(expected=0)
    assert point["observed_at_scan"] is None
    assert 20 < point["expected"] < 50
    nowcast = {"estimate": 150, "lower": 140, "upper": 170}
    late = last_point(expected=123.5, nowcast=[{"start": point["start"], **nowcast}])
    assert late == point | {"nowcast": nowcast}
