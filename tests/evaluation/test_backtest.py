import json
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.cli.backtest import backtest
from surveil.cli.simulate import simulate
from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from surveil.daemon.scan_executor import ScanExecutor
from surveil.daemon.scan_job import Postponed
from surveil.detection.analysis import analyse
from surveil.detection.calibration import calibration_periods
from surveil.detection.late import to_scan_again
from surveil.detection.replay import all_searches, replay, replay_times
from surveil.domain.errors import InputError
from surveil.domain.forecasts import Series
from surveil.domain.periods import SECOND, to_datetime
from surveil.domain.reports import NO_TIME
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.evaluation.backtest import Backtest
from surveil.evaluation.simulation import locations_csv
from surveil.parallel.local_pool import Workers
from tests.daemon.rig import PATIENCE, configure, delivered
from tests.evaluation.feeds import FIRST, WEEK, backtest_of, stream_of, weekly_feed
from tests.quality.feeds import Feed, poisson, trickled
from tests.shared import shared

DAY = 86_400 * SECOND


def revised(feed, seed, since=0):
    """The feed as reported: from period ``since`` on, most of a count comes first and all later."""
    rng, final = np.random.default_rng(seed), feed.reports()
    late = np.flatnonzero(WEEK.periods_of(final.day) >= FIRST + since)
    ends = (final.day[late] + 7 - date(1970, 1, 1).toordinal()) * DAY
    early = Versions.received(final, FOR_EVER).take(late).reports
    early = replace(early, count=rng.binomial(early.count.astype(int), 0.9) * 1.0)
    early = replace(early, reported_at=ends + DAY // 8)
    final.reported_at[late] = ends + rng.choice([2, 2, 9], len(late)) * DAY + DAY // 8
    first, second = (Versions.received(each, FOR_EVER) for each in (final, early))
    return first.followed_by(second).reports


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.integers(0, 6))
def test_changing_what_is_known_later_changes_no_earlier_result(seed, days):
    feed, rng = weekly_feed(52, seed, side=3), np.random.default_rng(seed)
    stream, reports = stream_of(feed, calibration_years=0.5), revised(feed, seed, since=40)
    period = FIRST + 47
    now = WEEK.end(period) + days * DAY + DAY // 2
    later = reports.reported_at > now
    moved = np.where(later, reports.reported_at + DAY, reports.reported_at)
    changed = replace(reports, count=reports.count + later * rng.integers(0, 50, len(later)))
    dropped = Versions.received(reports, FOR_EVER).take(~later).reports
    results = []
    for each in (reports, replace(changed, reported_at=moved), dropped):
        timeline = stream.timeline(Versions.received(each, FOR_EVER))
        past = [replay(stream, timeline, p) for p in calibration_periods(stream, timeline, period)]
        results.append(analyse(stream, timeline, period, now, past))
    assert results[0] == results[1] == results[2]
    assert any(finding.history_recurrence_days for finding in results[0].findings)


def test_history_that_bears_the_time_of_its_export_calibrates_the_scans_since():
    feed = weekly_feed(70, side=3, outbreak=range(FIRST + 67, FIRST + 70))
    reports = feed.reports()
    periods = WEEK.periods_of(reports.day)
    # Half of the locations come two hours after the others.
    exported = (
        WEEK.end(FIRST + 65) + (np.arange(len(reports)) + 7200 * (reports.location > 4)) * SECOND
    )
    live = [WEEK.end(period) for period in periods.tolist()]
    stamped = replace(reports, reported_at=np.where(periods <= FIRST + 65, exported, live))
    plain, late = (backtest_of(feed, 4, each) for each in (reports, stamped))
    assert not backtest_of(feed, 8, stamped).calibrations[FIRST + 63].curves
    assert late.outcome().events == plain.outcome().events
    assert late.outcome().events[0]["history_recurrence_days"]
    revision = replace(stamped.take(slice(1)), reported_at=exported[:1] + 5 * DAY)
    both = Versions.received(stamped, FOR_EVER).followed_by(Versions.received(revision, FOR_EVER))
    replayed = [
        replay(late.stream, each, FIRST + 40)
        for each in (late.timeline, late.stream.timeline(both))
    ]
    assert replayed[0] == replayed[1]


def told_by_both(tmp_path, feed, reports, live):
    """The events of the last so many weeks, which the daemon and the backtest must agree on."""
    weeks, own = len(feed.counts), {"replicates": 199, "alerts_per_year": 3}
    (tmp_path / "locations.csv").write_text(locations_csv(feed.geography))
    config = configure(tmp_path, locations="locations.csv", **own)
    start, sent = WEEK.end(FIRST + weeks - live) + 7 * 3600 * SECOND, np.zeros(len(reports), bool)
    now = start
    with closing(Daemon(load_settings(config, {}), lambda: now)) as daemon:
        for now in range(start, start + 7 * live * DAY, DAY):
            new, sent = (reports.reported_at <= now) & ~sent, reports.reported_at <= now
            rows = [
                f"{reports.location_ids[reports.location[i]]},{date.fromordinal(reports.day[i])},"
                f"{reports.count[i]:.0f},{to_datetime(at).isoformat() if at > 0 else ''}\n"
                for i in np.flatnonzero(new)
                for at in [reports.reported_at[i]]
            ]
            if rows:
                file = tmp_path / "drop" / f"s.{now}.csv"
                file.write_text("location,date,count,reported_at\n" + "".join(rows))
            daemon.settle(PATIENCE)
    events = backtest_of(feed, live, reports, **own).outcome().events
    sent = delivered(tmp_path)
    assert [{key: e[key] for key in own} for e, own in zip(sent, events, strict=True)] == events
    return events


