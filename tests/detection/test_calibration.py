import math
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from surveil.alerts.tracker import track
from surveil.alerts.wording import summarise
from surveil.config.service import ServiceSettings
from surveil.config.streams import StreamSettings
from surveil.detection import budget
from surveil.detection.calibration import PastEpisodes
from surveil.detection.footprints import placed
from surveil.domain.findings import Analysis, DetectorResult, Finding
from surveil.domain.forecasts import Series
from surveil.domain.histories import Outbreak
from surveil.domain.past import HistoricalCluster, PastPeriod
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from tests.evaluation.feeds import FIRST, WEEK, stream_of, weekly_feed

FEED = weekly_feed(1, side=8)
STREAM = stream_of(FEED, detectors="poisson")
WEEKS, YEARS = 154, 154 / WEEK.per_year
DAY = date(2020, 1, 5)


def calibrated(marks, stream=STREAM, weeks=WEEKS):
    """marks: the marks of each week that has any."""
    ran = stream.settings.detectors
    past = [PastPeriod(FIRST + t, 0, ran, tuple(marks.get(t, ())), 0, 0) for t in range(weeks)]
    return PastEpisodes(stream, past).before(FIRST + weeks + 3)


def finding(score=9.0, p_value=1e-4, columns=(0,), **more):
    locations = tuple(FEED.geography.ids[column] for column in columns)
    return Finding("poisson", locations, DAY, DAY, 30, 8, 3.75, score, p_value, 7 / p_value, **more)


def judge(stream, calibration, *findings):
    """Returns the first finding's verdict. The others are the same scan's lesser clusters."""
    result = DetectorResult(findings[0].detector, "ok", None, findings)
    return budget.judge(stream, calibration, result).findings[0]


def opened_by_the_tracker(marks, threshold):
    timeline = STREAM.timeline(Versions.received(FEED.reports(), FOR_EVER))
    alerts, opened = [], 0
    for week in range(max(marks) + 1):
        days = {"start": WEEK.first_day(FIRST + week), "end": WEEK.last_day(FIRST + week)}
        found = [
            replace(finding(m.score, columns=m.columns, alert=True), **days)
            for m in marks.get(week, ())
        ]
        result = DetectorResult(
            "poisson", "ok", None, tuple(f for f in found if f.score >= threshold)
        )
        scan = Analysis(
            FIRST + week,
            WEEK.end(FIRST + week),
            0,
            0,
            placed(FEED.geography, Series(WEEK, FIRST, FEED.counts[:0]), [result]),
        )
        opened += sum(e["event"] == "opened" for e in track(STREAM, alerts, scan, timeline))
    return opened


@settings(max_examples=12)
@given(st.integers(0, 2**32))
@example(271)
def test_an_episode_is_what_the_tracker_makes_one_alert_of(seed):
    rng = np.random.default_rng(seed)
    marks = {
        int(week): [
            HistoricalCluster(
                "poisson", rng.uniform(1, 20), tuple(rng.choice(24, 2, replace=False).tolist())
            )
        ]
        for week in rng.choice(30, 14, replace=False)
    }
    calibration, most = calibrated(marks), 0
    for score in sorted((own[0].score for own in marks.values()), reverse=True):
        if (opened := opened_by_the_tracker(marks, score)) > most:
            most = opened
            assert calibration.own_rate("poisson", score) * YEARS == pytest.approx(opened)


def test_a_short_history_withholds_only_what_it_has_seen_twice():
    calibration = calibrated(
        {2 * n: [HistoricalCluster("poisson", 10.0 * n, (9 * n,))] for n in (1, 3, 5)}, weeks=12
    )
    verdicts = [judge(STREAM, calibration, finding(score)) for score in (25, 35)]
    assert [(each.alert, each.history_recurrence_days) for each in verdicts] == [
        (False, None),
        (True, None),
    ]
    assert verdicts[0].withheld == "this stream's short history already has 2 such episodes"
    assert judge(STREAM, calibration, finding(25, evidence=20)).threshold == "noise"
    strict = stream_of(FEED, detectors="poisson", strict_budget=True)
    assert judge(strict, calibration, replace(finding(25), observed=40)).alert


