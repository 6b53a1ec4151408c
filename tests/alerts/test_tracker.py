from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.alerts.alert import Alert
from surveil.alerts.tracker import track
from surveil.alerts.wording import place_names
from surveil.detection.footprints import placed
from surveil.domain.findings import Analysis, DetectorResult, Finding
from surveil.domain.forecasts import Series
from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar
from surveil.domain.problems import Problem
from surveil.domain.reports import Reports
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.evaluation.simulation import simulate
from tests.evaluation.feeds import FIRST, WEEK, backtest_of, stream_of, weekly_feed

FEED = weekly_feed(12, side=8)
STREAM = stream_of(FEED)
HISTORY = Versions.received(FEED.reports(), FOR_EVER)
DAYS = WEEK.first_day(FIRST), WEEK.last_day(FIRST)


def found(locations, observed=30, years=0.5, detector="negbin-lr", **more):
    figures = observed, 8, observed / 8, 9, 1e-9, 7e9, 365.25 * years
    return Finding(detector, tuple(locations.split()), *DAYS, *figures, alert=True, **more)


def everywhere(observed):
    return found(" ".join(FEED.geography.ids), observed, 1.5, "latent-temporal", region_wide=True)


def story(*scans, versions=HISTORY, stream=STREAM, alerts=None, first=0, problems=(), today=None):
    """Runs the tracker over weekly scans, and returns the events of the cluster alerts.

    A scan is a list of findings, or None if the detectors were skipped.
    """
    alerts, events = [] if alerts is None else alerts, []
    timeline = stream.timeline(versions)
    for week, findings in enumerate(scans, first):
        status = "skipped" if findings is None else "ok"
        results = [
            DetectorResult(
                name,
                status,
                None,
                tuple(f for f in findings or () if f.detector == name),
            )
            for name in stream.settings.detectors
        ]
        period = FIRST + week
        results = placed(
            stream.geography, Series(WEEK, period, np.zeros((0, len(stream.geography)))), results
        )
        now = WEEK.end(FIRST + (today or week))
        scan = Analysis(period, now, 0, 0, results, problems, again=bool(today))
        events += [event | {"week": week} for event in track(stream, alerts, scan, timeline)]
    return [event for event in events if event["kind"] == "cluster"]


def weeks_and_kinds(events):
    return [(event["week"], event["event"]) for event in events]


def test_a_cluster_that_persists_drifts_and_pauses_is_one_alert():
    events = story([found("A1")], [found("A1", 33)], [], [], [found("A2")], [], [], [], [])
    assert weeks_and_kinds(events) == [(0, "opened"), (4, "updated"), (7, "resolved")]
    assert len({event["alert_id"] for event in events}) == 1
    assert events[1]["changes"] == ["It now reaches A2."]


def lasting(here, elsewhere=5):
    """Returns the events after one finding of 30 cases in A1 against 8, and then these counts."""
    feed = weekly_feed(1 + len(here), side=8)
    feed.counts[0], feed.counts[1:] = 5, elsewhere
    feed.counts[:, 0] = [30, *here]
    versions = Versions.received(feed.reports(), FOR_EVER)
    return story([found("A1")], *[[]] * len(here), versions=versions)


def test_an_outbreak_that_history_has_got_used_to_stays_open_until_it_halves():
    assert weeks_and_kinds(lasting([25] * 9 + [15] * 4)) == [(0, "opened"), (12, "resolved")]


def test_a_lingering_alert_that_was_once_region_wide_gets_no_twin():
    feed = weekly_feed(9, side=8)
    feed.counts[:] = 5
    feed.counts[:, 0] = 300
    scans = [everywhere(30)], [found("A1", 300)], *[[]] * 6, [found("A1", 300)]
    events = story(*scans, versions=Versions.received(feed.reports(), FOR_EVER))
    assert len({event["alert_id"] for event in events}) == 1


def test_a_rise_everywhere_keeps_no_local_alert_open():
    assert weeks_and_kinds(lasting([80] * 4, elsewhere=50)) == [(0, "opened"), (3, "resolved")]


def test_a_level_that_stays_raised_is_not_called_nothing_unusual():
    *_, last = lasting([30] * 18)
    assert (last["week"], last["event"]) == (16, "resolved")
    assert "it is now the usual one" in last["summary"]


