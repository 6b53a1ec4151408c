import json

import numpy as np
import pytest

from surveil.cli.load import import_
from surveil.cli.scan import scan
from tests.cli.scanned import IDS, result_of, write_town
from tests.daemon.rig import configure, query
from tests.shared import shared


def test_scan_finds_trousdale_county(capsys):
    data = shared("data/covid_us_counties")
    scan(data / "counts.csv.gz", data / "locations.csv", "2020-05-01", as_json=True)
    output = json.loads(capsys.readouterr().out)
    assert output["as_of"] == "2020-05-02"
    assert any(
        "47169" in c["locations"] and c["alert"] for c in output["results"][0]["clusters"][:3]
    )


def test_a_short_history_is_skipped_with_the_reason(tmp_path, capsys):
    (tmp_path / "c.csv").write_text("date,count\n2024-01-01,1\n2024-01-08,2\n2024-01-15,0\n")
    scan(tmp_path / "c.csv", as_json=True)
    results = json.loads(capsys.readouterr().out)["results"]
    assert {(r["status"], r["reason"]) for r in results} == {
        ("skipped", "needs 12 weeks of history, has 3")
    }
    scan(tmp_path / "c.csv")
    assert "`--detector ears` needs less" in capsys.readouterr().out


@pytest.mark.parametrize("weeks", [1, 3])
def test_expected_values_need_no_history(tmp_path, weeks):
    files = write_town(tmp_path, np.zeros((1, 16)))
    rows = [
        f"{id_},2024-01-{1 + 7 * week:02},{40 if (id_, week + 1) == ('05', weeks) else 2},2"
        for week in range(weeks)
        for id_ in IDS
    ]
    files[0].write_text("\n".join(["location,date,count,expected", *rows]))
    for detector in ("poisson", "negbin", "negbin-lr", "latent-spatial", "latent-temporal"):
        top = result_of(files, detector, "period=week")["clusters"][0]
        assert (top["observed"] - top["expected"], "05" in top["locations"]) == (38, True)


def test_measles_in_leer_is_found_after_a_short_history(capsys):
    data = shared("data/measles_weser_ems")
    scan(data / "counts.csv", data / "locations.csv", "2001-04-15", as_json=True)
    top = json.loads(capsys.readouterr().out)["results"][0]["clusters"][0]
    assert top["alert"]
    assert "03457" in top["locations"]


def test_importing_twice_stores_once(tmp_path):
    (tmp_path / "c.csv").write_text("date,count\n2024-01-01,1\n2024-01-08,NA\n")
    for _ in range(2):
        import_(tmp_path / "c.csv", "s", configure(tmp_path))
    assert query(tmp_path, "select count from reports") == [(1,), (None,)]


def test_the_first_outbreaks_of_measles_do_not_silence_the_next(capsys):
    data = shared("data/measles_weser_ems")
    scan(data / "counts.csv", data / "locations.csv", "2001-12-23", as_json=True)
    top = json.loads(capsys.readouterr().out)["results"][0]["clusters"][0]
    assert (top["locations"], top["alert"]) == (["03457"], True)
