"""Tests the stored replays that calibrate a stream's scans."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from surveil.daemon.calibration_cache import calibration_history
from surveil.detection.replay import replay
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.store.database import Store
from tests.evaluation.feeds import FIRST, stream_of, weekly_feed

FEED = weekly_feed(60, side=3)
STREAM = stream_of(FEED, detectors="poisson", calibration_years=0.5)
ALL = Versions.received(FEED.reports(), FOR_EVER)


@pytest.fixture
def calibrate(tmp_path):
    def run(versions, week, stream=STREAM):
        """The weeks that had to be replayed. The result must be what a fresh replay gives."""
        timeline, weeks = stream.timeline(versions), []

        def replayed(periods):
            weeks.extend(period - FIRST for period in periods)
            return [replay(stream, timeline, period) for period in periods]

        def since(number):
            return versions.take(slice(number, None))

        past = calibration_history(
            store, 1, stream, timeline, FIRST + week, len(versions), since, replayed
        )
        assert past == [replay(stream, timeline, FIRST + each) for each in range(week - 36, week)]
        return weeks

    with closing(Store(f"sqlite:///{tmp_path}/s.db")) as store:
        yield run


def test_the_past_is_filled_in_once_and_then_moves_on(calibrate):
    assert calibrate(ALL.take(slice(9 * 51)), 50) == list(range(14, 50))
    assert calibrate(ALL.take(slice(9 * 53)), 52) == [50, 51]
    assert calibrate(ALL.take(slice(9 * 53)), 49) == [13]
    assert calibrate(ALL.take(slice(9 * 53)), 52) == []


def test_history_that_comes_late_and_new_settings_are_replayed(calibrate):
    calibrate(ALL, 50)
    late = ALL.take(slice(9 * 45, 9 * 46))
    late = replace(late, reports=replace(late.reports, count=late.reports.count + 20))
    both = ALL.followed_by(late)
    assert calibrate(both, 50) == list(range(45, 50))
    rarer = stream_of(FEED, detectors="poisson", calibration_years=0.5, alerts_per_year=1)
    assert calibrate(both, 50, rarer) == []
    shorter = stream_of(FEED, detectors="poisson", calibration_years=0.5, max_duration=2)
    assert len(calibrate(both, 50, shorter)) == 36


def test_a_load_that_bears_its_own_time_is_replayed_again_while_it_goes_on(calibrate):
    now = STREAM.calendar.end(FIRST + 50) + np.arange(9 * 51)
    stamped = Versions.received(replace(ALL.reports.take(slice(9 * 51)), reported_at=now), FOR_EVER)
    by_location = stamped.take(np.argsort(stamped.reports.location, stable=True))
    calibrate(by_location.take(slice(5 * 51)), 50)
    assert calibrate(by_location, 50) == list(range(14, 50))
