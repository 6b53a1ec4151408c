import logging

import numpy as np
import pytest

from surveil.quality import failures
from tests.quality.feeds import Feed, poisson, trickled


def feed_with_a_silence_and_an_outbreak():
    counts = poisson(mean=40)
    counts[110:, 0] = 0
    counts[-2:, 7] *= 4
    return Feed(trickled(counts, [0.9, 0.1]))


def broken(*arguments):
    raise IndexError("a bug")


@pytest.mark.parametrize(
    ("function", "parts", "silence_named"),
    [
        ("learn_delay", ["delay"], True),
        ("progress_with_delay", ["delay"], True),
        ("cells_of_stopped_locations", ["delay"], True),
        ("nowcast", ["nowcast"], True),
        ("checks._thin_periods", ["stale"], True),
        ("checks.find_steps", ["step"], True),
        ("checks.find_gaps", ["stale", "silent"], False),
        ("checks._suppressed_cells", ["quality_checks"], False),
    ],
)
def test_scan_goes_on_without_a_part_that_fails(
    monkeypatch, caplog, function, parts, silence_named
):
    monkeypatch.setattr(logging.getLogger(failures.__name__), "filters", [])
    monkeypatch.setattr(f"surveil.quality.{function}", broken)
    found = feed_with_a_silence_and_an_outbreak().search()
    assert found.findings[0].locations == ("L7",)
    assert [problem.location for problem in found.problems] == ["L0"] * silence_named
    assert bool(found.nowcast) == (function not in ("learn_delay", "nowcast"))
    assert [record.fields for record in caplog.records] == [
        {"stream": "s", "check": part} for part in parts
    ]
    assert all(r.levelname == "ERROR" and r.exc_info[0] is IndexError for r in caplog.records)


def test_check_that_fails_at_its_end_leaves_nothing_out(monkeypatch):
    counts = poisson()
    counts[-3:] = 0
    feed = Feed(counts, quality_checks=["stale"], stale_after=2)
    assert np.isnan(feed.scanned()[-3:]).all()
    monkeypatch.setattr(logging.getLogger(failures.__name__), "filters", [])
    monkeypatch.setattr("surveil.quality.checks._overdue", broken)
    np.testing.assert_array_equal(feed.scanned(), counts)


def test_other_tests_still_see_a_failure(monkeypatch):
    monkeypatch.setattr("surveil.quality.checks.find_steps", broken)
    with pytest.raises(IndexError, match="a bug"):
        Feed(poisson()).review()
