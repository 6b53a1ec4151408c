import csv
import json

import pytest
from openpyxl import load_workbook

from surveil.domain.errors import InputError
from tests.cli.scanned import QUICK, result_of, run, usual_counts, write_shapes, write_town

POPULATION = ("--detector", "population")


@pytest.fixture
def files(tmp_path):
    counts = usual_counts()
    counts[-2:, :2] += 20
    return write_town(tmp_path, counts)


def rename(files, name):
    files[2].write_text(files[2].read_text().replace("Place 00", name))


def test_the_table_gives_the_verdict_and_shows_names_as_they_are(files):
    rename(files, "[bold]A[/x] :smile: \x1b[2J")
    done = run(*files, *POPULATION, settings=QUICK)
    assert "population: 1 alert (study period from 2024-02-26)" in done.stdout
    assert done.stdout.count(r"[bold]A[/x] :smile: \x1b[2J") >= 2
    assert "\x1b" not in done.stdout
    assert "inferred the period week" in done.stderr


def test_a_cluster_that_is_no_alert_says_why(files):
    done = run(*files, *POPULATION, "--as-of", "2024-12-01", settings=(*QUICK, "p_value=0.001"))
    assert "No alert: its p-value is above 0.001." in done.stdout


def test_secondary_clusters_with_a_p_value_of_one_are_left_out(files):
    clusters = result_of(files, "population")["clusters"]
    assert all(cluster["p_value"] < 1 for cluster in clusters)


@pytest.mark.parametrize(
    ("as_of", "notice"),
    [
        ("2023-06-01", "before the file begins, on 2024-01-01"),
        ("2025-W20", "the counts of the last 12 weeks are missing"),
    ],
)
def test_a_date_outside_the_data_is_no_all_clear(files, as_of, notice):
    done = run(*files, *POPULATION, "--as-of", as_of, "--json", settings=(*QUICK, "absent=missing"))
    assert json.loads(done.stdout)["results"][0]["status"] == "skipped"
    assert notice in done.stderr


@pytest.mark.parametrize("as_of", ["yesterday", "9999-12-31", "0001-01-01"])
def test_a_bad_date_is_refused_by_the_options_name(files, as_of):
    with pytest.raises(InputError, match=r"^--as-of: "):
        run(*files, "--as-of", as_of)


def test_one_stream_of_a_line_list_is_scanned(tmp_path):
    rows = [f"a,2024-01-{day:02}" for day in (*range(1, 29), *[28] * 9)] + ["b,2024-02-01"]
    (tmp_path / "cases.csv").write_text("\n".join(["stream,date", *rows]))
    result = result_of([tmp_path / "cases.csv", "--stream", "a"], "population")
    assert result["clusters"][0]["summary"].startswith("10 a cases")
    with pytest.raises(InputError, match="--stream"):
        run(tmp_path / "cases.csv")


def test_exports_hold_the_cluster_with_ids_and_names_as_text(files, tmp_path):
    rename(files, "=1+1")
    outputs = [f"--output={tmp_path}/out.{ending}" for ending in ("csv", "xlsx", "geojson")]
    top = result_of(files, "population", options=outputs)["clusters"][0]
    with (tmp_path / "out.csv").open(newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["locations"], row["names"]) == ("00; 01", "'=1+1; Place 01")
    assert float(row["score"]) == top["score"]
    members = load_workbook(tmp_path / "out.xlsx")["Members"]
    assert [(c.value, c.data_type) for c in members[2][2:4]] == [("00", "s"), ("=1+1", "s")]
    feature = json.loads((tmp_path / "out.geojson").read_text())["features"][0]
    assert feature["geometry"] == {"type": "MultiPoint", "coordinates": [[0, 0], [0.09, 0]]}
    assert feature["properties"]["observed"] == top["observed"]


def test_shapes_alone_give_the_locations_and_the_exported_outlines(files, tmp_path):
    files[2], output = write_shapes(tmp_path), tmp_path / "out.geojson"
    result_of(files, "permutation", options=["--output", output])
    geometry = json.loads(output.read_text())["features"][0]["geometry"]
    assert (geometry["type"], len(geometry["coordinates"])) == ("MultiPolygon", 2)


@pytest.mark.parametrize("position", [0, 2])
def test_an_export_never_overwrites_an_input(files, position):
    with pytest.raises(InputError, match="would overwrite an input"):
        run(*files, "--output", files[position])


def test_a_latent_model_looks_back_over_the_study_period_and_is_drawn(tmp_path):
    counts, plot = usual_counts(), tmp_path / "fit.svg"
    counts[40:44] += 5
    options = ["--retrospective", "--plot", plot]
    result = result_of(
        write_town(tmp_path, counts), "latent-temporal", "study_period=50", options=options
    )
    assert result["details"]["study_start"] == "2024-03-11"
    assert (result["clusters"][0]["start"], result["clusters"][0]["end"]) == (
        "2024-10-07",
        "2024-11-03",
    )
    assert "<svg" in plot.read_text()


def test_a_silent_location_is_told_as_a_problem(tmp_path):
    counts = usual_counts(mean=20)
    counts[-4:, 3] = 0
    done = run(*write_town(tmp_path, counts), *POPULATION, settings=QUICK)
    assert "Reports from Place 03 have gone silent" in done.stdout
