import json
from dataclasses import replace

import numpy as np
import pytest

from surveil.alerts.problem_wording import describe_problems
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.quality import review
from tests.quality.feeds import Feed, poisson


def messy(rng):
    """Any size, with gaps, bursts, late batches and corrections."""
    shape = rng.choice([1, 3, 12, 70]), rng.choice([1, 2, 7]), rng.choice([1, 2, 5])
    means = rng.choice([0, 0.3, 10, 1e6], (1, shape[1], 1)) * rng.dirichlet(np.ones(shape[2]) / 2)
    counts = rng.poisson(means * rng.gamma(2, 0.5, shape)).astype(float)
    counts *= rng.random((shape[0], 1, shape[2])) > rng.choice([0, 0.5])
    if shape[2] > 1 and rng.random() < 0.3:
        counts[:, :, -1] = -np.floor(counts[:, :, :-1].sum(axis=2) * rng.choice([0.4, 1]))
    start = rng.integers(shape[0])
    counts[start : start + rng.integers(20), : rng.integers(8)] = rng.choice([0, np.nan])
    return Feed(
        counts,
        untimed=rng.choice([0, shape[0] // 2]),
        period=str(rng.choice(["day", "week", "month", "year"])),
        suppressed=rng.random() < 0.3,
        absent=str(rng.choice(["zero", "missing"])),
        counts=str(rng.choice(["total", "total", "cumulative"])),
        stale_after=rng.choice([None, None, 2]),
    )


@pytest.mark.filterwarnings("error")
def test_any_feed_gives_finite_figures_and_only_ever_hides_counts():
    for seed in range(150):
        feed = messy(np.random.default_rng(seed))
        period, now = feed.at(feed.last + seed % 3)
        reviewed = review(feed.stream, feed.timeline, period, now)
        scanned = reviewed.snapshot.series.counts
        given = feed.timeline.snapshot(period, now).series.counts
        assert (np.isnan(scanned) | (scanned == given)).all(), seed
        if (completeness := reviewed.snapshot.completeness) is not None:
            assert (np.isfinite(completeness) & (completeness > 0)).all(), seed
        assert all(0 <= n["lower"] <= n["estimate"] <= n["upper"] for n in reviewed.nowcast), seed
        told = [describe_problems(feed.stream, [problem]) for problem in reviewed.problems]
        json.dumps([told, reviewed.nowcast], allow_nan=False)

        then = feed.stream.timeline(feed.versions.take(feed.versions.known_at <= now))
        blind = review(feed.stream, then, period, now)
        assert (blind.problems, blind.nowcast) == (reviewed.problems, reviewed.nowcast), seed
        assert blind.snapshot.digest() == reviewed.snapshot.digest(), seed


def test_cases_of_a_backlog_are_left_out_with_their_counts():
    counts = poisson(40, 4)
    counts[-5:-1, 1], counts[-1, 1] = 0, 100
    feed = Feed(counts)
    rows = np.repeat(np.arange(counts.size), counts.ravel().astype(int))
    reports = replace(
        feed.versions.take(rows).reports,
        kind="cases",
        part=np.arange(1, len(rows) + 1),
        count=np.ones(len(rows)),
        measures={"value": rows.astype(float)},
    )
    timeline = feed.stream.timeline(Versions.received(reports, FOR_EVER - 1))
    cases = review(feed.stream, timeline, *feed.at()).snapshot.cases
    assert len(cases.row) == counts.sum() - 100
    assert (cases.measures["value"] == 4 * cases.row + cases.column).all()
