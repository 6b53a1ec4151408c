"""Every statistic, window and zone shape, as reached from a stream's settings."""

import pickle

import numpy as np
import pytest

from surveil.batch.open_files import open_files
from surveil.cli.check import check
from surveil.config.detectors import DETECTORS
from surveil.config.streams import Stream, StreamSettings
from surveil.detection.context import Context
from surveil.detection.detectors import run_detector
from surveil.detection.zones import zones_of
from surveil.domain.errors import InputError
from surveil.domain.forecasts import Forecast, Series
from surveil.domain.geography import Geography
from surveil.domain.snapshots import Snapshot
from tests.cli.scanned import IDS, result_of, usual_counts, write_shapes, write_town
from tests.daemon.rig import configure


def with_outbreak(columns=(0, 1), rows=slice(-2, None), extra=20):
    counts = usual_counts()
    counts[rows, list(columns)] += extra
    return counts


@pytest.mark.parametrize("detector", [name for name, each in DETECTORS.items() if each.windows])
def test_every_statistic_finds_a_plain_outbreak(tmp_path, detector):
    counts = with_outbreak()
    top = result_of(write_town(tmp_path, counts), detector)["clusters"][0]
    assert (top["locations"], top["end"], top["alert"]) == (["00", "01"], "2025-02-23", True)
    assert sum(member["observed"] for member in top["members"]) == top["observed"]
    assert top["details"]["radius"] == pytest.approx(10, abs=0.01)
    low, high = top["details"]["relative_risk_interval"]
    assert 1 < low < top["relative_risk"] < high


@pytest.mark.parametrize("detector", ["negbin", "population", "permutation"])
def test_a_place_that_stops_is_a_low_cluster(tmp_path, detector):
    counts = usual_counts(mean=20)
    counts[-3:, 5] = 0
    top = result_of(write_town(tmp_path, counts), detector, "direction=low")["clusters"][0]
    assert (top["locations"], top["observed"], top["alert"]) == (["05"], 0, True)


def test_the_study_period_sets_the_expected_count(tmp_path):
    counts = with_outbreak()
    files, study = write_town(tmp_path, counts), counts[-10:]
    population = result_of(files, "population", "study_period=10")["clusters"][0]
    assert population["expected"] == pytest.approx(study.sum() * 4 / 160)
    permutation = result_of(files, "permutation", "study_period=10")["clusters"][0]
    margins = study[-2:].sum() * study[:, :2].sum() / study.sum()
    assert permutation["expected"] == pytest.approx(margins)
    assert "study_period" in result_of(files, "permutation", "study_period=5")["reason"]


@pytest.mark.parametrize("detector", ["population", "permutation"])
def test_a_known_outbreak_does_not_hide_the_next(tmp_path, detector):
    counts = with_outbreak()
    clean = result_of(write_town(tmp_path, counts), detector)["clusters"][0]
    counts[20:25, 0] += 400
    counts[30, 1] = np.nan
    (tmp_path / "known.csv").write_text("location,start,end\n00,2024-05-20,2024-06-23\n")
    known = f"outbreaks={tmp_path / 'known.csv'}"
    top = result_of(write_town(tmp_path, counts), detector, known)["clusters"][0]
    assert top["locations"] == clean["locations"]
    assert top["expected"] == pytest.approx(clean["expected"], rel=0.05)


def test_filled_gaps_give_the_permutation_scan_no_false_alarms(tmp_path):
    counts, _, places = write_town(tmp_path, usual_counts(2))
    stream, _ = open_files(counts, places, ["permutation"], ["study_period=20"])
    rng, p_values = np.random.default_rng(1), []
    for period in range(200):
        table = rng.poisson(np.outer(rng.uniform(1, 3, 20), rng.uniform(0.2, 4, 16))).astype(float)
        table[:16][rng.random((16, 16)) < rng.random(16)] = np.nan
        context = Context(stream, Snapshot(0, Series(stream.calendar, 100_000 + period, table)), 99)
        p_values.append(run_detector(context, "permutation").findings[0].p_value)
    assert np.mean(np.array(p_values) <= 0.1) <= 0.1


@pytest.mark.parametrize(("detector", "busy"), [("permutation", 3), ("population", slice(None))])
def test_a_weekly_rhythm_is_no_cluster_once_adjusted_for(tmp_path, detector, busy):
    counts = usual_counts(70)
    counts[6::7, busy] += 30
    files = write_town(tmp_path, counts, step=1)
    assert result_of(files, detector)["clusters"][0]["p_value"] < 0.001
    assert result_of(files, detector, "adjust_for_weekday=true")["clusters"][0]["p_value"] > 0.05


@pytest.mark.parametrize(
    ("detector", "start"), [("negbin-lr", "2025-01-27"), ("population", "2024-02-26")]
)
def test_purely_spatial_windows_have_one_duration(tmp_path, detector, start):
    files = write_town(tmp_path, with_outbreak(extra=50))
    clusters = result_of(files, detector, "windows=spatial")["clusters"]
    assert clusters[0]["locations"] == ["00", "01"]
    assert {cluster["start"] for cluster in clusters} == {start}