def test_the_daemon_and_the_backtest_give_the_same_events(tmp_path):
    feed = weekly_feed(66, side=4, mean=6, outbreak=range(FIRST + 55, FIRST + 57))
    feed.counts[56, [feed.geography.index[location] for location in feed.planted]] *= 2
    events = told_by_both(tmp_path, feed, revised(feed, 1, since=54), 12)
    assert {"opened", "updated", "resolved"} <= {event["event"] for event in events}


def arriving(feed, week):
    """week: [T, L], the week at whose end each count comes. The first 50 are history."""
    ends = np.array([WEEK.end(FIRST + each) for each in range(week.max() + 1)]) + DAY // 8
    return replace(feed.reports(), reported_at=np.where(week < 50, NO_TIME, ends[week]).ravel())


def story_of(events, location):
    ids = {e["alert_id"] for e in events if e["kind"] == "cluster" and e["locations"] == [location]}
    return [
        (e["event"], e["as_of"]) for e in events if e["alert_id"] in ids and e["event"] != "updated"
    ]


@pytest.mark.parametrize("absent", [slice(None), slice(5, 6)], ids=["the feed", "one location"])
def test_an_outbreak_is_told_though_its_reports_come_seven_weeks_late(
    tmp_path, absent, monkeypatch
):
    """The daemon is stopped once between two scans that go back, and once after them."""
    stops, analysed = [FIRST + 52, FIRST + 57], ScanExecutor.analyse

    def stopping(self, stream, timeline, period, *rest):
        if period in stops and rest[0] > WEEK.end(FIRST + 57):
            stops.remove(period)
            raise Postponed
        return analysed(self, stream, timeline, period, *rest)

    monkeypatch.setattr(ScanExecutor, "analyse", stopping)
    feed = weekly_feed(62, side=4, mean=12, dispersion=1e3)
    feed.counts[51:53, 5] += 80
    week = np.arange(62)[:, None].repeat(16, axis=1)
    week[51:58, absent] = 57
    events = told_by_both(tmp_path, feed, arriving(feed, week), 12)
    days = [str(WEEK.first_day(FIRST + each)) for each in (58, 61)]
    assert story_of(events, "B2") == list(zip(("opened", "resolved"), days, strict=True))
    assert [e["event"] for e in events if e["kind"] == "data_quality"].count("opened") == 1
    assert not stops


def test_an_outbreak_that_outlasts_an_outage_of_the_feed_is_one_alert():
    feed = weekly_feed(60, side=4, mean=12, dispersion=1e3)
    feed.counts[51:, 5] += 80
    week = np.arange(60)[:, None].repeat(16, axis=1)
    week[51:58] = 57
    events = backtest_of(feed, 10, arriving(feed, week)).outcome().events
    assert [event for event, _ in story_of(events, "B2")] == ["opened"]


def test_the_outbreak_of_a_location_that_is_always_late_is_one_alert():
    feed = weekly_feed(80, side=4, mean=14, dispersion=1e3)
    feed.counts[58:66, 5] += 40
    week = np.arange(80)[:, None].repeat(16, axis=1)
    week[50:, 5] += 7
    events = backtest_of(feed, 30, arriving(feed, week), alerts_per_year=1).outcome().events
    assert [event for event, _ in story_of(events, "B2")] == ["opened", "resolved"]


def test_an_outbreak_whose_cases_trickle_in_is_scanned_again_as_it_grows():
    def known(cases):
        counts = np.full((30, 9), 20.0)
        counts[-2, 4] = cases
        return Series(WEEK, FIRST, counts)

    periods = range(FIRST + 25, FIRST + 30)
    steps = [n for n in range(20, 200) if to_scan_again(periods, known(n - 1), known(n))]
    assert len(steps) == 2
    assert to_scan_again(periods, known(steps[0] - 1), known(steps[0])) == [FIRST + 28]


@pytest.mark.parametrize(("rate", "ending"), [(4, "opened"), (1, "resolved")])
def test_incomplete_weeks_neither_end_an_outbreak_nor_prolong_a_spike(rate, ending):
    counts = poisson(100, mean=20)
    counts[86, 5] *= 4
    counts[87:, 5] *= rate
    feed = Feed(trickled(counts, [0.3, 0.4, 0.2, 0.1]), replicates=199)
    test = Backtest(feed.stream, feed.timeline, range(feed.first + 86, feed.first + 100), Workers())
    assert story_of(test.outcome().events, "L5")[-1][0] == ending