def test_one_long_outbreak_weighs_once():
    marks = {week: [HistoricalCluster("poisson", 50.0 + week, (3, 4))] for week in range(20, 60)}
    assert calibrated(marks).own_rate("poisson", 10) * YEARS == pytest.approx(2)


def test_an_outbreak_s_first_weeks_do_not_count_against_it():
    past = [PastPeriod(FIRST + t, 0, ("poisson",), (), 0, 0) for t in range(157)]
    past[-2] = replace(past[-2], marks=(HistoricalCluster("poisson", 500.0, (0,)),))
    assert PastEpisodes(STREAM, past).before(FIRST + 157).rate("poisson", 400) < 0.01


def test_episodes_that_run_together_do_not_make_a_low_score_rare():
    rng = np.random.default_rng(1)
    calibration = calibrated(
        {t: [HistoricalCluster("poisson", rng.gamma(3), None)] for t in range(WEEKS)}
    )
    rates = [calibration.rate("poisson", score) for score in np.linspace(0.01, 500, 5000)]
    assert rates == sorted(rates, reverse=True)
    assert rates[0] > 26


def test_a_score_beyond_all_history_has_a_finite_interval_that_rises_with_it():
    calibration = calibrated(
        {8 * n: [HistoricalCluster("poisson", 5.0 + n, (0,))] for n in range(19)}
    )
    days = [judge(STREAM, calibration, finding(s)).history_recurrence_days for s in (30, 99, 1e9)]
    assert 365 * YEARS < days[0] < days[1] < days[2] < math.inf


def test_a_history_with_no_cluster_at_all_lets_a_clear_one_through_any_budget():
    stream = stream_of(FEED, detectors="poisson, latent-temporal", alerts_per_year=0.05)
    assert judge(stream, calibrated({}, stream, weeks=30), finding(score=40)).alert


def test_an_alert_needs_both_the_model_and_the_history():
    calibration = calibrated(
        {5 * n: [HistoricalCluster("poisson", 5.0 + n, (0,))] for n in range(30)}
    )
    assert judge(STREAM, calibration, finding(score=30)).alert
    assert "episodes a year" in judge(STREAM, calibration, finding(score=10)).withheld
    assert "p-value" in judge(STREAM, calibration, finding(score=30, p_value=0.4)).withheld


def test_the_budget_is_a_threshold_and_no_quota():
    calibration = calibrated(
        {5 * n: [HistoricalCluster("poisson", 5.0 + n, (0,))] for n in range(30)}
    )
    assert all(judge(STREAM, calibration, finding(40, columns=(i,))).alert for i in range(64))


def test_detectors_share_one_budget():
    stream = stream_of(FEED, detectors="poisson, negbin")
    marks = {5 * n: [HistoricalCluster("poisson", 5.0 + n, (0,))] for n in range(30)}
    apart = {t: [m, HistoricalCluster("negbin", 9 * m.score, (63,))] for t, (m,) in marks.items()}
    together = {t: [m, HistoricalCluster("negbin", 9 * m.score, (0,))] for t, (m,) in marks.items()}
    alone = calibrated(marks).rate("poisson", 25)
    assert calibrated(apart, stream).rate("poisson", 25) == pytest.approx(2 * alone, rel=0.05)
    assert calibrated(together, stream).rate("poisson", 25) == pytest.approx(alone)