def test_ten_weeks_of_a_daily_outbreak_are_one_alert_that_ends_after_them():
    days = Calendar("day")
    feed = simulate(days, range(738_000, 738_215), side=3, mean=5, dispersion=1e3, seed=2)
    feed.counts[130:200, 4] += 20
    events = backtest_of(feed, 85, replicates=99, alerts_per_year=2).outcome().events
    own = [event for event in events if event["alert_id"] == events[0]["alert_id"]]
    assert (own[0]["locations"], own[-1]["event"]) == (["B2"], "resolved")
    assert own[-1]["as_of"] > str(days.last_day(738_199))


def test_a_rise_of_the_total_that_lies_in_one_city_names_it():
    feed = weekly_feed(130, side=2, mean=10, dispersion=1e3)
    feed.counts[:, 0] += 300
    feed.counts[-1, 0] += 600
    (opened,) = backtest_of(feed, 1, detectors=["latent-temporal"]).outcome().events
    assert "the whole region, above all in A1, in the week" in opened["summary"]


def test_an_update_says_what_grew_and_severity_never_falls():
    events = story([found("A1")], [found("A1", 60, years=9)], [found("A1", 200, years=0.3)])
    assert [event["severity"] for event in events] == ["low", "high", "high"]
    assert events[1]["summary"].startswith(
        "The excess has grown from 22 to 52 cases. Its severity has risen to high. 60 s cases in A1"
    )


def test_separate_clusters_stay_apart_until_they_grow_together():
    events = story([found("A1"), found("A6")], [found("A2 A3 A4 A5")])
    assert weeks_and_kinds(events) == [(0, "opened"), (0, "opened"), (1, "merged"), (1, "updated")]
    assert events[2]["merged_into"] == events[3]["alert_id"] != events[2]["alert_id"]


def test_a_rise_that_two_distant_outbreaks_explain_does_not_join_them():
    events = story([found("A1"), found("H8", 40), everywhere(60)])
    assert sorted((e["locations"], e["detectors"]) for e in events) == [
        (["A1"], ["negbin-lr"]),
        (["H8"], ["latent-temporal", "negbin-lr"]),
    ]


def test_a_rise_everywhere_takes_in_the_local_clusters_and_names_each_once():
    wide, first, second = everywhere(600), found("A1"), found("H8 H7")
    opened, updated = story([first, wide], [first, wide], [first, second, wide], [second, wide])
    assert (opened["region_wide"], opened["observed"]) == (True, 600)
    assert opened["summary"].endswith("It includes a cluster in A1.")
    assert (updated["week"], updated["changes"]) == (2, ["It now includes a cluster in H8 and H7."])
    assert (updated["locations"], updated["observed"]) == (["H8", "H7"], 30)
    assert [each["observed"] for each in updated["details"]["clusters"]] == [600, 30]


def test_a_cluster_that_outgrows_the_rise_around_it_is_news():
    events = story([found("A1"), everywhere(200)], [found("A1", 200), everywhere(250)])
    assert events[1]["changes"] == ["It now includes a sharp rise in A1."]
    assert (events[1]["locations"], events[1]["observed"]) == (["A1"], 200)


def test_names_with_commas_stay_apart():
    geography = Geography(tuple("abc"), ("Lake, Ohio", "Erie, Ohio", "Knox, Ohio"))
    assert place_names(geography, "abc") == "Lake, Ohio; Erie, Ohio; and Knox, Ohio"


def test_skipped_scans_resolve_nothing():
    assert weeks_and_kinds(story([found("A1")], *[None] * 5, [])) == [
        (0, "opened"),
        (6, "resolved"),
    ]


def test_a_location_that_falls_silent_gives_no_all_clear():
    alerts, silence = [], (Problem("silent", "A1", *DAYS, 0, 20, 1e-9),)
    story([found("A1")], alerts=alerts)
    assert story(*[[]] * 5, alerts=alerts, first=1, problems=silence) == []
    assert weeks_and_kinds(story([], alerts=alerts, first=6)) == [(6, "resolved")]


