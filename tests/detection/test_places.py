"""The default scan names the places that have the excess, and learns nothing from outbreaks."""

import numpy as np
import pytest

from surveil.alerts.wording import summarise
from surveil.detection.analysis import analyse
from surveil.detection.neighbours import NEXT_DOOR, touching
from surveil.domain.geography import Geography
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from tests.evaluation.feeds import FIRST, WEEK, stream_of, weekly_feed


def steady(side=8):
    feed = weekly_feed(80, side=side)
    feed.counts[:] = np.random.default_rng(0).poisson(5, feed.counts.shape)
    feed.counts[-4:] = 5
    return feed


def raised(feed, weeks=1, **extra):
    for location, cases in extra.items():
        feed.counts[-weeks:, feed.geography.index[location]] += cases
    return feed


def alerts(feed, detectors="negbin-lr", **settings):
    stream, last = stream_of(feed, detectors=detectors, **settings), FIRST + len(feed.counts) - 1
    timeline = stream.timeline(Versions.received(feed.reports(), FOR_EVER))
    return [f for f in analyse(stream, timeline, last, WEEK.end(last), []).findings if f.alert]


def test_bystanders_are_not_named_and_the_zone_keeps_its_score():
    feed = raised(steady(), C3=20, C5=20, B4=20, D4=20)
    (finding,), (zone,) = alerts(feed), alerts(feed, "poisson")
    assert finding.locations == ("B4", "C3", "C5", "D4")
    assert (finding.observed, finding.threshold) == (100, "noise")
    assert "C4" in zone.locations
    assert (finding.searched.locations, finding.searched.observed) == (
        zone.locations,
        zone.observed,
    )
    assert zone.searched is None


def test_a_city_with_a_milder_rise_is_named_beside_its_suburb():
    feed = steady()
    feed.counts[:, feed.geography.index["C4"]] += 60
    (finding,) = alerts(raised(feed, C3=30, C4=100))
    assert set(finding.locations) >= {"C3", "C4"}


def test_two_outbreaks_in_one_zone_are_two_findings_with_their_own_dates():
    feed = raised(raised(steady(), 4, C3=12), C5=45, D5=2)
    first, second = sorted(alerts(feed, zones={"size": 25}), key=lambda each: each.start)
    assert (first.locations, first.start) == (("C3",), WEEK.first_day(FIRST + 76))
    assert (second.locations[0], second.start) == ("C5", WEEK.first_day(FIRST + 79))


@pytest.mark.parametrize("detector", ["negbin-lr", "poisson", "negbin"])
def test_past_outbreaks_raise_neither_the_expected_count_nor_the_threshold(detector):
    calm, busy = steady(), steady()
    for week in range(4, 72, 11):
        busy.counts[week : week + 2, [18, 19, 26, 27]] += 12
    (one, *_), (other, *_) = (
        alerts(raised(f, C3=12, C4=12, D3=12, D4=12), detector) for f in (calm, busy)
    )
    assert other.expected == pytest.approx(one.expected, rel=0.1)
    assert other.score == pytest.approx(one.score, rel=0.2)


def test_an_expected_count_that_has_risen_with_the_region_comes_with_the_usual_one():
    feed = steady()
    feed.counts[-1] *= 3
    (finding,) = alerts(raised(feed, C3=60))
    assert (finding.expected, finding.usual) == pytest.approx((15, 5), rel=0.25)
    assert f"the usual count is {finding.usual:.0f}." in summarise(stream_of(feed), finding)


def test_few_reported_clusters_do_not_change_the_verdicts():
    feed = raised(steady(), C3=40, G7=30)
    assert alerts(feed, max_clusters=1) == alerts(feed)[:1]


def test_clumps_of_locations_touch_across_the_gap_between_them():
    clump = np.random.default_rng(0).random((6, 2))
    points = np.vstack([clump + np.array([3 * number, 0]) for number in range(6)])
    ids = tuple(map(str, range(36)))
    near = touching(Geography(ids, ids, points), NEXT_DOOR)
    assert {other // 6 for column in range(12, 18) for other in near[column]} == {1, 2, 3}
