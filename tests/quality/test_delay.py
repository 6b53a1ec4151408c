import numpy as np
import pytest

from surveil.quality import review
from tests.quality.feeds import Feed, poisson, trickled, with_a_large_location

SHARES = [0.3, 0.4, 0.2, 0.1]


def test_completeness_is_learned_from_the_versions():
    completeness = Feed(trickled(poisson(), SHARES)).review().snapshot.completeness
    assert completeness[-4:] == pytest.approx([1, 0.9, 0.7, 0.3], abs=0.025)
    assert (completeness[:-4] == 1).all()


def test_expected_counts_shrink_by_the_learned_delay():
    feed = Feed(trickled(poisson(), SHARES))
    assert feed.search().expected == pytest.approx(0.3 * 240, rel=0.1)
    assert feed.best_score() < 10


def test_outbreak_is_seen_in_its_first_incomplete_week():
    counts = poisson()
    counts[-1] *= 2
    corrected, plain = (Feed(trickled(counts, SHARES), delay=how) for how in ("learn", "ignore"))
    assert corrected.best_score() > 10 > plain.best_score()


def test_history_without_report_times_teaches_nothing():
    arrivals = trickled(poisson(), SHARES)
    assert Feed(poisson()).review().snapshot.completeness is None
    assert Feed(arrivals, untimed=118).review().snapshot.completeness is None
    learned = Feed(arrivals, untimed=108).review().snapshot.completeness
    assert learned[-1] == pytest.approx(0.3, abs=0.04)


def test_history_sent_in_one_go_is_no_delay():
    arrivals = np.zeros((40, 4, 31))
    for row in range(40):
        arrivals[row, :, max(30 - row, 0)] = 20
    assert Feed(arrivals).review().snapshot.completeness is None


def test_review_sees_nothing_that_came_later():
    feed = Feed(trickled(poisson(), SHARES))
    period, now = feed.at(80)
    then = feed.stream.timeline(feed.versions.take(feed.versions.known_at <= now))
    full, cut = feed.review(80), review(feed.stream, then, period, now)
    assert full.nowcast == cut.nowcast
    assert full.snapshot.digest() == cut.snapshot.digest()
    assert (full.snapshot.completeness == cut.snapshot.completeness).all()


def test_period_of_which_almost_nothing_has_arrived_is_left_out():
    arrivals = trickled(poisson(), [0.02, 0.68, 0.3])
    arrivals[-1, 3] = [20, 0, 0]
    feed = Feed(arrivals)
    assert np.isnan(feed.scanned()[-1]).all()
    assert not np.isnan(feed.scanned()[:-1]).any()
    assert feed.best_score() < 10
    assert not feed.review().problems


@pytest.mark.parametrize("locations", [1, 12, 40])
def test_such_a_period_is_scanned_once_it_has_more_cases_than_a_whole_one(locations):
    arrivals = trickled(poisson(locations=locations), [0.02, 0.68, 0.3])
    arrivals[-1, 0] = [90, 0, 0]
    feed = Feed(arrivals)
    assert feed.scanned()[-1, 0] == 90
    assert feed.review().snapshot.completeness[-1] == (1 if locations == 1 else 0.1)
    assert feed.best_score() > 10


@pytest.mark.parametrize("absent", ["zero", "missing"])
@pytest.mark.parametrize("together", [False, True])
def test_counts_that_come_whole_but_late_make_no_cluster(absent, together):
    counts = poisson(mean=60)
    late = np.random.default_rng(1).integers(0, 3, (120, 1 if together else 12, 1))
    feed = Feed(counts[:, :, None] * (late == np.arange(3)), absent=absent)
    assert max(feed.best_score(row) for row in range(110, 120)) < 10
    assert not any(feed.review(row).problems for row in range(90, 120))
    completeness = feed.review().snapshot.completeness
    assert completeness is None or completeness[-2:] == pytest.approx(1, abs=0.05)


def test_fast_and_slow_locations_make_no_cluster():
    counts = poisson(mean=100)
    fast, slow = trickled(counts[:, :4], [0.9, 0.1, 0]), trickled(counts[:, 4:], [0.2, 0.3, 0.5])
    feed = Feed(np.concatenate([fast, slow], axis=1))
    assert max(feed.best_score(row) for row in range(115, 120)) < 10
    assert not np.isnan(feed.scanned()[-1, :4]).any()


def test_one_revised_count_does_not_make_a_location_slow():
    arrivals = trickled(poisson(mean=10), [1, 0])
    arrivals[-8, 3] = [20, 25]
    assert not np.isnan(Feed(arrivals).scanned()[-1]).any()