def test_an_alert_follows_a_renamed_location_and_ends_with_a_removed_one():
    ids = ("N1", *FEED.geography.ids[1:])
    for aliases, findings, last in (
        ({"A1": "N1"}, [found("N1", 90)], "grown"),
        ({}, [], "watched"),
    ):
        alerts = []
        story([found("A1", years=2)], alerts=alerts)
        geography = replace(FEED.geography, ids=ids, names=ids, aliases=aliases)
        (event,) = story(
            findings, alerts=alerts, first=1, stream=replace(STREAM, geography=geography)
        )
        assert (event["alert_id"], len(event["changes"])) == (alerts[0].id, 1)
        assert last in event["changes"][0]


def test_too_few_cases_do_not_join_an_alert_on_too_many():
    assert weeks_and_kinds(story([found("A1")], [found("A1", 1)])) == [(0, "opened"), (1, "opened")]


def test_scans_that_go_back_tell_an_outbreak_again_only_if_it_was_far_larger():
    alerts = []
    assert weeks_and_kinds(story([found("A1")], [found("A1")], [], [], [], alerts=alerts))[-1] == (
        4,
        "resolved",
    )
    assert story([found("A1")], alerts=alerts, first=1) == []
    assert weeks_and_kinds(story([found("A1", 300)], alerts=alerts, first=1)) == [(1, "opened")]


def test_a_revision_that_removes_a_cluster_retracts_its_alert():
    def version(count, period):
        report = HISTORY.take(slice(1)).reports
        known = np.array([WEEK.end(period)])
        report = replace(report, count=np.array([count * 1.0]), reported_at=known)
        return Versions.received(report, FOR_EVER)

    for count, ending in ((9, (1, "retracted")), (26, (3, "resolved"))):
        versions = version(30, FIRST).followed_by(version(count, FIRST + 1))
        events = story([found("A1")], [], [], [], versions=versions)
        assert weeks_and_kinds(events) == [(0, "opened"), ending]


def test_a_spreading_outbreak_of_ten_weeks_is_one_story_and_a_distant_one_another():
    feed = weekly_feed(200, side=8, seed=4)
    rng, (x, y) = np.random.default_rng(1), feed.geography.coordinates.T
    for week in range(10):
        reached = np.hypot(x - 1, y - 1) <= 1 + week / 6
        feed.counts[180 + week] += rng.poisson(reached * (8 + week))
    feed.counts[183:186, -1] += 40
    events = backtest_of(feed, 21, alerts_per_year=1, replicates=99).outcome().events
    stories = {}
    for event in events:
        stories.setdefault(event["alert_id"], []).append(event)
    spreading, distant, *later = stories.values()
    assert all(story[0]["start"] > str(WEEK.last_day(FIRST + 190)) for story in later)
    assert [event["event"] for event in spreading if event["event"] != "updated"] == [
        "opened",
        "resolved",
    ]
    assert 2 <= len(spreading) - 2 <= 8
    assert spreading[-1]["as_of"] > str(WEEK.last_day(FIRST + 190))
    assert distant[0]["locations"] == ["H8"]


def test_a_steady_outbreak_in_two_towns_never_becomes_one_of_the_whole_region():
    feed = weekly_feed(130, side=4, mean=15, dispersion=1e3)
    feed.counts[-9:, :2] += 30
    events = backtest_of(feed, 9, replicates=99).outcome().events
    assert len({event["alert_id"] for event in events}) == 1
    assert not any("reaches the whole region" in event["summary"] for event in events)


def test_after_a_restore_neither_an_end_nor_later_news_can_pass_for_a_repeat():
    updated = story([found("A1")], [found("A1", 90)])[1]
    resolved = story([found("A1")], [], [], [])[1]
    assert updated["alert_id"] == resolved["alert_id"]
    later = story([found("A1")], [replace(found("A1", 90), end=WEEK.last_day(FIRST + 1))])[1]
    assert len({each["event_id"] for each in (updated, resolved, later)}) == 3


def test_an_alert_does_not_reach_a_location_that_has_no_more_than_expected():
    wider = found("A1 A2", 33, members=((30, 4.0), (3, 4.0)))
    assert weeks_and_kinds(story([found("A1")], [wider])) == [(0, "opened")]