@pytest.mark.parametrize("detector", ["negbin-lr", "population"])
def test_purely_temporal_windows_hold_the_whole_region(tmp_path, detector):
    files = write_town(tmp_path, with_outbreak(range(16), extra=5))
    [cluster] = result_of(files, detector, "windows=temporal")["clusters"]
    assert (cluster["locations"], cluster["start"]) == (IDS, "2025-02-10")
    assert cluster["region_wide"]
    assert cluster["alert"]


@pytest.mark.parametrize("detector", ["negbin-lr", "zip", "population", "permutation"])
def test_a_retrospective_scan_finds_an_outbreak_that_ended(tmp_path, detector):
    files = write_town(tmp_path, with_outbreak(rows=slice(44, 46)))
    top = result_of(files, detector, options=["--retrospective"])["clusters"][0]
    assert (top["locations"], top["start"], top["end"]) == (IDS[:2], "2024-11-04", "2024-11-17")
    assert (top["alert"], top["recurrence_days"]) == (True, None)


def test_complete_data_changes_the_zero_inflated_score(tmp_path):
    counts = with_outbreak((0, 2))
    counts[:-2] *= np.random.default_rng(1).random((58, 16)) > 0.4
    counts[-2:, 1] = 0
    files = write_town(tmp_path, counts)
    observed, complete = (
        result_of(files, "zip", f"complete_data={choice}")["clusters"][0]["score"]
        for choice in ("false", "true")
    )
    assert complete > observed


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ((1, 4, 5, 6, 9), ["zones.max_radius=12"]),
        ((0, 1, 4, 5), ["zones=circle", "zones.max_share=0.25"]),
        ((4, 5, 6, 7), ["zones.shape=ellipse"]),
        ((0, 1, 2, 6, 10), ["zones.shape=flexible", "zones.size=10", "shapes={}/town.geojson"]),
        ((0, 5), ["zones.shape=flexible", "adjacency={}/pairs.csv"]),
        ((0, 15), ["zones.file={}/zones.csv"]),
    ],
)
def test_each_shape_finds_an_outbreak_of_its_own_form(tmp_path, columns, settings):
    write_shapes(tmp_path)
    (tmp_path / "pairs.csv").write_text("location,neighbour\n00,05\n")
    (tmp_path / "zones.csv").write_text("zone,location\nends,15\nends,00\nmiddle,05\n")
    files = write_town(tmp_path, with_outbreak(columns))
    top = result_of(files, "population", *(s.format(tmp_path) for s in settings))["clusters"][0]
    assert top["locations"] == [IDS[column] for column in columns]
    assert top["details"].get("zone") == ("ends" if 15 in columns else None)


def test_a_copy_of_a_stream_shares_its_zones(tmp_path):
    counts, _, places = write_town(tmp_path, usual_counts(2))
    stream, _ = open_files(counts, places, [], [])
    assert zones_of(pickle.loads(pickle.dumps(stream))) is zones_of(stream)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"direction": "low"}, "negbin-lr finds high counts only"),
        ({"detectors": "permutation", "windows": "spatial"}, "adjusts for all that is purely"),
        ({"min_duration": 5}, "over `max_duration`, 4"),
        ({"zones": {"shape": "nearest", "penalty": 1}}, "nearest has no penalty"),
        ({"zones": "file"}, "needs `zones.file`"),
        ({"zones": "circle"}, "needs coordinates"),
        ({"zones": "flexible", "locations": "places.csv"}, "Give `adjacency` or `shapes`"),
        ({"adjacency": "pairs.csv"}, "need `locations`"),
    ],
)
def test_settings_that_cannot_work_fail_the_check(tmp_path, settings, cause):
    write_town(tmp_path, usual_counts(1))
    with pytest.raises(InputError, match=cause):
        check(configure(tmp_path, **settings))


def test_zones_that_would_exhaust_memory_fail_the_check_with_their_number(tmp_path):
    (tmp_path / "l.csv").write_text("location,x,y\n" + "".join(f"{i},{i},0\n" for i in range(50)))
    pairs = "".join(f"{i},{j}\n" for i in range(50) for j in range(i))
    (tmp_path / "a.csv").write_text("location,neighbour\n" + pairs)
    zones = {"shape": "flexible", "size": 40}
    with pytest.raises(InputError, match=r'stream "s": zones: .* about [\d,]{17,} zones'):
        check(configure(tmp_path, locations="l.csv", adjacency="a.csv", zones=zones))


@pytest.mark.parametrize("detector", ["negbin", "negbin-lr"])
def test_a_high_cluster_has_more_cases_than_expected(detector, monkeypatch):
    """A noisy period that expects many weighs little beside a steady one with a few too many."""
    stream = Stream(
        StreamSettings(name="s", period="week", max_duration=2), Geography(("a",), ("A",), None)
    )
    fit = Forecast("supplied", np.array([[0.1], [30.0]]), np.array([[np.inf], [0.01]]))
    monkeypatch.setattr(Context, "forecast", lambda *_, **__: fit)
    series = Series(stream.calendar, 105_000, np.array([[5.0], [0.0]]))
    assert run_detector(Context(stream, Snapshot(0, series)), detector).findings == ()
