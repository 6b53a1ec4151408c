"""The scans of what the cases are like, from a line list to an alert."""

import json
from contextlib import closing
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from surveil.cli import app
from surveil.config.loader import load_settings
from surveil.config.streams import Stream, StreamSettings
from surveil.daemon.main_loop import Daemon
from surveil.detection.context import Context
from surveil.detection.detectors import run_detector
from surveil.domain.forecasts import Series
from surveil.domain.snapshots import Cases, Snapshot
from surveil.evaluation.simulation import grid
from tests.cli.scanned import FIRST, IDS, result_of, run, write_town
from tests.daemon.rig import PATIENCE, configure, delivered, instant

DETECTORS = ["bernoulli", "ordinal", "density-ratio"]
LEVELS = ["mild", "moderate", "severe"]
SETTINGS = ("categories=mild,moderate,severe", "value_name=age", "period=week")


def patients(weeks=24, weekly=8, seed=1):
    """Each one's week and location, and a severity from which all that is reported follows."""
    rng = np.random.default_rng(seed)
    sizes = rng.poisson(weekly, weeks * len(IDS))
    week, place = np.divmod(np.arange(len(sizes)).repeat(sizes), len(IDS))
    return SimpleNamespace(week=week, place=place, severity=rng.normal(size=len(week)))


def outbreak(weeks=24, lasting=2, shift=2.5, **options):
    cases = patients(weeks, **options)
    cases.severity += shift * (cases.place < 2) * (cases.week >= weeks - lasting)
    return cases


def write_list(folder, cases):
    """The more severe are younger, and test positive."""
    files = write_town(folder, np.zeros((1, len(IDS))))
    rows = [
        f"case-{i},{IDS[place]},{FIRST + timedelta(7 * int(week))},{41 - 12 * severity:.4f},"
        f"{LEVELS[np.searchsorted([0.3, 1.2], severity)]},{int(severity > 0.9)}"
        for i, (week, place, severity) in enumerate(zip(*vars(cases).values(), strict=True))
    ]
    files[0].write_text("\n".join(["case_id,location,date,value,category,outcome", *rows, ""]))
    return files


def clusters(folder, cases, detector, *settings):
    result = result_of(write_list(folder, cases), detector, *SETTINGS, *settings)
    assert result["status"] == "ok", result["reason"]
    return result["clusters"]


def local_alerts(found):
    return [c["locations"] for c in found if c["alert"] and not c["region_wide"]]


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_sudden_change_everywhere_is_no_local_cluster(tmp_path, detector):
    cases = patients(weekly=3)
    cases.severity += 3 * (cases.week >= 22)
    found = clusters(tmp_path, cases, detector)
    assert (found[0]["region_wide"], found[0]["alert"], local_alerts(found)) == (True, True, [])


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_change_in_kind_is_one_cluster_that_says_what_changed(tmp_path, detector):
    cases = outbreak()
    found = clusters(tmp_path, cases, detector)
    assert local_alerts(found) == [["00", "01"]]
    assert found[0]["start"] == "2024-06-03"
    inside = cases.severity[(cases.place < 2) & (cases.week >= 22)]
    words = {
        "bernoulli": "% positive inside, ",
        "ordinal": '% "severe" inside, ',
        "density-ratio": f"median age {np.median(41 - 12 * inside):.0f} inside, ",
    }
    assert words[detector] in found[0]["summary"]
    assert found[0]["summary"].endswith("there before.")
    assert found[0]["observed"] == (
        (inside > 0.9).sum() if detector == "bernoulli" else len(inside)
    )


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_place_that_was_always_different_stands_out_only_in_the_published_scans(
    tmp_path, detector
):
    cases = outbreak(lasting=24)
    assert not any(cluster["alert"] for cluster in clusters(tmp_path, cases, detector))
    for setting, start in (("comparison=all", "2024-05-20"), ("windows=spatial", "2024-01-01")):
        top = clusters(tmp_path, cases, detector, setting)[0]
        assert (top["locations"], top["start"], top["alert"]) == (["00", "01"], start, True)


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_change_everywhere_is_one_finding_about_the_region(tmp_path, detector):
    cases = patients(weekly=40, weeks=14)
    cases.severity += 0.7 * (cases.week == 13)
    alerts = [cluster for cluster in clusters(tmp_path, cases, detector) if cluster["alert"]]
    assert [(c["region_wide"], c["start"]) for c in alerts] == [(True, "2024-04-01")]
    assert " now, " in alerts[0]["summary"]