def test_single_cases_keep_no_small_alert_open():
    feed = weekly_feed(5, side=8)
    feed.counts[:] = 0
    feed.counts[:, 0] = [2, 1, 1, 1, 1]
    small = replace(found("A1", 2), expected=0.1)
    events = story([small], *[[]] * 4, versions=Versions.received(feed.reports(), FOR_EVER))
    assert weeks_and_kinds(events) == [(0, "opened"), (3, "resolved")]


def test_a_later_rise_of_the_total_joins_the_outbreak_that_has_been_everywhere():
    elsewhere = [replace(found("H8", 500), alert=False), everywhere(600)]
    events = story([everywhere(600)], *[[found("A1")]] * 4, elsewhere)
    assert len({event["alert_id"] for event in events}) == 1


@given(st.integers(0, 2**32))
def test_the_same_scan_again_sends_nothing(seed):
    """As after an upgrade, or a change of settings that changes no finding."""
    rng, alerts = np.random.default_rng(seed), []
    stream = replace(STREAM, geography=replace(FEED.geography, coordinates=rng.random((64, 2))))
    for week in range(6):
        places = rng.choice(FEED.geography.ids, (rng.integers(4), 2), replace=False)
        scan = [
            found(" ".join(each), int(rng.integers(20, 90)), rng.uniform(0.3, 9)) for each in places
        ]
        scan += [everywhere(int(rng.integers(20, 400)))] * (rng.random() < 0.2)
        story(scan, stream=stream, alerts=alerts, first=week)
        assert story(scan, stream=stream, alerts=alerts, first=week) == []


@pytest.mark.parametrize(
    ("detector", "corrected", "ending"),
    [
        ("bernoulli", 10, "resolved"),
        ("bernoulli", 11, "retracted"),
        ("ordinal", 14, "resolved"),
        ("ordinal", 15, "retracted"),
    ],
)
def test_corrected_cases_retract_an_alert_on_what_they_were_like(detector, corrected, ending):
    """All 30 cases are sent again, and some of them altered."""

    def cases(outcome, week):
        same = np.ones(30, dtype=np.int64)
        columns = (
            0 * same,
            DAYS[0].toordinal() * same,
            np.arange(1, 31),
            1.0 * same,
            WEEK.end(FIRST + week) * same,
        )
        return Versions.received(
            Reports(("A1",), *columns, {"outcome": outcome}, kind="cases"), FOR_EVER
        )

    versions = cases(np.ones(30), 0).followed_by(cases(1.0 * (np.arange(30) >= corrected), 1))
    stream = stream_of(FEED, detectors=detector)
    changed = found("A1", detector=detector, change="more are positive")
    events = story([changed], [], [], [], versions=versions, stream=stream)
    assert [event["event"] for event in events] == ["opened", ending]


def test_a_cluster_that_comes_back_within_a_rise_everywhere_is_named_again():
    both = [found("A1"), everywhere(600)]
    events = story(*[both] * 5, *[both[1:]] * 4, both)
    assert weeks_and_kinds(events) == [(0, "opened"), (9, "updated")]
    assert events[1]["changes"] == ["It now includes a cluster in A1."]


def test_the_outbreak_of_a_bystander_is_news():
    first = found("A1 A2", 300, members=((299, 7.0), (1, 1.0)))
    later = found("A2", 40, members=((40, 8.0),))
    events = story([first], [later], [later])
    assert weeks_and_kinds(events) == [(0, "opened"), (1, "updated")]
    assert (events[1]["locations"], events[1]["changes"]) == (
        ["A2"],
        ["It now includes a sharp rise in A2."],
    )


def test_a_lesser_neighbour_leads_its_update_and_the_alert_still_follows_its_own_place():
    feed = weekly_feed(12, side=8)
    feed.counts[:] = 5
    feed.counts[:9, 0] = 60
    scans = [found("A1", 60)], [found("A2", 20)], *[[]] * 10
    _, updated, resolved = story(*scans, versions=Versions.received(feed.reports(), FOR_EVER))
    assert (updated["locations"], updated["changes"]) == (["A2"], ["It now reaches A2."])
    assert (resolved["week"], resolved["locations"], resolved["observed"]) == (11, ["A1"], 60)