def test_known_outbreaks_leave_the_calibration():
    marks = {10 * n: [HistoricalCluster("poisson", 99.0 + n, (n,))] for n in range(15)}
    listed = tuple(
        Outbreak(FEED.geography.ids[t // 10], WEEK.first_day(FIRST + t), WEEK.last_day(FIRST + t))
        for t in marks
    )
    assert not judge(STREAM, calibrated(marks), finding()).alert
    stream = replace(STREAM, outbreaks=listed)
    assert judge(stream, calibrated(marks, stream), finding()).alert


def test_with_too_little_history_the_model_judges_alone_and_the_alert_says_so():
    verdict = judge(STREAM, calibrated({}, weeks=25), finding())
    assert (verdict.alert, verdict.history_recurrence_days) == (True, None)
    assert "the model alone" in summarise(STREAM, verdict)
    assert not judge(STREAM, calibrated({}, weeks=25), finding(p_value=0.09)).alert


@pytest.mark.parametrize("threshold", [{"p_value": 0.01}, {"recurrence_days": 700}])
def test_a_fixed_threshold_replaces_the_budget(threshold):
    stream = stream_of(FEED, detectors="poisson", **threshold)
    calibration = calibrated(
        {5 * n: [HistoricalCluster("poisson", 50.0 + n, (0,))] for n in range(30)}, stream
    )
    verdicts = [judge(stream, calibration, finding(p_value=p)) for p in (0.009, 0.011)]
    assert [verdict.alert for verdict in verdicts] == [True, False]
    assert verdicts[0].history_recurrence_days < 50


def test_two_thresholds_are_refused():
    with pytest.raises(ValidationError, match="alerts_per_year and p_value each set"):
        StreamSettings(name="s", period="week", alerts_per_year=2, p_value=0.01)


def test_one_budget_is_spread_over_its_streams():
    streams = [{"name": name, "period": "week", "budget": "gut"} for name in "abc"]
    streams.append({"name": "d", "period": "week"})
    service = ServiceSettings(budgets={"gut": 6}, streams=streams)
    assert [stream.alerts_per_year for stream in service.streams] == [2, 2, 2, 4]
    with pytest.raises(ValidationError, match='"gut" is not in `budgets`'):
        ServiceSettings(streams=streams)


def busy_history(lesser=()):
    """Ten plain outbreaks a year, each of three weeks, and ten noisy clusters a year."""
    marks = {
        t: [HistoricalCluster("poisson", score, (56 + n,)) for n, score in enumerate(lesser)]
        for t in range(WEEKS)
    }
    for n in range(30):
        for week, score in enumerate((9.0, 50.0 + n, 30.0)):
            marks[5 * n + week].append(
                HistoricalCluster("poisson", score, (4 * (n % 2),), evidence=score)
            )
        marks[5 * n].append(HistoricalCluster("poisson", 3 + n / 10, (32 + 4 * (n % 2),)))
    return marks


def test_past_outbreaks_do_not_set_the_threshold_for_the_next_one():
    verdict = judge(STREAM, calibrated(busy_history()), finding(20, evidence=16))
    assert (verdict.alert, verdict.threshold) == (True, "noise")
    assert verdict.history_recurrence_days < 365 / 9


def test_outbreaks_leave_the_ranking_with_their_first_and_last_weeks():
    calibration = calibrated(busy_history())
    verdicts = [judge(STREAM, calibration, finding(score)) for score in (5.5, 4.5)]
    assert [(each.alert, each.threshold) for each in verdicts] == [(True, "budget"), (False, None)]


def test_a_strict_budget_ranks_outbreaks_too():
    stream = stream_of(FEED, detectors="poisson", strict_budget=True)
    calibration = calibrated(busy_history(), stream)
    verdicts = [judge(stream, calibration, finding(s, evidence=s)) for s in (20, 75)]
    assert [(each.alert, each.threshold) for each in verdicts] == [(False, None), (True, "budget")]


def test_a_score_that_the_lesser_clusters_make_likely_is_not_clear_of_the_noise():
    calibration = calibrated(busy_history(lesser=(19, 17, 15, 13, 12, 11)))
    assert judge(STREAM, calibration, finding(20, evidence=16)).threshold != "noise"
    assert judge(STREAM, calibration, finding(60, evidence=56)).threshold == "noise"


def test_a_new_stream_learns_its_noise_from_its_first_scan():
    lesser = [finding(score, columns=(n,)) for n, score in enumerate((19, 17, 15, 13, 11), 1)]
    calibration = calibrated({}, weeks=0)
    assert judge(STREAM, calibration, finding(20, evidence=16)).alert
    assert (
        "lesser clusters" in judge(STREAM, calibration, finding(20, evidence=16), *lesser).withheld
    )


def test_many_outbreaks_at_once_do_not_pass_for_noise():
    others = [finding(900.0 - 100 * n, columns=(n,), evidence=800) for n in range(1, 7)]
    verdict = judge(STREAM, calibrated({}, weeks=0), finding(150, evidence=146), *others)
    assert verdict.threshold == "noise"