def test_a_region_that_always_swings_is_judged_by_its_swings(tmp_path):
    cases = patients(weekly=20)
    cases.severity += 0.5 * np.sin(2.0 * cases.week)
    assert not any(cluster["alert"] for cluster in clusters(tmp_path, cases, "density-ratio"))


@pytest.mark.parametrize("weeks", [1, 24])
def test_a_large_outbreak_does_not_make_the_other_places_look_odd(tmp_path, weeks):
    cases = outbreak(weeks, lasting=1, shift=4, weekly=200 if weeks == 1 else 40)
    assert local_alerts(clusters(tmp_path, cases, "density-ratio")) == [["00", "01"]]


def test_a_change_in_spread_is_told_as_one_despite_a_wild_value(tmp_path):
    cases = patients(weekly=20)
    cases.severity *= np.where((cases.place == 5) & (cases.week >= 21), 3, 1)
    cases.severity[-1] = -800
    found = clusters(tmp_path, cases, "density-ratio")
    assert local_alerts(found) == [["05"]]
    assert "interquartile range" in found[0]["summary"]


def test_values_without_a_logarithm_are_left_out_and_it_is_said(tmp_path):
    files = write_list(tmp_path, outbreak())
    result = result_of(files, "density-ratio", *SETTINGS, "density_ratio.tilt=linear-log")
    assert "0 or less" in result["details"]["left_out"]
    assert result["clusters"][0]["locations"] == ["00", "01"]


def test_counts_with_denominators_give_kulldorffs_ratio_and_twice_that(tmp_path):
    files, counts = write_town(tmp_path, np.zeros((1, 16))), [4] + [1] * 15
    rows = [f"{id_},2024-01-01,{count},4" for id_, count in zip(IDS, counts, strict=True)]
    files[0].write_text("\n".join(["location,date,count,denominator", *rows]))
    ratio = 15 * np.log(1 / 4) + 45 * np.log(3 / 4) - 19 * np.log(19 / 64) - 45 * np.log(45 / 64)
    top = result_of(files, "bernoulli", "period=week")["clusters"][0]
    assert (top["observed"], top["score"]) == (4, pytest.approx(ratio))
    assert "100% positive inside, 25% elsewhere" in top["summary"]
    twice = result_of(files, "density-ratio", "period=week", "density_ratio.min_cases=1")
    assert twice["clusters"][0]["score"] == pytest.approx(2 * ratio)


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_denominators_controls_are_not_called_cases(tmp_path, detector):
    files, counts = write_town(tmp_path, np.zeros((1, 16))), [121] + [40] * 15
    rows = [f"{id_},2024-01-01,{count},400" for id_, count in zip(IDS, counts, strict=True)]
    files[0].write_text("\n".join(["location,date,count,denominator", *rows]))
    top = result_of(files, detector, "period=week")["clusters"][0]
    assert (top["observed"], top["relative_risk"]) == (121, pytest.approx(121 / 40))
    assert top["summary"].startswith("121 ")


@pytest.mark.parametrize("detector", DETECTORS)
def test_no_case_is_given_away(tmp_path, detector):
    cases = outbreak(weekly=1.2, shift=9)
    files = write_list(tmp_path, cases)
    text = run(*files, "--json", "--detector", detector, settings=SETTINGS).stdout
    assert "case-" not in text
    assert not any(f"{41 - 12 * severity:.4f}" in text for severity in cases.severity)
    for cluster in json.loads(text)["results"][0]["clusters"]:
        assert not cluster["members"]
        assert "100%" not in cluster["summary"]


