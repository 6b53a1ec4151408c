import numpy as np
import pytest

from tests.quality.feeds import Feed, poisson, trickled, with_a_large_location


def stated(feed, row=None):
    return [(problem.check, problem.location) for problem in feed.review(row).problems]


@pytest.mark.parametrize("mean", [0, 0.2, 2, 8, 300])
@pytest.mark.parametrize("period", ["day", "week"])
def test_ordinary_seasonal_feed_has_no_problem(mean, period):
    rng, t = np.random.default_rng(4), np.arange(400)[:, None]
    season = np.exp(np.sin(t * 2 * np.pi / (52 if period == "week" else 365)))
    weekday = np.where(t % 7 > 4, 0.3, 1) if period == "day" else 1
    means = mean * season * weekday * rng.lognormal(0, 0.7, 20) * rng.gamma(10, 0.1, (400, 20))
    feed = Feed(rng.poisson(means).astype(float), period=period)
    assert not [problem for row in range(0, 400, 5) for problem in stated(feed, row)]
    assert np.isnan(feed.scanned()).mean() < 0.01


@pytest.mark.parametrize(("absent", "gap"), [("zero", 0), ("missing", np.nan), ("missing", 0)])
def test_silent_location_is_named_and_makes_no_cluster_elsewhere(absent, gap):
    counts = with_a_large_location()
    counts[110:, 0] = gap
    feed = Feed(counts, absent=absent)
    assert stated(feed, 110) == []
    assert stated(feed, 112) == stated(feed) == [("silent", "L0")]
    (problem,) = feed.review().problems
    assert (str(problem.start), problem.observed) == ("2003-02-10", 0)
    assert problem.expected == pytest.approx(4000, rel=0.1)
    assert max(feed.best_score(row) for row in (110, 111, 119)) < 10
    assert feed.search().expected == pytest.approx(440, rel=0.1)


def test_without_the_check_a_silence_does_make_a_cluster():
    counts = with_a_large_location()
    counts[118:, 0] = 0
    feed = Feed(counts, baseline="margins", quality_checks=[])
    assert stated(feed) == []
    assert feed.best_score() > 20


def test_location_that_comes_back_is_no_cluster():
    counts = with_a_large_location()
    counts[85:110, 0] = 0
    feed = Feed(counts)
    assert stated(feed, 110) == []
    assert max(feed.best_score(row) for row in (110, 113, 119)) < 10
    assert not np.isnan(feed.scanned()[110:]).any()


def test_small_location_that_lists_its_zeros_is_missed():
    counts = poisson(mean=0.3)
    counts[115:, 2] = np.nan
    assert stated(Feed(counts, absent="missing")) == [("silent", "L2")]


def test_suppressed_counts_are_no_silence():
    counts = poisson(mean=6)
    counts[counts < 5] = np.nan
    counts[110:, 2] = np.nan
    feed = Feed(counts, absent="missing", suppressed=True)
    assert stated(feed) == []


def test_a_source_that_begins_to_suppress_has_not_gone_silent():
    counts = poisson(mean=3)
    counts[110:][counts[110:] < 5] = np.nan
    assert stated(Feed(counts, absent="missing", suppressed=True)) == []


def test_blanks_from_a_source_that_suppresses_nothing_are_a_silence_and_then_a_backlog():
    counts = poisson(mean=8)
    owed, counts[112:119, 2] = counts[112:, 2].sum(), np.nan
    counts[119, 2] = owed
    feed = Feed(counts, absent="missing", suppressed=True)
    assert [problem.check for problem in feed.review(118).problems] == ["silent"]
    assert [problem.check for problem in feed.review().problems] == ["backlog"]


def test_outbreak_elsewhere_is_seen_during_a_silence():
    counts = with_a_large_location()
    counts[112:, 0] = 0
    counts[-1, 7] *= 3
    assert Feed(counts).search().findings[0].locations == ("L7",)


