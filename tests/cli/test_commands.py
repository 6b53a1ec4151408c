import json

from surveil.cli.load import import_
from surveil.cli.scan import scan
from tests.service.rig import configure, query
from tests.shared import shared


def test_scan_finds_trousdale_county(capsys):
    data = shared("data/covid_us_counties")
    scan(data / "counts.csv.gz", data / "locations.csv", "2020-05-01", as_json=True)
    output = json.loads(capsys.readouterr().out)
    assert output["as_of"] == "2020-05-02"
    assert any("47169" in c["locations"] for c in output["results"][0]["clusters"][:3])


def test_a_short_history_is_skipped_with_the_reason(tmp_path, capsys):
    (tmp_path / "c.csv").write_text("date,count\n2024-01-01,1\n2024-01-08,2\n2024-01-15,0\n")
    scan(tmp_path / "c.csv", as_json=True)
    results = json.loads(capsys.readouterr().out)["results"]
    assert all(r["status"] == "skipped" and "weeks of history" in r["reason"] for r in results)


def test_importing_twice_stores_once(tmp_path):
    (tmp_path / "c.csv").write_text("date,count\n2024-01-01,1\n2024-01-08,NA\n")
    for _ in range(2):
        import_(tmp_path / "c.csv", "s", configure(tmp_path))
    assert query(tmp_path, "select count from reports") == [(1,), (None,)]
