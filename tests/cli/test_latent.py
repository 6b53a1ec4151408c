import json
from datetime import date, timedelta
from xml.etree import ElementTree

import numpy as np
import pytest

from studies.latent_series import BRUCELLOSIS, BRUCELLOSIS_BEFORE, HEMOPTYSIS_DAYS
from surveil.domain.errors import InputError
from tests.cli.scanned import QUICK, result_of, run, usual_counts, write_shapes, write_town
from tests.shared import shared

BACK = ("--retrospective",)
TIME, SPACE = ("--detector", "latent-temporal"), ("--detector", "latent-spatial")
SVG = "{http://www.w3.org/2000/svg}"


def table(folder, header, rows):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    (folder / "table.csv").write_text("\n".join(lines))
    return [folder / "table.csv"]


def texts(path):
    return [each.text for each in ElementTree.parse(path).iter(f"{SVG}text") if each.text]


@pytest.fixture
def town(tmp_path):
    """Places 00, 01 and 04 are raised in the last three weeks."""
    counts = usual_counts()
    counts[-3:, [0, 1, 4]] += 40
    return write_town(tmp_path, counts)


@pytest.fixture
def points(tmp_path):
    rng = np.random.default_rng(1)
    spots = np.vstack([rng.random((200, 2)), rng.uniform(0.6, 0.8, (80, 2))]).round(4).tolist()
    rows = [(i, date(2024, 1, 1) + timedelta(i % 30), *spot) for i, spot in enumerate(spots)]
    return table(tmp_path, "case_id,date,lat,lon", [*rows, ("x1", "2024-01-05", "", "")])


def test_the_newport_outbreak_is_dated_as_it_runs_and_once_it_is_over():
    data = shared("data/salm_newport")
    files = [data / "counts.csv", "--locations", data / "locations.csv"]
    (cluster,) = result_of(files, "latent-temporal", options=("--as-of", "2011-11-07"))["clusters"]
    assert cluster["alert"]
    assert cluster["details"]["likely_start"] in ("2011-10-31", "2011-11-07")
    assert cluster["details"]["start_interval"][0] == "2011-10-31"
    after = run(*files, *TIME, "--as-of", "2011-12-05", settings=QUICK).stdout
    assert "no alert" in after
    assert "The last outbreak ended on 2011-11-27." in after


def test_meningococcal_type_b_clusters_around_aachen(tmp_path):
    data = shared("data/imd_events")
    header, *rows = (data / "events.csv").read_text().splitlines()
    files = table(tmp_path, header, ([row] for row in rows if row.endswith(",B")))
    result = result_of(
        [*files, "--locations", data / "locations.csv"], "latent-spatial", options=BACK
    )
    best = result["clusters"][0]
    assert (result["baseline"], best["alert"]) == ("population", True)
    # The city and district of Aachen, Düren and Heinsberg.
    assert sorted(best["locations"]) == ["05313", "05354", "05358", "05370"]


def test_a_list_of_event_dates_gives_the_papers_hemoptysis_fit(tmp_path):
    days = enumerate(date(1994, 12, 31) + timedelta(day) for day in HEMOPTYSIS_DAYS)
    settings = ("study_period=365", "latent_temporal.alternative=two-sided")
    options = (*BACK, "--as-of", "1995-12-31")
    files = table(tmp_path, "case_id,date", days)
    (cluster,) = result_of(files, "latent-temporal", *settings, options=options)["clusters"]
    assert (cluster["start"], cluster["end"], cluster["alert"]) == (
        "1995-02-26",
        "1995-04-20",
        False,
    )
    assert (cluster["relative_risk"], cluster["p_value"]) == pytest.approx((1.964, 0.27), abs=0.005)


@pytest.mark.parametrize(
    ("settings", "alpha"),
    [
        ((), 6.860),
        (("background=flat",), 5.579),
        (("background=flat", "method=mcem", "gamma_shapes=1,2", "bounds=mode"), 5.579),
        (("criterion=aic", "replicates=19"), 6.860),
    ],
)
def test_settings_reach_the_fit_of_brucellosis(tmp_path, settings, alpha):
    weeks = (date(2004, 1, 5) + timedelta(weeks=week) for week in range(52))
    rows = zip(weeks, BRUCELLOSIS.astype(int), BRUCELLOSIS_BEFORE, strict=True)
    given = [
        f"latent_temporal.{each}" for each in ("dispersion=poisson", "clusters=0-1", *settings)
    ]
    result = result_of(
        table(tmp_path, "date,count,expected", rows), "latent-temporal", *given, options=BACK
    )
    (cluster,) = result["clusters"]
    assert (cluster["start"], cluster["end"]) == ("2004-11-01", "2004-11-21")
    assert cluster["relative_risk"] == pytest.approx(alpha, rel=0.02)
    assert (cluster["p_value"] == pytest.approx(0.05)) == ("replicates=19" in settings)
    assert [row["clusters"] for row in result["details"]["fits"][0]["table"]] == [0, 1]