def test_huge_outbreak_does_not_make_small_locations_silent():
    counts = poisson(mean=0.5)
    counts[110:, 3] = 5000
    feed = Feed(counts)
    assert stated(feed) == []
    assert not np.isnan(feed.scanned()).any()


def test_end_of_an_outbreak_is_no_silence():
    counts = poisson(mean=3)
    counts[:, 3] = 0
    counts[80:90, 3] = [3, 10, 30, 60, 80, 60, 40, 20, 10, 4]
    assert not any(stated(Feed(counts), row) for row in range(88, 120, 4))


def test_season_that_ends_at_different_times_is_mostly_no_silence():
    alerted = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        weeks = (np.arange(120)[:, None] - rng.normal(0, 2, 12) - 22) % 52
        means = 100 * np.exp(-(((weeks - 26) / 3) ** 2)) * rng.gamma(5, 1 / 5, weeks.shape)
        feed = Feed(rng.poisson(means).astype(float))
        alerted += any(stated(feed, row) for row in range(100, 112, 3))
    assert alerted <= 10


def held_back(counts, columns, first, stop):
    counts[stop, columns] += counts[first:stop, columns].sum(axis=0)
    counts[first:stop, columns] = 0
    return counts


@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("columns", [[5], list(range(8))])
def test_backlog_is_named_and_is_no_cluster(period, columns):
    feed = Feed(held_back(poisson(), columns, 104, 110), period=period)
    assert sorted(stated(feed, 110)) == [("backlog", f"L{i}") for i in columns]
    assert max(feed.best_score(row) for row in (110, 111, 119)) < 10
    assert stated(feed) == []


def test_backlog_in_two_parts_is_no_cluster():
    counts = poisson()
    counts[112:118, 5] = 0
    counts[118:, 5] = 80
    feed = Feed(counts)
    assert stated(feed, 118) == stated(feed) == [("backlog", "L5")]
    assert feed.best_score() < 10


def test_one_missed_week_and_a_doubled_one_are_passed_over_quietly():
    feed = Feed(held_back(poisson(mean=60), [5], 118, 119))
    assert stated(feed) == []
    assert feed.best_score() < 10


@pytest.mark.parametrize("after", [[220], [70, 70, 70], [20, 80], [100, 20, 80]])
def test_outbreak_after_a_silence_is_not_explained_away(after):
    counts = poisson()
    counts[-len(after) - 4 : -len(after), 5] = 0
    counts[-len(after) :, 5] = after
    feed = Feed(counts)
    assert feed.scanned()[-1, 5] == after[-1]
    assert feed.search().findings[0].locations == ("L5",)
    assert feed.best_score() > 20


@pytest.mark.parametrize("locations", [1, 12])
def test_stale_stream_is_one_problem_and_its_backlog_no_outbreak(locations):
    feed = Feed(held_back(poisson(locations=locations, mean=50), slice(None), 110, 115))
    assert stated(feed, 110) == []
    assert stated(feed, 111) == stated(feed, 114) == [("stale", None)]
    assert stated(feed, 115) == [("backlog", None)]
    assert max(feed.best_score(row) for row in (110, 115, 116, 119)) < 10


def test_local_outbreak_inside_the_whole_stream_s_backlog_is_seen():
    counts = poisson()
    counts[116:, 7] *= 3
    feed = Feed(held_back(counts, slice(None), 115, 119))
    local, *others = feed.search().findings
    assert stated(feed) == [("backlog", None)]
    assert (local.locations, local.score > 20) == (("L7",), True)
    assert all(finding.score < 10 for finding in others)


def test_feed_with_a_learned_delay_goes_stale():
    arrivals = trickled(poisson(), [0.05, 0.65, 0.3])
    for late in range(3):
        arrivals[115 - late :, :, late] = 0
    assert stated(Feed(arrivals)) == [("stale", None)]


def test_delay_that_is_not_learned_yet_is_not_staleness():
    feed = Feed(trickled(poisson(), [0, 0, 1]), untimed=116)
    assert stated(feed) == []


