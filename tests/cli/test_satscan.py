"""SaTScan's files and parameter files, through the command."""

import json
import math

import pytest

from surveil.domain.errors import InputError
from tests.cli.scanned import QUICK, run
from tests.shared import shared

PARAMETERS = """\
[Input]
;a comment
CaseFile=C:\\Users\\me\\town.cas
CoordinatesFile=town.geo
CoordinatesType=0
PopulationFile=town.pop
PrecisionCaseTimes=3
StartDate=2024/1/1
EndDate=2024/1/10
[Analysis]
AnalysisType=4
TimeAggregationUnits=3
TimeAggregationLength=1
MonteCarloReps=99
"""


@pytest.fixture
def town(tmp_path):
    """Four places with a case a day. On the last two days, "Old Town" has 10 more."""
    places = ['"Old Town"', "b", "c", "d"]
    cases = [f"{place} 1 2024/1/{day}" for place in places for day in range(1, 11)]
    files = {
        "cas": [*cases, '"Old Town"\t10\t1/9/2024', "", '"Old Town" 10 2024-01-10'],
        "geo": [f"{place} {100 * 2**i} 0" for i, place in enumerate(places)],
        "pop": [f"{place} 2024 1000" for place in places],
        "prm": PARAMETERS.splitlines(),
    }
    for ending, lines in files.items():
        (tmp_path / f"town.{ending}").write_text("\r\n".join(lines), encoding="utf-8-sig")
    return tmp_path / "town.prm"


def clusters_of(parameters, *settings):
    done = run("--satscan", parameters, "--json", settings=settings)
    return json.loads(done.stdout)["results"][0]["clusters"]


def rewrite(town, ending, text):
    town.with_suffix(ending).write_text(text.replace("|", "\n"))


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("nycfever_stp", "plain"),
        ("nycfever_stp", "dow"),
        ("nm_poisson_prospective", "circular"),
        *(("nm_poisson_spatial", name) for name in ("circular", "circular_xy", "elliptic")),
        ("nm_poisson_spatial", "elliptic_nopenalty"),
        ("nhumberside_bernoulli", "spatial"),
        ("maryland_ordinal", "spatial"),
    ],
)
def test_a_parameter_file_gives_satscans_clusters(case, name):
    folder = shared(f"reference/satscan/{case}")
    listed = json.loads((folder / "expected.json").read_text())["runs"][name]["clusters"]
    ours = {frozenset(c["locations"]): c for c in clusters_of(folder / f"{name}.prm")}
    assert max(c["score"] for c in ours.values()) == pytest.approx(score_of(listed[0]), abs=1e-6)
    for theirs in (cluster for cluster in listed if cluster["p_value"] < 0.99):
        own, p = ours[frozenset(theirs["location_ids"])], theirs["p_value"]
        assert own["score"] == pytest.approx(score_of(theirs), abs=1e-6)
        assert own["p_value"] == pytest.approx(p, abs=4 * math.sqrt(2 * p * (1 - p) / 999))
        if theirs.get("time_frame"):
            assert [own["start"], own["end"]] == theirs["time_frame"]


def score_of(cluster):
    return cluster.get("test_statistic") or cluster["log_likelihood_ratio"]


def test_the_poisson_model_by_hand(town):
    top = clusters_of(town)[0]
    assert (top["locations"], top["start"], top["observed"]) == (["Old Town"], "2024-01-09", 22)
    assert top["score"] == pytest.approx(22 * math.log(22 / 3) + 38 * math.log(38 / 57))
    assert top["recurrence_days"] == pytest.approx(1 / top["p_value"])


def test_the_same_files_serve_as_a_streams_tables(town):
    files = [town.with_suffix(".cas"), "--locations", town.with_suffix(".geo")]
    files += ["--populations", town.with_suffix(".pop"), "--detector", "population"]
    done = run(*files, "--json", settings=QUICK)
    top = json.loads(done.stdout)["results"][0]["clusters"][0]
    assert top["score"] == pytest.approx(clusters_of(town)[0]["score"])
    assert "read as x and y" in done.stderr
    assert "the month comes first" in done.stderr


def test_the_first_interval_takes_in_the_days_left_over(town):
    rewrite(town, ".cas", "b 30 2024/1/1|c 5 2024/1/9")
    top = clusters_of(town, "AnalysisType=3", "TimeAggregationLength=3")[0]
    assert (top["start"], top["end"]) == ("2024-01-01", "2024-01-04")