@pytest.mark.parametrize("shares", [[0.1, 0.4, 0.5], [1, 0, 0]])
def test_an_outbreak_does_not_wait_for_its_location_to_draw_level(shares):
    arrivals = trickled(poisson(mean=100), [0.5, 0.3, 0.2])
    arrivals[:, 3:4] = trickled(poisson(locations=1, mean=100), shares)
    assert np.isnan(Feed(arrivals).scanned()[-1, 3])
    arrivals[-1, 3, 0] = 500
    assert Feed(arrivals).scanned()[-1, 3] == 500


def test_early_batch_on_an_erratic_feed_is_no_outbreak():
    counts = poisson(locations=1, mean=500)
    first = np.random.default_rng(2).uniform(0.1, 0.9, counts.shape)
    first[-1] = 0.9
    early = np.round(counts * first)
    assert Feed(np.stack([early, counts - early], axis=2)).best_score() < 10


def test_each_weekday_has_its_own_delay():
    counts = poisson(200, 2, 100)
    arrivals = trickled(counts, [0.8, 0.2, 0])
    # 1 January 2001 was a Monday. Little of a Saturday's count comes before Monday.
    arrivals[5::7] = trickled(counts[5::7], [0.2, 0, 0.8])
    feed = Feed(arrivals, period="day")
    assert feed.review(193).snapshot.completeness[-1] == pytest.approx(0.8, abs=0.04)
    assert feed.review(195).snapshot.completeness[-2:] == pytest.approx([0.2, 0.8], abs=0.04)


@pytest.mark.parametrize("mean", [3, 40, 50_000])
def test_nowcast_intervals_hold_the_final_count(mean):
    rng = np.random.default_rng(3)
    counts = rng.poisson(mean * rng.gamma(20, 1 / 20, (200, 1)))
    feed = Feed(rng.multinomial(counts, rng.dirichlet(30 * np.array(SHARES), (200, 1))))
    newest = [feed.review(row).nowcast[-1] for row in range(60, 200)]
    lower, upper, seen = (np.array([n[k] for n in newest]) for k in ("lower", "upper", "observed"))
    assert 0.9 <= np.mean((lower <= counts[60:, 0]) & (counts[60:, 0] <= upper)) <= 0.995
    assert (seen <= lower).all()
    assert np.median(upper - lower) < mean + 4 * np.sqrt(mean)


def test_nowcast_names_its_periods_and_needs_no_case_of_the_newest():
    feed = Feed(trickled(poisson(), [0, 0.5, 0.5]))
    older, newest = feed.review().nowcast
    assert (older["start"], newest["end"]) == ("2003-04-07", "2003-04-20")
    assert newest["observed"] == 0
    assert 120 < newest["lower"] < 240 < newest["upper"] < 480


def test_counts_that_are_revised_down_are_expected_to_fall():
    counts = poisson(mean=50)
    discarded = poisson(mean=25, seed=1)
    feed = Feed(np.stack([counts + discarded, -discarded], axis=2))
    (newest,) = feed.review().nowcast
    assert newest["lower"] <= counts[-1].sum() <= newest["upper"] < newest["observed"]
    assert feed.best_score() < 10


def test_running_totals_that_always_come_late_are_no_silence():
    totals = with_a_large_location().cumsum(axis=0)
    arrivals = totals[:, :, None] * (np.arange(4) == np.array([3] + 11 * [0])[:, None])
    feed = Feed(arrivals, counts="cumulative")
    assert not feed.review().problems
    assert np.isnan(feed.scanned()[-3:, 0]).all()
    assert feed.best_score() < 10


def test_a_location_that_was_cut_off_does_not_make_the_others_look_high():
    arrivals = trickled(poisson(mean=60), SHARES)
    rows, lateness = np.indices((120, 4))
    arrivals[:, 2] *= rows + lateness < 114
    feed = Feed(arrivals)
    period, now = feed.at(113)[0], feed.at()[1]
    scanned = review(feed.stream, feed.timeline, period, now).snapshot.series.counts
    assert np.isnan(scanned[-5:]).sum(axis=0).tolist() == [0, 0, 4, *[0] * 9]


@pytest.mark.parametrize("usual", [0.1, 20])
def test_the_silence_after_an_outbreak_does_not_hide_it(usual):
    counts = poisson()
    counts[:, 2:3], counts[112, 2], counts[113:, 2] = poisson(locations=1, mean=usual), 200, 0
    feed = Feed(trickled(counts, SHARES))
    scan = review(feed.stream, feed.timeline, feed.at(112)[0], feed.at()[1])
    assert scan.snapshot.series.counts[-1, 2] == 200