def test_a_spike_on_a_quiet_sunday_does_not_make_ordinary_weeks_look_raised():
    days = Calendar("day")
    feed = simulate(days, range(737_997, 738_150), side=1)
    feed.counts[:, 0] = np.resize([30, 30, 30, 30, 30, 6, 6], 153)
    feed.counts[125] = 40
    assert days.first_day(737_997 + 125).weekday() == 6
    events = backtest_of(feed, 28, detectors="negbin-lr", calibration_years=0).outcome().events
    assert [event["event"] for event in events] == ["opened", "resolved"]


def test_a_large_steep_outbreak_is_never_of_low_severity():
    assert [story([found("A1", cases)])[0]["severity"] for cases in (39, 40)] == ["low", "medium"]


def test_a_rise_of_the_total_is_not_put_down_to_a_cluster_from_before_it():
    counts = np.full((30, 64), 5.0)
    counts[-1], counts[-1, 0] = 6, 0
    wide = replace(everywhere(378), expected=320)
    results = [DetectorResult("d", "ok", None, (each,)) for each in (found("A1", 90), wide)]
    assert (
        not placed(FEED.geography, Series(WEEK, FIRST - 29, counts), results)[1]
        .findings[0]
        .concentrated
    )


def test_a_scan_that_goes_back_ends_nothing_and_tells_what_came_before_an_alert():
    alerts, days = [], {"start": WEEK.first_day(FIRST + 8), "end": WEEK.last_day(FIRST + 8)}
    (newer,) = story([replace(found("A1", 90), **days)], alerts=alerts, first=8)
    alerts[0].reported_cases = 1000
    (older,) = story([], [found("A1", 60)], alerts=alerts, today=9)
    assert (older["event"], older["observed"]) == ("opened", 60)
    assert older["alert_id"] != newer["alert_id"]


def test_a_second_outbreak_after_a_lull_is_news_though_it_is_smaller():
    def at(week, cases):
        return [
            replace(
                found("A1", cases),
                start=WEEK.first_day(FIRST + week),
                end=WEEK.last_day(FIRST + week),
            )
        ]

    for lull, changes in ((8, [["It has risen again."]]), (30, []), (0, [])):
        feed = weekly_feed(4, side=8)
        feed.counts[:, 0] = [60, lull, lull, 30]
        versions = Versions.received(feed.reports(), FOR_EVER)
        events = story(at(0, 60), [], [], at(3, 30), versions=versions)
        assert [event["changes"] for event in events[1:]] == changes


def test_faint_noise_next_door_does_not_take_the_closing_line():
    faint = replace(found("A2 A3", 184), expected=141)
    *_, closing = story([found("A1", 90)], [faint], [], [], [])
    assert (closing["event"], closing["locations"]) == ("resolved", ["A1"])


def test_the_late_first_week_of_a_known_outbreak_opens_no_second_alert():
    alerts, days = [], {"start": WEEK.first_day(FIRST + 1), "end": WEEK.last_day(FIRST + 1)}
    story([replace(found("A1"), **days)], alerts=alerts, first=1)
    assert story([found("A1")], alerts=alerts, today=9) == []


def in_week(week, locations, cases, **more):
    days = {"start": WEEK.first_day(FIRST + week), "end": WEEK.last_day(FIRST + week)}
    return replace(found(locations, cases, **more), **days)


def opened(events):
    return [event["locations"] for event in events if event["event"] == "opened"]


def test_a_neighbours_outbreak_is_another_one_if_it_begins_after_the_first_is_over():
    first = [in_week(0, "A1", 60)]
    assert opened(story(first, [in_week(1, "A2", 60)])) == [["A1"]]
    assert opened(story(first, [], [in_week(2, "A2", 60)])) == [["A1"], ["A2"]]


def test_an_outbreak_that_has_waned_spreads_no_further():
    for tail, alerts in ((200, 1), (20, 2)):
        scans = [[in_week(0, "A1", 400)], *([in_week(n, "A1", tail)] for n in range(1, 6))]
        assert len(opened(story(*scans, [in_week(6, "A2", 60)]))) == alerts


def test_a_plain_outbreak_that_begins_long_into_a_rise_everywhere_gets_its_own_alert():
    wide = [[everywhere(600)]] * 6
    assert len(opened(story(*wide, [everywhere(600), in_week(6, "A1", 20)]))) == 1
    assert len(opened(story(*wide, [everywhere(600), in_week(6, "A1", 90)]))) == 2