def test_a_cluster_of_a_few_cases_is_neither_described_nor_an_alert(tmp_path):
    cases = patients(weeks=1, weekly=60)
    keep = (cases.place > 0) | (np.arange(len(cases.place)) < 4)
    cases = SimpleNamespace(**{name: column[keep] for name, column in vars(cases).items()})
    cases.severity = np.where(cases.place == 0, 3, -1)
    top = clusters(tmp_path, cases, "bernoulli")[0]
    assert (top["locations"], top["alert"]) == (["00"], False)
    assert top["p_value"] < 0.01
    assert top["summary"].endswith("too few to describe.")


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_scan_that_does_not_apply_says_what_it_needs(tmp_path, detector):
    plain = result_of(write_town(tmp_path, np.ones((3, 16))), detector)
    assert (plain["status"], plain["reason"][:16]) == ("skipped", "needs cases with")
    rows = [f"00,2024-01-01,{level}" for level in LEVELS]
    (tmp_path / "counts.csv").write_text("\n".join(["location,date,category", *rows]))
    assert "`categories`" in result_of([tmp_path / "counts.csv"], detector, "period=week")["reason"]


def test_a_backtest_opens_one_alert_and_the_daemon_the_same(tmp_path):
    files, quick = write_list(tmp_path, outbreak(weeks=14)), {"replicates": 99, "p_value": 0.001}
    settings = [*SETTINGS, *(f"{key}={value}" for key, value in quick.items())]
    options = [f"--set={s}" for s in settings] + [f"--detector={name}" for name in DETECTORS]
    arguments = ["backtest", *map(str, files), "--json", "--workers=1", "--from=2024-04-01"]
    done = CliRunner().invoke(app, [*arguments, *options], catch_exceptions=False)
    (opened,) = json.loads(done.stdout)["events"]
    assert (opened["locations"], sorted(opened["detectors"])) == (["00", "01"], sorted(DETECTORS))

    stream = {"categories": LEVELS, "value_name": "age", "detectors": DETECTORS, **quick}
    config = configure(tmp_path / "daemon", locations=files[2], name="reported", **stream)
    with closing(Daemon(load_settings(config, {}), lambda: instant("2024-04-09"))) as daemon:
        files[0].rename(config.parent / "drop" / "cases.csv")
        daemon.settle(PATIENCE)
    assert [event["summary"] for event in delivered(config.parent)] == [opened["summary"]]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(25))
def test_odd_streams_give_finite_figures_or_a_reason(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    shape, size = (pick(1, 2, 7, 30), pick(1, 2, 3) ** 2), pick(0, 1, 9, 60, 900)
    rows, columns = (rng.integers(length, size=size) for length in shape)
    draws = rng.normal(size=size) + pick(0, 9) * (columns == 0) * (rows == shape[0] - 1)
    values = pick(draws, draws.round(), 1.0 * columns, 1.0 * rows, 1.0 * (draws > 1), 0 * draws)
    values = pick(values, values * 1e-9, 1e11 + values, np.exp(values).clip(max=1e12))
    counts = np.bincount(rows * shape[1] + columns, minlength=np.prod(shape)).reshape(shape) * 1.0
    settings = StreamSettings(
        name="s",
        period="week",
        detectors=DETECTORS,
        max_duration=2,
        min_duration=pick(1, 2),
        direction=pick("high", "low", "both"),
        comparison=pick("usual", "usual", "all"),
        windows=pick("space-time", "space-time", "spatial", "temporal"),
        density_ratio={"tilt": pick("linear", "quadratic", "linear-log"), "min_cases": pick(1, 5)},
    )
    stream, cases = (
        Stream(settings, grid(round(shape[1] ** 0.5))),
        Cases(rows, columns, {"value": values}),
    )
    series = Series(stream.calendar, 105_000, counts, exposure=counts * rng.integers(0, 3, shape))
    snapshot = Snapshot(0, series, pick(cases, cases, None))
    for detector in DETECTORS:
        search, whole = (run_detector(Context(stream, snapshot, n), detector) for n in (0, 19))
        assert whole.reason or whole.status == "ok"
        assert [f.score for f in search.findings] == [f.score for f in whole.findings]
        for finding in whole.findings:
            assert 0 < finding.p_value <= 1
            assert finding.locations
            assert "nan" not in json.dumps([finding.figures(), finding.change], allow_nan=False)
