"""Tests the Farrington and EARS methods, including against the R package surveillance."""

import csv

import numpy as np
import pytest
from scipy import stats

from surveil.baselines import ears, farrington
from surveil.domain.errors import CannotRunError, InputError
from tests.baselines.series import negbin, poisson, series_of
from tests.shared import shared


def reference_weeks(case):
    """Each week's series as known then, with the results of the R package surveillance."""
    with shared("reference/surveillance/salmnewport-inputs/input.csv").open() as file:
        dates, counts = zip(*list(csv.reader(file))[1:], strict=True)
    with shared(f"reference/surveillance/salmnewport-{case}/expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 156
    for row in rows:
        known = series_of(counts[: dates.index(row.pop("date")) + 1])
        yield known, {name: float(value or "nan") for name, value in row.items()}


def test_farrington_agrees_with_r():
    for series, row in reference_weeks("farrington-noufaily"):
        ours = farrington(series, years=4)
        assert ours.expected[0] == pytest.approx(row["expected"], rel=1e-4)
        assert ours.p_value[0] == pytest.approx(row["p_value"], rel=1e-3, abs=1e-12)
        np.testing.assert_equal(ours.upper_bound[0], row["upper_bound"])
        assert ours.alarm[0] == row["alarm"]
        unlimited = farrington(series, years=4, min_cases=0)
        assert unlimited.upper_bound[0] == row["upper_bound_no_limit"]
        assert unlimited.alarm[0] == row["alarm_no_limit"]


@pytest.mark.parametrize("variant", ["C1", "C2"])
def test_ears_agrees_with_r(variant):
    for series, row in reference_weeks(f"ears-{variant.lower()}"):
        ours = ears(series, variant)
        assert ours.expected[0] == pytest.approx(row["expected"], abs=1e-12)
        assert ours.upper_bound[0] == pytest.approx(row["upper_bound"], abs=1e-12)
        assert ours.alarm[0] == row["alarm"]


def test_c3_adds_up_three_c2_scores():
    counts = negbin(20, 5, (12, 400))
    scores = [
        (counts[t] - counts[t - 9 : t - 2].mean(axis=0)) / counts[t - 9 : t - 2].std(axis=0, ddof=1)
        for t in (9, 10, 11)
    ]
    total = np.maximum(np.array(scores) - 1, 0).sum(axis=0)
    ours = ears(series_of(counts), "C3")
    assert ours.alarm.any()
    np.testing.assert_array_equal(ours.alarm, (total > stats.norm.isf(0.025)) & (scores[2] > 0))
    np.testing.assert_array_equal(ours.alarm, ours.p_value < 0.025)


@pytest.mark.parametrize("method", [farrington, ears, lambda series: ears(series, "C3")])
def test_each_location_is_judged_as_if_alone(method):
    counts = negbin(np.array([0.02, 0.3, 4, 90, 5, 5, 1e-9]), 3, (280, 7))
    counts[1::9, 2], counts[:-3, 4], counts[-1, 5] = np.nan, np.nan, np.nan
    counts[-1, 3] = 900
    together = method(series_of(counts))
    for column in (0, 1, 2, 3, 6):
        alone = method(series_of(counts[:, column]))
        np.testing.assert_allclose(alone.expected[0], together.expected[column], rtol=1e-6)
        np.testing.assert_allclose(alone.upper_bound[0], together.upper_bound[column])
    assert np.isnan(together.score[4:6]).all()
    assert together.alarm[3]
    assert not together.alarm[4:].any()
    np.testing.assert_array_equal(together.alarm, together.score > 1)
    with pytest.raises(CannotRunError, match="no location"):
        method(series_of(counts[:, 4:6]))


@pytest.mark.parametrize("method", [farrington, ears])
def test_excluded_cells_count_as_missing(method):
    counts = poisson(10, (280, 2))
    excluded = np.zeros(counts.shape, bool)
    excluded[[-4, -53, -54]] = True
    listed = method(series_of(counts + 500 * excluded, excluded=excluded))
    missing = method(series_of(np.where(excluded, np.nan, counts)))
    np.testing.assert_array_equal(listed.expected, missing.expected)


def test_farrington_judges_the_last_seven_days_of_daily_counts():
    counts = poisson(np.tile([9, 9, 9, 9, 9, 2, 2], 220))
    verdicts = farrington(series_of(counts, "day"))
    assert (verdicts.duration, verdicts.observed[0]) == (7, counts[-7:].sum())
    assert verdicts.expected[0] == pytest.approx(49, rel=0.1)


def test_farrington_follows_the_season_of_monthly_counts():
    means = 300 + 200 * np.cos(np.arange(73) * np.pi / 6)
    assert farrington(series_of(poisson(means), "month")).expected[0] == pytest.approx(500, rel=0.1)


def test_methods_that_do_not_apply_say_why():
    with pytest.raises(CannotRunError, match="daily, weekly or monthly"):
        farrington(series_of(np.ones(30), "year"))
    with pytest.raises(CannotRunError, match=r"needs 15[78] weeks of history, has 100"):
        farrington(series_of(np.ones(100)))
    with pytest.raises(CannotRunError, match="needs 12 days of history, has 5"):
        ears(series_of(np.ones(5), "day"), "C3")
    with pytest.raises(InputError, match="Use C1, C2 or C3"):
        ears(series_of(np.ones(50)), "C4")
