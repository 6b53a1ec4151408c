"""Small simulated streams."""

from datetime import date

from surveil.config.streams import Stream, StreamSettings
from surveil.domain.periods import Calendar
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.evaluation.backtest import Backtest
from surveil.evaluation.simulation import simulate
from surveil.parallel.local_pool import Workers

WEEK = Calendar("week")
FIRST = WEEK.period_of(date(2015, 1, 5))


def weekly_feed(weeks, seed=1, **design):
    return simulate(WEEK, range(FIRST, FIRST + weeks), seed=seed, **design)


def stream_of(feed, **settings):
    settings = {"name": "s", "period": feed.calendar.name, "replicates": 199} | settings
    return Stream(StreamSettings(**settings), feed.geography)


def backtest_of(feed, last, reports=None, **settings):
    """Of the feed's last so many periods."""
    stream, end = stream_of(feed, **settings), feed.first_period + len(feed.counts)
    timeline = stream.timeline(Versions.received(reports or feed.reports(), FOR_EVER))
    return Backtest(stream, timeline, range(end - last, end), Workers())
