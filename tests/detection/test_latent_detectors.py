import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.config.streams import Stream, StreamSettings
from surveil.detection.context import Context
from surveil.detection.detectors import run_detector
from surveil.domain.errors import InputError
from surveil.domain.forecasts import Series
from surveil.domain.geography import Geography
from surveil.domain.snapshots import Snapshot

IDS = tuple(f"{i:02}" for i in range(36))
TOWNS = Geography(IDS, IDS, np.indices((6, 6)).reshape(2, -1).T.astype(float))
CROSS, LAST_MONDAY = [8, 13, 14, 15, 20], date(2024, 6, 24)
GROUPS = {"over": "groups", "groups": {"west": IDS[:6], "middle": [IDS[i] for i in CROSS]}}
WAYS = {
    "total": ("latent-temporal", {}),
    "groups": ("latent-temporal", {"latent_temporal": GROUPS}),
    "locations": ("latent-temporal", {"latent_temporal": {"over": "locations"}}),
    "map": ("latent-spatial", {}),
}


def weekly(rows=slice(0), columns=CROSS, ratio=8, seed=1):
    means = np.full((120, 36), 5.0)
    means[rows, columns] *= ratio
    return np.random.default_rng(seed).negative_binomial(10, 10 / (10 + means)).astype(float)


def run(way, counts, replicates=0, geography=TOWNS, zone_sets=None, **more):
    name, own = WAYS[way]
    chosen = StreamSettings(name="s", period="week", **own | more)
    stream = Stream(chosen, geography, zone_sets=zone_sets or {})
    first = stream.calendar.period_of(LAST_MONDAY) + 1 - len(counts)
    snapshot = Snapshot(0, Series(stream.calendar, first, counts))
    result = run_detector(Context(stream, snapshot, replicates), name)
    json.dumps([result.details, [f.figures() for f in result.findings]], allow_nan=False)
    return result


def monday(weeks_ago, days=0):
    return str(LAST_MONDAY - timedelta(weeks=weeks_ago, days=-days))


@pytest.mark.parametrize("way", WAYS)
def test_an_outbreak_is_placed_and_dated(way):
    result = run(way, weekly(slice(-3, None)), 99)
    likely = [finding for finding in result.findings if not finding.withheld]
    places = {IDS.index(location) for finding in likely for location in finding.locations}
    assert places == set(range(36) if way == "total" else CROSS)
    best = likely[0]
    assert str(best.start) == best.details["likely_start"] == monday(2)
    assert best.details["start_interval"][0] <= monday(2) < best.details["start_interval"][1]
    # The total doubles, and with it what the map's share baseline expects.
    ratio = {"total": 2, "map": 4}.get(way, 8)
    assert best.details["rate_ratio"] == pytest.approx(ratio, rel=0.4)
    assert best.details["probability"] == result.details["probability"] > 0.99
    assert best.p_value < 0.01
    assert best.region_wide == (way == "total")
    assert best.details.get("group") == ("middle" if way == "groups" else None)


@pytest.mark.parametrize("way", WAYS)
def test_the_fit_stands_beside_a_scan_and_changes_no_finding(way):
    counts = weekly(slice(-3, None))
    search, scan = run(way, counts), run(way, counts, 19)
    figures = [
        [replace(f, p_value=0, recurrence_days=0) for f in result.findings]
        for result in (search, scan)
    ]
    assert figures[0] == figures[1]
    assert "fits" not in search.details
    fit = scan.details["fits"][0]
    assert [row["clusters"] for row in fit["table"]][:3] == [1, 2, 3]
    (cluster,) = fit["clusters"]
    if way == "map":
        assert sorted(cluster["locations"]) == list(fit["probabilities"]) == [IDS[i] for i in CROSS]
    else:
        assert cluster["start_interval"][0] <= monday(2) <= cluster["start"]
        assert cluster["end"] == monday(0, 6)


@pytest.mark.parametrize("way", WAYS)
def test_an_outbreak_that_is_over_is_no_alert_and_its_end_is_told(way):
    result = run(way, weekly(slice(-5, -2)))
    assert all(finding.withheld for finding in result.findings)
    assert result.details["probability"] < 0.5
    assert result.details["ended"] == monday(2, 6)