def test_going_back_does_not_count_an_old_outbreak_again():
    feed = weekly_feed(70, side=4, mean=14, dispersion=1e3)
    feed.counts[55, 0] += 150
    feed.counts[56, 15] = 14
    week = np.arange(70)[:, None].repeat(16, axis=1)
    week[56, 15] = 68
    stream = stream_of(feed)
    timeline = stream.timeline(Versions.received(arriving(feed, week), FOR_EVER))
    scans = all_searches(stream, timeline, FIRST + 68, replay_times(stream, timeline, FIRST + 68))
    assert (scans[0].again, scans[0].findings[0].locations) == (True, ("A1",))
    assert max(mark.score for mark in replay(stream, timeline, FIRST + 68).marks) < 20


def test_the_rate_follows_the_budget_on_counts_that_no_model_fits():
    feed = weekly_feed(420, side=7, mean=30, dispersion=3, wander=0.25)
    test = backtest_of(feed, 260, detectors="poisson", replicates=19)
    rates = [test.under(alerts_per_year=budget).outcome().alerts_per_year for budget in (1, 4, 12)]
    assert rates == pytest.approx([1, 4, 12], rel=0.5)
    tested = [f for scan in test.searches for f in scan.findings if f.p_value == f.p_value]
    assert np.mean([finding.p_value <= 0.05 for finding in tested]) > 0.3


def test_the_newport_outbreak_is_one_alert_that_comes_in_time(capsys):
    data = shared("data/salm_newport")
    options = {"from_": "2011-09-01", "to": "2012-04-01", "workers": 1, "as_json": True}
    backtest(data / "counts.csv", data / "locations.csv", **options)
    events = json.loads(capsys.readouterr().out)["events"]
    (alert,) = {e["alert_id"] for e in events if "2011-11-01" < e["as_of"] < "2012-01-10"}
    during = [event for event in events if event["alert_id"] == alert]
    assert (during[0]["event"], during[-1]["event"]) == ("opened", "resolved")
    assert during[0]["as_of"] <= "2011-11-14"
    assert max(event["observed"] for event in during) > 90


def test_a_simulated_feed_is_replayed_with_its_outbreaks_and_a_report(tmp_path, capsys):
    simulate(tmp_path, years=2.5, side=5, outbreaks=2)
    options = {
        "config": tmp_path / "surveil.yaml",
        "detector": ["negbin-lr", "ears"],
        "set_": ["replicates=99", "name=<script>"],
        "known": tmp_path / "planted.csv",
        "inject": ["spike", "emerging"],
        "trials": 6,
        "report": tmp_path / "report.html",
        "workers": 1,
    }
    capsys.readouterr()
    backtest(tmp_path / "counts.csv", as_json=True, **options)
    output = json.loads(capsys.readouterr().out)
    rows = {(row["kind"], row["detector"]): row for row in output["outbreaks"]}
    assert output["scans"] == 130
    assert (rows["known", "all"]["outbreaks"], rows["known", "all"]["found"]) == (2, 1)
    assert rows["known", "negbin-lr"]["recall"] > 0.5
    assert rows["spike", "negbin-lr"]["found"] > 0.6
    assert rows["spike", "negbin-lr"]["delay_days"] == 7
    assert rows["spike", "negbin-lr"]["f"] > 0.8
    assert all(c["found"] == sorted(c["found"]) for c in output["trade_offs"])
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert "http" not in page.replace("http-equiv", "")
    assert all(event["alert_id"] in page for event in output["events"])


def test_outbreaks_injected_throughout_are_found_and_hide_each_other_only_if_strict(
    tmp_path, capsys
):
    simulate(tmp_path, years=3, side=7, outbreaks=0)
    options = {"inject": ["hot-spot"], "per_year": 12, "workers": 1, "as_json": True}
    tallies = []
    for more in ([], ["strict_budget=true"]):
        capsys.readouterr()
        files = tmp_path / "counts.csv", tmp_path / "locations.csv"
        backtest(*files, set_=["replicates=99", *more], **options)
        output = json.loads(capsys.readouterr().out)
        tallies.append(output["injected"])
        assert output["outbreaks"][0]["outbreaks"] == output["injected"]["outbreaks"] == 36
    assert tallies[0]["found"] >= max(30, tallies[1]["found"] + 5)
    assert tallies[0]["other_alerts_per_year"] <= 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"from_": "2030-01-01"}, "The data run from"),
        ({"report": Path("counts.csv")}, "End its name with .html"),
        ({"to": "soon"}, "--to: "),
        ({"inject": ["flood"]}, "not a kind of outbreak"),
        ({"per_year": 6}, "needs a kind of outbreak"),
        ({"per_year": -1, "inject": ["spike"]}, "Give a number above 0"),
        ({"per_year": 1, "inject": ["spike"]}, "no outbreak falls between"),
        ({"inject": ["spike"]}, "in which the detectors can run"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    (tmp_path / "c.csv").write_text("date,count\n2024-01-01,1\n2024-01-08,2\n2024-01-15,0\n")
    with pytest.raises(InputError, match=message):
        backtest(tmp_path / "c.csv", **options)


def test_results_come_in_order_from_several_processes():
    assert list(Workers(2)._map_in_processes(abs, range(0, -50, -1), 3)) == list(range(50))