def test_an_alert_that_is_a_year_old_and_past_its_peak_gives_way_to_a_new_one():
    events = story(*([in_week(n, "A1", 60)] for n in range(55)))
    assert [e["week"] for e in events if e["event"] != "updated"] == [0, 53, 53]


def test_counts_that_keep_growing_are_news_though_no_detector_finds_them():
    _, first, second = lasting([32, 40, 80, 85, 160])
    assert (first["week"], first["changes"][0]) == (3, "Cases a week have risen from 30 to 80.")
    assert (second["week"], second["observed"], second["expected"]) == (5, 160, pytest.approx(8))
    assert second["details"]["searched"]["observed"] == 30


@pytest.mark.parametrize(
    ("observed", "expected", "more", "level"),
    [
        (200, 53, {"rising": True}, "medium"),
        (294, 120, {}, "medium"),
        (6000, 2700, {"rising": True}, "high"),
        (2741, 2651, {}, "low"),
        (4, 0.01, {"history_recurrence_days": 1e5}, "low"),
        (150, 90, {"usual": 9.0, "rising": True}, "high"),
    ],
)
def test_severity_weighs_size_ratio_growth_and_rarity(observed, expected, more, level):
    (event,) = story([replace(found("A1", observed), expected=expected, **more)])
    assert event["severity"] == level


def as_stored_by_the_first_release(alert, locations):
    added = {"parts", "main", "everywhere", "height", "peaked", "strong"}
    state = {key: value for key, value in alert.stored().items() if key not in added}
    seen = dict.fromkeys(locations, FIRST)
    return state | {"seen": seen, "whole": 200.0, "local_excess": 22.0, "peak": 592.0}


@pytest.mark.parametrize("finding", [found("A1 A2"), everywhere(600)], ids=["local", "everywhere"])
def test_an_alert_of_the_first_release_goes_on_under_its_id_and_repeats_nothing(finding):
    alerts = []
    (first,) = story([finding], alerts=alerts)
    alerts = [Alert.restored(as_stored_by_the_first_release(alerts[0], finding.locations))]
    events = story([finding], [replace(finding, observed=2000)], [], [], [], alerts=alerts, first=1)
    assert weeks_and_kinds(events) == [(2, "updated"), (5, "resolved")]
    assert {event["alert_id"] for event in events} == {first["alert_id"]}


def test_withdrawing_a_lesser_neighbours_cases_does_not_retract_the_outbreak():
    feed = weekly_feed(4, side=8)
    feed.counts[:], feed.counts[:, 0], feed.counts[1, 1] = 5, 60, 30
    history = Versions.received(feed.reports(), FOR_EVER)
    known = {"count": np.array([5.0]), "reported_at": np.array([WEEK.end(FIRST + 2)])}
    revision = Versions.received(replace(history.take([65]).reports, **known), FOR_EVER)
    scans = [found("A1", 60)], [in_week(1, "A2", 30)], [], []
    events = story(*scans, versions=history.followed_by(revision))
    assert weeks_and_kinds(events) == [(0, "opened"), (1, "updated")]


def test_a_region_wide_rise_that_is_long_over_does_not_swallow_a_rise_in_one_place():
    ids, timeline, alerts, opened = FEED.geography.ids, STREAM.timeline(HISTORY), [], []

    def during(week, finding, footprint):
        days = {"start": WEEK.first_day(FIRST + week), "end": WEEK.last_day(FIRST + week)}
        return replace(finding, footprint=footprint, focus=footprint, **days)

    for week in range(12):
        findings = [during(week, found("A1"), ("A1",))]
        if week == 0:
            findings.append(during(week, replace(everywhere(700), expected=300.0), ids))
        if week >= 9:
            findings.append(during(week, replace(everywhere(900), expected=300.0), ("H8",)))
        results = [DetectorResult(each.detector, "ok", None, (each,)) for each in findings]
        scan = Analysis(FIRST + week, WEEK.end(FIRST + week), 0, 0, results)
        events = track(STREAM, alerts, scan, timeline)
        opened += [week for event in events if event["event"] == "opened"]
    assert opened == [0, 9]