@pytest.mark.parametrize("way", WAYS)
def test_an_outbreak_older_than_the_watched_weeks_keeps_its_start(way):
    best = run(way, weekly(slice(-10, None), ratio=12)).findings[0]
    assert str(best.start) == monday(7)
    assert best.details["likely_start"] == monday(9)


@pytest.mark.parametrize("way", WAYS)
def test_overdispersed_counts_are_seldom_called_an_outbreak(way):
    rngs = map(np.random.default_rng, range(20))
    results = [run(way, rng.negative_binomial(2, 0.1, (80, 36)).astype(float)) for rng in rngs]
    assert sum(result.details["probability"] > 0.5 for result in results) <= 1


def test_a_rate_ratio_beyond_the_chains_grid_is_not_cut_to_it():
    best = run("groups", weekly(slice(-2, None), ratio=200)).findings[0]
    assert best.details["rate_ratio"] == pytest.approx(200, rel=0.3)


@pytest.mark.parametrize("way", WAYS)
def test_a_history_too_short_for_the_long_look_gets_the_short_one(way):
    counts = weekly(slice(-2, None))
    first = next(weeks for weeks in range(1, 40) if run(way, counts[-weeks:]).status == "ok")
    assert first <= 16
    assert not run(way, counts[-first:], 19).findings[0].withheld


def test_the_short_look_sees_a_rise_from_a_level_that_has_just_fallen():
    counts = weekly()
    counts[:-8] *= 4
    counts[-2:] *= 4
    assert run("total", counts).findings[0].details["likely_start"] == monday(1)


def test_a_rise_in_every_location_is_seen_in_each():
    result = run("locations", weekly(slice(-2, None), slice(None)), max_clusters=3)
    assert [finding.withheld for finding in result.findings] == [None] * 3


def test_two_outbreaks_on_the_map_are_two_findings_with_their_own_starts():
    counts = weekly(slice(-3, None))
    counts[-1, 35] += 80
    first, second = run("map", counts).findings[:2]
    assert (second.locations, str(second.start), str(first.start)) == (
        ("35",),
        monday(0),
        monday(2),
    )
    assert sum(observed for observed, _ in first.members) == first.observed


def test_groups_default_to_the_named_zones():
    result = run(
        "total",
        weekly(slice(-3, None)),
        zone_sets={"cross": CROSS},
        latent_temporal={"over": "groups"},
    )
    assert result.findings[0].details["group"] == "cross"


def test_a_group_without_reports_does_not_stop_the_others():
    counts = weekly(slice(-3, None))
    counts[:, :6] = np.nan
    assert [each["name"] for each in run("groups", counts).details["series"]] == ["middle"]


@pytest.mark.parametrize(
    ("way", "arguments", "reason"),
    [
        ("map", {"geography": Geography(IDS, IDS)}, "coordinates"),
        ("total", {"latent_temporal": {"over": "groups"}}, "latent_temporal.groups"),
        ("total", {"latent_temporal": {"over": "groups", "groups": {"a": "99"}}}, '"99" is not in'),
        ("total", {"direction": "low", "detectors": "latent-temporal"}, "too many cases"),
    ],
)
def test_what_cannot_run_is_skipped_with_the_reason(way, arguments, reason):
    result = run(way, weekly(), **arguments)
    assert result.status == "skipped"
    assert reason in result.reason


def test_a_fit_that_cannot_be_made_leaves_the_finding():
    result = run("total", weekly(slice(-3, None)), 19, latent_temporal={"background": "population"})
    assert not result.findings[0].withheld
    assert "population" in result.details["fit_skipped"]


def test_an_unknown_location_in_a_group_is_named():
    own = StreamSettings(name="s", period="week", latent_temporal=GROUPS).latent_temporal
    with pytest.raises(InputError, match='groups, "west": location "01" is not in'):
        own.group_columns(Geography(("00",), ("00",)))


@settings(max_examples=24)
@given(
    st.sampled_from(list(WAYS)),
    st.lists(st.sampled_from([0, 0, 1, 30, 1e8, np.nan]), min_size=1, max_size=7),
    st.integers(1, 40),
)
def test_any_counts_give_a_result_that_is_json(way, values, weeks):
    result = run(way, np.resize(np.array(values, float), (weeks, 36)), 19, max_clusters=2)
    assert result.status == "skipped" or 0 <= result.details["probability"] <= 1