def test_a_population_for_one_day_holds_for_that_whole_day(town):
    rewrite(town, ".pop", "b 2024/1/1 100|b 2024/1/10 900")
    rewrite(town, ".cas", "b 50 2024/1/10")
    top = clusters_of(town, "AnalysisType=6")[0]
    assert top["expected"] == pytest.approx(50 * 900 / 5000)


@pytest.mark.parametrize(("model", "expected"), [(0, 12 / 20), (2, 10 * 10 / 12)])
def test_covariates_are_adjusted_for(town, model, expected):
    rewrite(town, ".cas", "b 10 24/1/10 old|c 2 24/1/1 old|d 500 24/1/2 young")
    rewrite(town, ".pop", "b 24 1 old|c 24 1 old|d 24 9 young|c 24 9 young")
    top = clusters_of(town, f"ModelType={model}")[0]
    assert (top["locations"], top["expected"]) == (["b"], pytest.approx(expected))


def test_generic_times_in_a_csv_file_with_listed_neighbours(town):
    rewrite(town, ".cas", "time,place|-3,a|-2,b|-1,c|0,d|1,d|" + "2,b|2,c|" * 2)
    rewrite(town, ".geo", "a|b c d|d")
    imported = ("SourceType=0", "SourceDelimiter=,", "SourceFieldMap=2,oneCount,1")
    settings = [f"CaseFile-{each}" for each in (*imported, "SourceFirstRowHeader=y")]
    settings += ["UseNeighborsFile=y", "NeighborsFilename=town.geo", "ModelType=2"]
    settings += ["PrecisionCaseTimes=4", "TimeAggregationUnits=4", "StartDate=-3", "EndDate=2"]
    top = clusters_of(town, *settings, "MaxSpatialSizeInPopulationAtRisk=70")[0]
    assert (top["locations"], top["start"], top["observed"]) == (["b", "c"], 2, 4)


def test_every_setting_that_would_change_the_result_is_named(town):
    settings = ["ModelType=5", "UseGridFile=y", "TimeTrendAdjustmentType=3", "CaseFile2=b.cas"]
    with pytest.raises(InputError) as refusal:
        clusters_of(town, *settings)
    assert all(setting in str(refusal.value) for setting in settings)


def test_settings_that_only_add_to_the_result_are_named_and_passed_over(town):
    town.write_text(PARAMETERS + "ReportGiniClusters=y\nOutputShapefiles=y\nNovelty=1\n")
    done = run("--satscan", town)
    assert all(key in done.stderr for key in ("ReportGiniClusters", "OutputShapefiles", "Novelty"))
    assert "ALERT: 22 cases in Old Town from 2024-01-09 to 2024-01-10" in done.stdout


@pytest.mark.parametrize(
    ("ending", "text", "cause"),
    [
        (".cas", "b 1 2024/1/1|e 1 2024/1/1", 'line 2: location "e" is not in town.geo'),
        (".cas", "b 1 2024/2/1", "line 1: .* outside the study period"),
        (".cas", "b 1 2024/1", "names no day"),
        (".cas", "b 1 13/1/2024", "not a date"),
        (".cas", "b 1.5 2024/1/1", "not a whole number"),
        (".cas", "b 2.000 2024/1/1", "digits only"),
        (".cas", "b 1 9999/12/31", "not a date"),
        (".cas", "b,1,2024/1/1", "spaces or tabs"),
        (".cas", "b 1 2024/1/1 old", 'no people with the covariates of some cases: "old"'),
        (".cas", "b 0 2024/1/1", "has no cases"),
        (".pop", "b 2024 5", 'cases but no people in "Old Town", "c", "d"'),
        (".geo", "b 1 2|b 1 3", "line 2: .* another position"),
        (".geo", "b 1,5 2", "not a number"),
        (".cas", "Old Town\t1\t2024/1/1", "in double quotes"),
        (".prm", "", "has no settings"),
        (".prm", "CaseFile", "line 1: this is not KEY=VALUE"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(town, ending, text, cause):
    rewrite(town, ending, text)
    with pytest.raises(InputError, match=cause):
        clusters_of(town)