@pytest.mark.parametrize("options", [TIME, SPACE, TIME + BACK, SPACE + BACK])
def test_the_table_of_k_is_printed_and_the_fit_is_drawn(town, tmp_path, options):
    lines = run(*town, *options, "--plot", tmp_path / "p.svg", settings=QUICK).stdout.splitlines()
    header = next(i for i, line in enumerate(lines) if "log likelihood" in line)
    assert lines[header].split()[3:5] == ["AIC", "BIC"]
    assert [line.split()[0] for line in lines[header + 1 : header + 4]] == ["1", "2", "3"]
    assert any("BIC chooses k = 1" in text for text in texts(tmp_path / "p.svg"))
    assert any(text.startswith("A × ") for text in texts(tmp_path / "p.svg"))
    assert "nan" not in (tmp_path / "p.svg").read_text()


def test_looking_back_over_locations_allows_for_their_number(town):
    settings = ("latent_temporal.over=locations", "latent_temporal.clusters=1")
    result = result_of(town, "latent-temporal", *settings, options=BACK)
    alerts = [cluster for cluster in result["clusters"][:3] if cluster["alert"]]
    assert sorted(cluster["locations"] for cluster in alerts) == [["00"], ["01"], ["04"]]
    own = result["details"]["fits"][0]["p_value"]
    assert alerts[0]["p_value"] == pytest.approx(16 * own, rel=1e-6, abs=0)


@pytest.mark.parametrize("limit", ["max_locations=1", "max_share=0.1", "max_radius=5"])
@pytest.mark.parametrize("options", [(), BACK])
def test_a_size_limit_holds_for_the_search_and_the_fit(town, limit, options):
    result = result_of(town, "latent-spatial", f"latent_spatial.{limit}", options=options)
    for clusters in (result["clusters"][:3], result["details"]["fits"][0]["clusters"]):
        assert sorted(cluster["locations"] for cluster in clusters) == [["00"], ["01"], ["04"]]


def test_names_stay_text_in_a_page_that_needs_nothing_else(town, tmp_path):
    town[2].write_text(town[2].read_text().replace("Place 00", "<script>\x07&"))
    settings = (*QUICK, f"shapes={write_shapes(tmp_path)}", "latent_temporal.over=locations")
    run(*town, *TIME, *SPACE, "--plot", tmp_path / "p.html", settings=settings)
    page = (tmp_path / "p.html").read_text()
    assert "&lt;script&gt; &amp;" in page
    assert not any(word in page for word in ("<script", "\x07", "href", "src=", "url("))
    assert (
        len(
            ElementTree.fromstring(page[page.index("<svg") : page.index("<h2>")]).findall(f"{SVG}g")
        )
        == 4
    )


@pytest.mark.parametrize("region", ["[[0, 0], [1, 1]]", "islands.geojson"])
def test_cases_are_fitted_at_their_own_points_in_a_region(points, tmp_path, monkeypatch, region):
    halves = [[[[x, 0], [x + 0.5, 0], [x + 0.5, 1], [x, 1], [x, 0]]] for x in (0, 0.5)]
    islands = {"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": halves}}
    (tmp_path / "islands.geojson").write_text(json.dumps(islands))
    monkeypatch.chdir(tmp_path)
    settings = [f"latent_spatial.{each}" for each in (f"region={region}", "grid=400", "clusters=1")]
    result = result_of(points, "latent-spatial", *settings, options=(*BACK, "--plot", "p.svg"))
    (cluster,) = result["clusters"]
    assert cluster["alert"]
    assert cluster["details"]["centre"] == pytest.approx([0.7, 0.7], abs=0.06)
    assert any("without coordinates were left out: 1." in text for text in texts("p.svg"))


def test_points_outside_the_region_are_counted_but_not_quoted(points):
    with pytest.raises(InputError, match=r"region: \d+ of the 280 points lie outside the region"):
        result_of(
            points, "latent-spatial", "latent_spatial.region=[[0, 0], [0.5, 1]]", options=BACK
        )


@pytest.mark.parametrize(
    ("counts", "said"),
    [([0, 1, 0, 0], "needs at least two cases"), ([0, 9, 0, 0], "do not bound the rate ratio")],
)
def test_too_few_cases_and_cases_in_one_period_give_a_stated_result(tmp_path, counts, said):
    files = table(tmp_path, "date,count", ((f"2024-01-0{i + 1}", n) for i, n in enumerate(counts)))
    assert said in run(*files, *TIME, *BACK, "--plot", tmp_path / "p.svg").stdout
    assert any(said in text for text in texts(tmp_path / "p.svg"))


@pytest.mark.parametrize(
    ("options", "setting", "message"),
    [
        ((*TIME, "--plot", "p.png"), "lag=0", ".svg or .html"),
        (("--detector", "poisson", "--plot", "p.svg"), "lag=0", "Add --detector latent"),
        ((*TIME, "--plot", "p.svg"), "latent_temporal.clusters=0", "no fit to draw"),
        (TIME, "latent_temporal.dispersion=-1", "auto, poisson or a number"),
        (TIME, "latent_temporal.gamma_shapes=2,2", "Set `method` to mcem"),
        (TIME, "latent_temporal.groups.a=00", "Set it to groups"),
    ],
)
def test_bad_options_are_refused_with_the_way_out(town, options, setting, message):
    with pytest.raises(InputError, match=message):
        run(*town, *options, settings=(*QUICK, setting))
