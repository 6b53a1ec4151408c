"""No stream, however sparse, gappy or small, ends a scan or gives an event that is not JSON."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.detection.analysis import analyse
from surveil.evaluation.backtest import Backtest
from surveil.parallel.local_pool import Workers
from surveil.quality import review
from tests.quality.feeds import Feed, failures_raised

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OTHER_DETECTORS = [
    *("poisson", "negbin", "negbin-emerging", "zip"),
    *("population", "permutation", "farrington", "ears"),
]


@st.composite
def counts(draw, lengths):
    """[T, L]: zero, constant or random counts, with jumps in level and with gaps."""
    shape = draw(st.sampled_from(lengths)), draw(st.sampled_from([1, 2, 3, 3, 9]))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    level = np.full(shape, draw(st.sampled_from([0, 0.05, 1, 30, 100_000])), dtype=float)

    def block():
        start, column = draw(st.integers(0, shape[0] - 1)), draw(st.integers(-1, shape[1] - 1))
        rows = slice(shape[0] - 1 - start, draw(st.sampled_from([None, shape[0] + 3 - start])))
        return rows, slice(None) if column < 0 else column

    for _ in range(draw(st.integers(0, 2))):
        cells = block()
        level[cells] = np.minimum(level[cells] + 1, 1e5) * draw(st.sampled_from([0, 0.2, 4, 300]))
    cases = np.ceil(level) if draw(st.booleans()) else rng.poisson(level).astype(float)
    for _ in range(draw(st.integers(0, 2))):
        cases[block()] = np.nan
    cases[rng.random(shape) < draw(st.sampled_from([0, 0, 0.3, 0.9]))] = np.nan
    if draw(st.booleans()):
        # Many sources have no row for a zero.
        cases[cases == 0] = np.nan
    # A stream begins with its first report.
    cases[0, 0] = np.nan_to_num(cases[0, 0])
    return cases


@st.composite
def feeds(draw, lengths, **given):
    """Such counts under any calendar and rules, reported at once or with a delay."""
    cases, kind = draw(counts(lengths)), draw(st.sampled_from(["total", "total", "cumulative"]))
    if kind == "cumulative":
        cases = np.where(np.isnan(cases), np.nan, np.nancumsum(cases, axis=0))
    if shares := draw(st.sampled_from([None, None, [0.5, 0.5], [0, 0, 1], [1.5, -0.5]])):
        cases = np.trunc(cases[:, :, None] * shares)
    return Feed(
        cases,
        untimed=draw(st.sampled_from([0, len(cases) // 2])),
        period=draw(st.sampled_from(["day", "week", "month"])),
        suppressed=draw(st.booleans()),
        absent=draw(st.sampled_from(["missing", "zero"])),
        counts=kind,
        stale_after=draw(st.sampled_from([None, None, 2])),
        replicates=99,
        **given,
    )


def assert_backtest_gives_json(feed):
    """The last two periods, and one after the reports have stopped."""
    last = feed.at()[0]
    periods = range(max(last - 1, feed.first), last + 2)
    with failures_raised():
        outcome = Backtest(feed.stream, feed.timeline, periods, Workers(1)).outcome()
    json.dumps([outcome.events, [scan.nowcast for scan in outcome.scans]], allow_nan=False)
    assert all(np.isfinite(f.score) for scan in outcome.scans for f in scan.findings)


@settings(max_examples=300)
@given(feeds([1, 3, 12, 45, 70, 160, 400]), st.integers(0, 3))
def test_review_of_any_stream_only_hides_counts(feed, periods_since):
    period, now = feed.at(feed.last + periods_since)
    with failures_raised():
        reviewed = review(feed.stream, feed.timeline, period, now)
    scanned = reviewed.snapshot.series.counts
    assert (
        np.isnan(scanned) | (scanned == feed.timeline.snapshot(period, now).series.counts)
    ).all()
    figures = [(each.expected, each.chance, each.share) for each in reviewed.problems]
    json.dumps([figures, reviewed.nowcast], allow_nan=False)


@settings(max_examples=60)
@given(feeds([1, 2, 5, 12, 30]))
def test_backtest_of_any_stream_gives_events_that_are_json(feed):
    assert_backtest_gives_json(feed)


@settings(max_examples=30)
@given(feeds([1, 2, 5, 12, 30], detectors=OTHER_DETECTORS))
def test_backtest_of_any_stream_with_other_detectors_gives_events_that_are_json(feed):
    assert_backtest_gives_json(feed)


@settings(max_examples=40)
@given(feeds([70, 160, 400]), st.sampled_from([None, *OTHER_DETECTORS]))
def test_scan_of_any_long_stream_gives_finite_figures(feed, detector):
    stream = feed.stream
    if detector:
        update = {"detectors": (detector,)}
        stream = replace(stream, settings=stream.settings.model_copy(update=update))
    with failures_raised():
        found = analyse(stream, feed.timeline, *feed.at(), past=[])
    figures = [(each.score, each.observed, each.expected, each.p_value) for each in found.findings]
    json.dumps([figures, found.expected], allow_nan=False, default=float)