def test_stale_after_sets_the_wait():
    counts = poisson(mean=50)
    counts[-3:] = np.nan
    assert stated(Feed(counts, stale_after=1), 117) == [("stale", None)]
    assert stated(Feed(counts, stale_after=4)) == []
    sparse = poisson(locations=1, mean=0.2)
    sparse[-6:] = 0
    assert stated(Feed(sparse, stale_after=6)) == []
    sparse[-6:] = np.nan
    assert stated(Feed(sparse, stale_after=6)) == [("stale", None)]


def test_weekends_without_reports_are_a_habit():
    counts = poisson(140)
    for saturday in range(5, 138, 7):
        held_back(counts, [0, 1, 2], saturday, saturday + 2)
    feed = Feed(counts, period="day")
    assert not any(stated(feed, row) for row in range(21, 140))


def test_first_few_reports_of_a_week_are_no_cluster():
    counts = poisson(locations=40, mean=3)
    counts[-1] = 0
    counts[-1, :6] = 5
    assert np.isnan(Feed(counts).scanned()[-1]).all()
    assert not np.isnan(Feed(counts).scanned()[:-1]).any()


@pytest.mark.parametrize("factor", [2, 4, 0.4])
def test_lasting_step_is_named_and_becomes_the_baseline(factor):
    counts = poisson(mean=30)
    counts[90:, 4:5] = poisson(30, 1, 30 * factor, seed=5)
    feed = Feed(counts)
    assert stated(feed, 100) == []
    (problem,) = feed.review(107).problems
    assert (problem.check, problem.location, str(problem.start)) == ("step", "L4", "2002-09-23")
    assert problem.observed / problem.expected == pytest.approx(factor, rel=0.15)
    assert max(feed.best_score(row) for row in (107, 119)) < 10
    assert stated(feed) == []


def test_outbreak_after_a_step_is_seen():
    counts = poisson(mean=30)
    counts[90:, 4] *= 3
    counts[-1, 4] *= 2
    assert Feed(counts).search().findings[0].locations == ("L4",)


def test_fall_in_a_large_location_makes_no_cluster_elsewhere():
    counts = with_a_large_location()
    counts[90:, :1] = poisson(30, 1, 120, seed=5)
    feed = Feed(counts)
    assert max(feed.best_score(row) for row in (90, 93, 100, 107, 119)) < 10
    assert stated(feed, 107) == [("step", "L0")]


@pytest.mark.parametrize("start", range(88, 92))
@pytest.mark.parametrize(
    "shape", [np.full(10, 3), 1 + 6 * np.sin(np.linspace(0, np.pi, 22)) ** 2, 1.1 ** np.arange(28)]
)
def test_long_outbreak_is_not_taken_for_a_step(start, shape):
    counts = poisson(mean=30)
    counts[start : start + len(shape), 4] = np.random.default_rng(start).poisson(30 * shape)
    feed = Feed(counts)
    assert not any(stated(feed, row) for row in range(98, 120, 2))
    assert not np.isnan(feed.scanned()[: start + len(shape) // 2]).any()


def test_scan_for_low_counts_keeps_the_gaps():
    counts = poisson()
    counts[-4:, 5] = 0
    feed = Feed(counts, direction="low", detectors=["negbin"])
    assert stated(feed) == [("silent", "L5")]
    assert feed.search().findings[0].locations == ("L5",)


def test_the_absence_of_one_large_location_holds_up_no_other():
    counts = poisson(locations=5)
    counts[:, 4] += 300
    counts[-1, 4] = np.nan
    np.testing.assert_array_equal(Feed(counts, absent="missing").scanned()[-1, :4], counts[-1, :4])


def test_step_is_found_although_every_location_had_a_gap_in_its_first_weeks():
    counts = poisson(70, mean=30)
    counts[7:16] = np.nan
    counts[50:, 4] *= 3
    assert stated(Feed(counts, absent="missing")) == [("step", "L4")]
